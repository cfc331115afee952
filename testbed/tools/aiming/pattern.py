"""A beam pattern, measured with the MS standing still while the steered direction is swept.

Each level is the power that follows the profile, as a mean over the band and the BS's antennas.
The model is that of the direct path under the very same profiles, so it has their quantisation and
the beam's squint. It lacks the MS's echoes, which show as side lobes of the measurement alone.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.tools.aiming.bench import Aim, AimedBench, Length
from testbed.tools.aiming.pairs import RANDOM_PAIRS, CoherentParts, decibels, paired

Cut = Literal["azimuth", "elevation"]

# Every 0.1 degrees of the half space.
MAX_POINTS = 1801
_LEAST_POINTS = 5
# With less, the noise reaches a uniform aperture's first side lobe, at -13 dB.
_LEAST_RANGE_DB = 16.0
# A width is interpolated between points, and needs about this many within it.
_POINTS_PER_WIDTH = 3
# Nulls of a twin without noise are cut off this far below the peak: -120 dB.
_DEEPEST_NULL = 1e-12
# Rounding to a few states makes a lobe's flank ripple by about 1 dB. A rise of more than this is
# the next lobe.
_NEXT_LOBE_DB = 2.0
# A one-bit surface has a mirror lobe, and a sparse one grating lobes, as high as the main one. Of
# the lobes within this of the highest, the nearest to the MS is the main one.
_RIVAL_DB = 1.5
_HALF_POWER_DB = 10 * np.log10(2)


@dataclass(frozen=True)
class Lobes:
    """A cut's figures. None stands for one that the swept angles do not show.

    Attributes:
        peak_deg: midway between the main lobe's half-power points, which ripple moves less than
            its top. Where the sweep cuts the lobe off, it is the top.
        peak_offset_deg: `peak_deg` less the MS's angle.
        peak_db: the level of the main lobe's top.
        width_deg: between the half-power points.
        side_lobe_db: the highest level outside the main lobe, less `peak_db`.
        side_lobe_deg: where that is.
    """

    peak_deg: float
    peak_offset_deg: float
    peak_db: float
    width_deg: float | None
    side_lobe_db: float | None
    side_lobe_deg: float | None


@dataclass(frozen=True, eq=False)
class Pattern:
    """One cut. Levels are in dB of the samples' unit.

    Attributes:
        cut: the angle that was swept. The other one, and the focus, stay those of the MS.
        ms_deg: the MS's own angle in that cut.
        angles_deg: (points,), where the beam was steered.
        measured_db: (points,), without the static part and with the noise.
        model_db: (points,), shifted so that its peak is as high as the measured one.
        noise_db: the floor of `measured_db`; None without noise.
        flags: the bench's, such as "clipped".
    """

    cut: Cut
    ms_deg: float
    angles_deg: Real
    measured_db: Real
    model_db: Real
    noise_db: float | None
    measured: Lobes
    model: Lobes
    flags: tuple[str, ...]

    def warnings(self) -> list[str]:
        """Why the figures may not be the surface's."""
        found = []
        over_db = math.inf if self.noise_db is None else self.measured.peak_db - self.noise_db
        if over_db < _LEAST_RANGE_DB:
            found.append(
                f"The peak is only {over_db:.0f} dB above the noise, which hides the side lobes. "
                "Aim the antennas with `ristb watch`, or average more."
            )
        step_deg, width_deg = self.angles_deg[1] - self.angles_deg[0], self.model.width_deg
        if width_deg is None:
            found.append("The sweep does not hold the whole main lobe. Widen --from and --to.")
        elif width_deg < _POINTS_PER_WIDTH * step_deg:
            found.append(f"Steps of {step_deg:g} deg are coarse for this beam. Lower --step.")
        return found

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in asdict(self).items()}
        return plain | {"warnings": self.warnings()}

    def csv_text(self) -> str:
        """One row for each angle: the levels, and the same less the main lobe's peak."""
        levels = np.column_stack([self.measured_db, self.model_db])
        table = np.column_stack([self.angles_deg, levels, levels - self.measured.peak_db])
        names = "measured_db", "model_db", "measured_relative_db", "model_relative_db"
        rows = [[f"{self.cut}_deg", *names], *(table.round(4) + 0.0).tolist()]
        return "".join(",".join(map(str, row)) + "\n" for row in rows)


def swept_angles(first_deg: float, last_deg: float, step_deg: float) -> Real:
    """The angles of --from, --to and --step."""
    if not -90 <= first_deg < last_deg <= 90:
        raise InputError(
            f"--from and --to must rise, within -90 to 90 degrees; not {first_deg:g} and "
            f"{last_deg:g}."
        )
    # The margin keeps the last angle where rounding leaves it a hair short.
    steps = (last_deg - first_deg) / step_deg + 1e-9 if step_deg > 0 else 0.0
    if not _LEAST_POINTS <= steps + 1 < MAX_POINTS + 1:
        raise InputError(
            f"--step must give {_LEAST_POINTS} to {MAX_POINTS:,} angles from {first_deg:g} to "
            f"{last_deg:g} degrees, and {step_deg:g} does not."
        )
    return first_deg + step_deg * np.arange(int(steps) + 1, dtype=np.float64)


