"""The [check] section: the limits that `ristb check` holds a run to."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from testbed.config.sections import Section

Positive = Annotated[float, Field(gt=0)]
# A share of up to 1 would be met by any run.
Share = Annotated[float, Field(ge=0, lt=1)]


class CheckSection(Section):
    """Each key but `outlier_m` is a limit, and one that is left out is not checked."""

    min_fix_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    max_suspect_rate: Share | None = None
    max_position_rmse_m: Positive | None = None
    max_orientation_rmse_deg: Positive | None = None
    max_track_rmse_m: Positive | None = None
    max_bound_ratio: Positive | None = None
    max_outlier_rate: Share | None = None
    outlier_m: Positive | None = None
    snapshots_sha256: str | None = None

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
