"""A map's figures, for JSON and for a spreadsheet."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Real
from testbed.tools.planning.blockage import BlockedMap


@dataclass(frozen=True, eq=False)
class MapValues:
    """The bounds (places,) at `places_m` (places, 3), which for a floor are its cells by rows."""

    places_m: Real
    peb_m: Real
    blocked: BlockedMap | None = None

    def columns(self) -> dict[str, list[float | None]]:
        """An item for each place; None where there is no bound."""
        blocked_m = self.blocked.peb_m.ravel() if self.blocked else np.full_like(self.peb_m, np.nan)
        names = "x_m", "y_m", "z_m", "peb_m", "blocked_peb_m"
        return {
            name: [each if math.isfinite(each) else None for each in values.tolist()]
            for name, values in zip(names, (*self.places_m.T, self.peb_m, blocked_m), strict=True)
        }

    def to_dict(self) -> dict[str, object]:
        return {**self.columns(), "blocked_share": self.blocked.share if self.blocked else None}