def measure_pattern(bench: AimedBench, ms: Aim, cut: Cut, angles_deg: Real) -> Pattern:
    """Sweep the beam over `angles_deg` in one capture, of two slots for each angle."""
    azimuth_deg, elevation_deg = ms.direction_deg
    ms_deg = azimuth_deg if cut == "azimuth" else elevation_deg
    if not angles_deg[0] <= ms_deg <= angles_deg[-1]:
        raise InputError(
            f"The MS is at {ms_deg:.1f} degrees of {cut}, outside the sweep from "
            f"{angles_deg[0]:g} to {angles_deg[-1]:g}. Change --from and --to."
        )
    swept, random = slice(len(angles_deg)), []
    if bench.parts.NEEDS_RANDOM:
        random = list(bench.random(RANDOM_PAIRS))
    bench.require_size(len(angles_deg) + len(random), "Raise --step.")
    directions = [
        (angle, elevation_deg) if cut == "azimuth" else (azimuth_deg, angle)
        for angle in angles_deg.tolist()
    ]
    beams = [bench.beam(replace(ms, direction_deg=each)) for each in directions]
    frame = bench.frame(paired(np.array(beams + random)))
    # Now, so that a model that is too large costs no measurement.
    modelled = bench.modelled(frame, ms)
    bench.on_notice(f"Measuring {len(beams)} beams in {frame.slots} slots. Keep the room still.")
    with bench.captures([frame], Length()) as taken:
        whole = list(taken)
    capture = whole[0]
    if capture.frame != frame:
        modelled = bench.modelled(capture.frame, ms)
    parts = bench.parts(bench.in_band(capture), slice(swept.stop, None))
    measured_db = _levels_db(parts.powers()[swept])
    model_db = _levels_db(CoherentParts(modelled).powers()[swept])
    measured = lobes(angles_deg, measured_db, ms_deg)
    model_db += measured.peak_db - lobes(angles_deg, model_db, ms_deg).peak_db
    return Pattern(
        cut=cut,
        ms_deg=ms_deg,
        angles_deg=angles_deg,
        measured_db=measured_db,
        model_db=model_db,
        noise_db=decibels(parts.noise_power),
        measured=measured,
        model=lobes(angles_deg, model_db, ms_deg),
        flags=capture.flags,
    )


def _levels_db(powers: Real) -> Real:
    return 10 * np.log10(np.maximum(powers, _DEEPEST_NULL * (powers.max() or 1.0)))


def lobes(angles_deg: Real, levels_db: Real, ms_deg: float) -> Lobes:
    """The figures of `levels_db` at the rising `angles_deg`, both (points,)."""
    high = np.flatnonzero(levels_db >= levels_db.max() - _RIVAL_DB)
    top = int(high[abs(angles_deg[high] - ms_deg).argmin()])
    # Climb to the top of that lobe.
    low = np.flatnonzero(levels_db < levels_db[top] - _HALF_POWER_DB)
    start, end = max(low[low < top], default=-1) + 1, min(low[low > top], default=len(levels_db))
    top = int(start + levels_db[start:end].argmax())

    left_deg, left = _flank(angles_deg[top::-1], levels_db[top::-1])
    right_deg, right = _flank(angles_deg[top:], levels_db[top:])
    peak_deg, width_deg = float(angles_deg[top]), None
    if left_deg is not None and right_deg is not None:
        # A lobe is symmetric in the angle's sine, not in the angle.
        sine = np.sin(np.radians([left_deg, right_deg])).mean()
        peak_deg, width_deg = float(np.degrees(np.arcsin(sine))), right_deg - left_deg
    outside = np.r_[: top - left + 1, top + right : len(levels_db)]
    side_db = side_deg = None
    if outside.size:
        side = outside[levels_db[outside].argmax()]
        side_db, side_deg = float(levels_db[side] - levels_db[top]), float(angles_deg[side])
    return Lobes(peak_deg, peak_deg - ms_deg, float(levels_db[top]), width_deg, side_db, side_deg)


def _flank(angles_deg: Real, levels_db: Real) -> tuple[float | None, int]:
    """From the top outward: the half-power angle, and how many points the main lobe has."""
    half_db = levels_db[0] - _HALF_POWER_DB
    if not (below := np.flatnonzero(levels_db < half_db)).size:
        return None, len(levels_db)
    first = int(below[0])
    around = [first, first - 1]
    half_deg = float(np.interp(half_db, levels_db[around], angles_deg[around]))
    beyond = levels_db[first:]
    risen = np.flatnonzero(beyond > np.minimum.accumulate(beyond) + _NEXT_LOBE_DB)
    return half_deg, first + int(risen[0]) if risen.size else len(levels_db)
