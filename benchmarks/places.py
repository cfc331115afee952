"""Where the benchmarks put the MS, how they survey, and how they sum up the fixes."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import testbed
from testbed import Config, Result

RIS_M = 0.0, 0.0, 1.5
# With these, `room` needs no calibration.
IDEAL = "twin.cable_delay_s=0", "twin.mounting={}"
NO_WALLS = "twin.room.order=0"
STATUSES = "`ok` / `suspect` / `no_fix`"
HONESTY = "`ok`", "`ok` and beyond 3 sigmas", "Median error, sigmas"


def random_places_m(count: int, seed: int, distances_m: tuple[float, float]) -> list[list[float]]:
    """In front of a surface at `RIS_M` that faces +x: within 45° sideways and 15° up or down."""
    low, high = zip(distances_m, np.radians([-45, 45]), np.radians([-15, 15]), strict=True)
    distance_m, side, up = np.random.default_rng(seed).uniform(low, high, (count, 3)).T
    directions = np.array([np.cos(up) * np.cos(side), np.cos(up) * np.sin(side), np.sin(up)])
    places_m: list[list[float]] = ((distance_m * directions).T + RIS_M).tolist()
    return places_m


def in_the_room(count: int, seed: int) -> list[list[float]]:
    """Random places in the `room` config."""
    low, high = [1.5, 1.2, 0.7], [5.5, 4.5, 2.1]
    return np.random.default_rng(seed).uniform(low, high, (count, 3)).tolist()


def tour(places_m: ArrayLike) -> str:
    """The override that takes the twin's MS to each of these places in turn."""
    stops = ", ".join(f"{{position_m={each}}}" for each in np.asarray(places_m).tolist())
    return f"twin.places=[{stops}]"


def flawless(config: Config) -> dict[str, Any]:
    """The config's data, with its twin's scene and none of its flaws."""
    data = config.to_dict()
    scene = "position_m", "orientation_deg", "snr_db", "wavefront", "scatterers"
    data["twin"] = {key: data["twin"][key] for key in scene}
    data["ris"].pop("element_states", None)
    return data


def surveyed(config: Config, folder: str, **run: Any) -> Path:
    """Record a run on the twin in `folder`, and calibrate on it; the calibration's file."""
    survey, calibration = Path(folder, "survey.ristb"), Path(folder, "calibration.toml")
    list(testbed.run(config, target="twin", record=survey, on_notice=unsaid, **run))
    testbed.calibrate(survey, calibration, on_notice=unsaid)
    return calibration


def error_m(result: Result) -> float:
    """Infinite without a fix, so that losing a capture cannot flatter the rest."""
    found_m = result.score.position_error_m
    return math.inf if found_m is None else found_m


def median_mm(results: Iterable[Result]) -> float:
    return 1e3 * percentile(map(error_m, results), 50)


def median_ms(results: Iterable[Result]) -> float:
    return percentile((each.fix.elapsed_ms for each in results), 50)


def rms(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def percentile(values: Iterable[float], percent: float) -> float:
    """Linear between the ranks like NumPy's, which gives NaN beside an infinite value."""
    ordered = sorted(values)
    rank = percent / 100 * (len(ordered) - 1)
    below, above = ordered[math.floor(rank)], ordered[math.ceil(rank)]
    return above if math.isinf(above) else below + (above - below) * (rank % 1)


def statuses(found: Iterable[str]) -> str:
    """The cell under `STATUSES`."""
    counts = Counter(found)
    return " / ".join(str(counts[status]) for status in ("ok", "suspect", "no_fix"))


def honesty(results: Sequence[Result]) -> list[str]:
    """The cells under `HONESTY`. The last shows that standard deviations are not inflated."""
    ratios = [error_m(each) / (each.fix.position_std_m or 1.0) for each in results]
    trusted = [r for r, each in zip(ratios, results, strict=True) if each.fix.status == "ok"]
    ok, beyond = len(trusted) / len(results), sum(r > 3 for r in trusted) / len(results)
    usual = percentile(ratios, 50)
    return [
        f"{ok:.0%}",
        f"{beyond:.0%}",
        f"{usual:.2f}",
    ]


def unsaid(_notice: str) -> None:
    """For notices that are expected, such as that an import has no calibration."""
