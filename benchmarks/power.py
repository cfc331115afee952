"""Directions from power alone, on the twin and on measured sets, as Markdown tables.

Run: python -m benchmarks.power [FOLDER] [--trials N]

FOLDER holds NAME.npz with `power_dbm`, `profiles`, `frequencies_hz` and `truth_position_m`, and its
config NAME.toml. Nothing is calibrated. A capture without a direction counts as 180 degrees off.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import testbed
from benchmarks import places, reporting
from benchmarks.places import NO_WALLS
from estimator import Fix, Frame, PowerEstimator, Ris, power_bounds
from estimator.direction import direction_deg
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame

ONE_TONE = "signal.subcarriers=1", *places.IDEAL
SCENES = {
    "64 random one-bit profiles": [NO_WALLS],
    "64 random three-bit profiles": [NO_WALLS, "ris.phase_bits=3"],
    "100 two-bit beams": [NO_WALLS, "frame.profiles=beams", "ris.phase_bits=2", "frame.blocks=100"],
    "64 random one-bit profiles, among walls": [],
}
FAR_DEG = 10


def errors_deg(ris: Ris, fixes: Sequence[Fix], positions_m: np.ndarray) -> np.ndarray:
    """(captures, 2), signed."""
    true = [direction_deg(ris, each - ris.position_m) for each in positions_m]
    pairs = zip(fixes, true, strict=True)
    return np.array(
        [np.subtract(f.direction_deg, t) if f.direction_deg else (180, 180) for f, t in pairs]
    )


def honesty(fixes: Sequence[Fix], azimuth_errors_deg: np.ndarray) -> list[str]:
    has_rival = np.array([each.rival_direction_deg is not None for each in fixes])
    stds_deg = np.array([(each.direction_std_deg or [np.nan])[0] for each in fixes])
    misled = np.mean((abs(azimuth_errors_deg) > FAR_DEG) & ~has_rival & ~np.isnan(stds_deg))
    ratio = np.nanmedian(abs(azimuth_errors_deg) / stds_deg)
    median_ms = np.median([each.elapsed_ms for each in fixes])
    return [
        f"{np.isnan(stds_deg).mean():.0%}",
        f"{has_rival.mean():.0%}",
        f"{misled:.0%}",
        f"{ratio:.2f}",
        f"{median_ms:.0f}",
    ]


def twin_row(name: str, overrides: list[str], trials: int) -> list[str]:
    points_m = np.random.default_rng(0).uniform([2.5, 1.2, 0.9], [5.5, 4.2, 1.9], (trials, 3))
    config = testbed.load_config("room", [*ONE_TONE, *overrides, places.tour(points_m)])
    layout, frame, options = config.layout(), build_frame(config, 0), config.options()
    twin, clean = make_twin(config, 0), make_twin(config, 0, noise=False)
    estimator, fixes, bounds_deg = PowerEstimator(layout, frame, options), [], []
    for k in range(trials):
        fixes.append(estimator.estimate(20 * np.log10(abs(twin.snapshots(k, frame)))))
        opposite = replace(frame, profiles=-frame.profiles)
        background = (clean.snapshots(k, frame)[0] + clean.snapshots(k, opposite)[0]) / 2
        truth = twin.truth(k)
        scene = truth.position_m, truth.gains[0], truth.noise_power, background
        bounds_deg.append(power_bounds(layout, frame, *scene, options).direction_std_deg)
    found_deg = errors_deg(layout.ris, fixes, points_m)
    on_lobe = abs(found_deg).max(1) < FAR_DEG
    ratio = np.sqrt(np.mean((found_deg / bounds_deg)[on_lobe] ** 2))
    noise_dbm = 10 * np.log10(np.random.default_rng(0).exponential(size=(trials, frame.slots)))
    false = np.mean([estimator.estimate(each).status != "no_fix" for each in noise_dbm])
    return [
        name,
        f"{np.median(abs(found_deg[:, 0])):.2f}",
        *honesty(fixes, found_deg[:, 0]),
        f"{ratio:.2f}",
        f"{false:.1%}",
    ]


def measured(config_file: Path) -> tuple[testbed.Config, Frame, np.ndarray, np.ndarray]:
    """A measured set's config, frame, readings in dBm and true positions."""
    config = testbed.load_config(str(config_file), on_notice=places.unsaid)
    with np.load(config_file.with_suffix(".npz")) as file:
        frame = Frame(np.ones((len(file["profiles"]), 1)), file["profiles"], file["frequencies_hz"])
        return config, frame, file["power_dbm"], file["truth_position_m"]


def measured_row(config_file: Path) -> list[str]:
    config, frame, levels_dbm, positions_m = measured(config_file)
    layout = config.layout(frame.frequencies_hz)
    fixes = list(map(PowerEstimator(layout, frame, config.options()).estimate, levels_dbm))
    found_deg = errors_deg(layout.ris, fixes, positions_m)[:, 0]
    median_deg = np.median(abs(found_deg))
    cells = f"{median_deg:.2f}", *honesty(fixes, found_deg)
    return [f"`{config_file.stem}`", *cells, "-", "-"]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="with measured sets")
    parser.add_argument("--trials", type=reporting.count, default=300)
    given = reporting.announced(parser)
    with threadpool_limits(1):
        rows = [twin_row(name, overrides, given.trials) for name, overrides in SCENES.items()]
        rows += map(measured_row, sorted(given.folder.glob("*.toml")) if given.folder else ())
    header = ["Captures", "Median azimuth error, °", "No direction", "With a rival"]
    header += ["Over 10° off without one", "Median error, sigmas", "Median fix, ms"]
    reporting.table([*header, "RMSE over bound, on the true lobe", "Directions from noise"], rows)


if __name__ == "__main__":
    main()
