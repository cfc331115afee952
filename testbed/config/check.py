"""The [check] section: the limits that `ristb check` holds a run to."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from testbed.config.keys import Section

Positive = Annotated[float, Field(gt=0)]
# A share of up to 1 would be met by any run.
Share = Annotated[float, Field(ge=0, lt=1)]


class CheckSection(Section):
    """The limits of `ristb check`. A key that is left out is not checked.

    A limit that cannot be measured is missed. A limit on an error needs that quantity from every
    capture or, where `min_fix_rate` is set, from that share of them. Captures without a truth, or
    whose surveyed position was withdrawn, are left out of the errors. Only a twin with noise, or
    its recording, has the true gains and noise power that a bound needs.

    Changing this section neither stops `--resume` nor outdates a calibration.
    """

    min_fix_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of captures with a position, `suspect` ones included, or with the status
    `direction`."""
    max_suspect_rate: Share | None = None
    """The share of fixes that are `suspect`."""
    max_position_rmse_m: Positive | None = None
    """The RMSE over all fixes, outliers and `suspect` ones included. Needs true positions."""
    max_orientation_rmse_deg: Positive | None = None
    """The same for the nearest orientation that fits, alpha and beta together. Needs true
    orientations."""
    max_direction_rmse_deg: Positive | None = None
    """The RMSE of the direction, azimuth and elevation together. Needs true positions or
    directions."""
    max_direction_median_deg: Positive | None = None
    """The median of that error, which a few mirror beams do not rule."""
    max_direction_miss_rate: Share | None = None
    """The share of directions that are over 10 degrees off and come with no rival."""
    max_direction_bound_ratio: Positive | None = None
    """From power alone: the root mean square of each direction's error over its own capture's
    bound. Needs true gains and noise."""
    max_track_rmse_m: Positive | None = None
    """The RMSE of the track's position, coasting included. Needs true positions and a track."""
    max_bound_ratio: Positive | None = None
    """The root mean square of each position error over its own capture's bound. Needs true gains
    and noise. The bound leaves out what a calibration misses."""
    max_outlier_rate: Share | None = None
    """The share of fixes that are outliers. Needs true gains and noise, or `outlier_m`."""
    outlier_m: Positive | None = None
    """No limit itself: for `max_outlier_rate`, an error beyond it is an outlier. Needs true
    positions. Without it, an outlier is beyond 5 bounds, or is a fix where there is no bound, as in
    a blockage."""
    snapshots_sha256: str | None = None
    """The hash of all snapshots, as the 64 hexadecimal digits that `ristb check` prints."""

    def limits(self) -> dict[str, Any]:
        """The limits that are set, by key."""
        return self.model_dump(exclude_none=True, exclude={"outlier_m"})

    @field_validator("snapshots_sha256")
    @classmethod
    def _is_a_digest(cls, digest: str | None) -> str | None:
        if digest is not None and not re.fullmatch(r"\s*[0-9a-fA-F]{64}\s*", digest):
            raise ValueError(
                "check.snapshots_sha256 must be 64 hexadecimal digits; "
                "paste the hash that `ristb check` prints"
            )
        return digest and digest.strip().lower()

    @model_validator(mode="after")
    def _has_no_idle_key(self) -> Self:
        if self.outlier_m is not None and self.max_outlier_rate is None:
            raise ValueError(
                "check.outlier_m only says what an outlier is; add check.max_outlier_rate"
            )
        return self
