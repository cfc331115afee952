"""A moving MS against its bounds, and the CPU time of its fix beside a still one's.

Run: python -m benchmarks.motion [--trials N] [--speed M_S] [--seed S]

The bench is that of `robot`, with its swept analyser. Each trial has a place, a level course and a
frame of its own. The bounds take what bypasses the surface as known, and know no walls.
"""

import math
import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import places, reporting
from estimator import Estimator
from estimator.model.motion import FASTEST_M_S
from testbed import Config, load_config
from testbed.bench.twin import make_twin, twin_bounds
from testbed.runs.frames.schedule import build_frame

ROBOT = load_config("robot")
_TWIN = ROBOT.to_dict()["twin"]
SITES: dict[str, dict[str, Any]] = {
    "No walls": {},
    "No walls, a bypass 24 dB up": {"background": {"direct_db": 23, "clutter_db": 17}},
    "The room of `robot`": {key: _TWIN[key] for key in ("room", "background", "scatterers")},
}
_CORNERS_M = [2.5, 1.5, 0.8], [5.5, 5.0, 1.4]


def on_course(site: dict[str, Any], speed_m_s: float, seed: list[int]) -> Config:
    random = np.random.default_rng(seed)
    start_m, heading = random.uniform(*_CORNERS_M), random.uniform(0, 2 * math.pi)
    end_m = start_m + speed_m_s * np.array([math.cos(heading), math.sin(heading), 0])
    stops = [{"position_m": start_m.tolist()}, {"position_m": end_m.tolist(), "duration_s": 1}]
    twin = {key: _TWIN[key] for key in ("snr_db", "wavefront", "slot_s")}
    twin |= {"waypoints": stops, "gains": "fixed"}
    return ROBOT.with_data(ROBOT.to_dict() | {"twin": twin | site})


def trial(config: Config, seed: int) -> tuple[str, list[float]]:
    """The status; the errors of position and velocity, each with its bound; and the CPU time."""
    frame, twin = build_frame(config, seed), make_twin(config, seed)
    snapshots, truth = twin.snapshots(0, frame), twin.truth(0)
    timing = twin.slot_times_s(0, frame.slots), twin.sweep_s
    assert truth.position_m and truth.velocity_m_s and truth.noise_power
    bounds = twin_bounds(config, frame, truth, truth.noise_power, *timing)
    estimator = Estimator(config.layout(), frame, config.options())
    estimator.estimate(snapshots, *timing)  # the first fix of a frame builds tables
    started_s = time.process_time()
    fix = estimator.estimate(snapshots, *timing)
    return fix.status, [
        math.dist(fix.position_m or (math.inf,) * 3, truth.position_m),
        bounds.peb_m or math.nan,
        math.dist(fix.velocity_m_s or (0, 0, 0), truth.velocity_m_s),
        bounds.veb_m_s or math.nan,
        time.process_time() - started_s,
    ]


def row(name: str, speed_m_s: float, trials: int, seed: int) -> list[str]:
    found = [
        trial(on_course(SITES[name], speed_m_s, [seed, k]), seed * trials + k)
        for k in range(trials)
    ]
    error_m, peb_m, error_m_s, veb_m_s, cpu_s = np.array([values for _, values in found]).T
    cells = [name, f"{speed_m_s:g}", places.statuses(status for status, _ in found)]
    for errors, bounds in (error_m, peb_m), (error_m_s, veb_m_s):
        is_bounded = np.isfinite(bounds).all()
        rmse, ratio = 1e3 * places.rms(errors), places.rms(errors / bounds)
        cells += [f"{rmse:.1f}", f"{ratio:.2f}"] if is_bounded else ["-", "-"]
    return [*cells, f"{1e3 * np.median(cpu_s):.0f}", f"{1e3 * cpu_s.max():.0f}"]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=100, help="for each row")
    parser.add_argument("--speed", type=float, default=1.0, help=f"in m/s, up to {FASTEST_M_S}")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    if not 0 < args.speed <= FASTEST_M_S:
        parser.error(f"--speed must be above 0 and at most {FASTEST_M_S}")
    frame_ms = 1e3 * _TWIN["slot_s"] * build_frame(ROBOT, 0).slots
    print(f"A frame lasts {frame_ms:.0f} ms. {reporting.standard_error(args.trials)}\n")
    header = ["Site", "m/s", places.STATUSES, "Position RMSE, mm", "Over its bound"]
    header += ["Velocity RMSE, mm/s", "Over its bound", "Median CPU, ms", "Longest, ms"]
    with threadpool_limits(limits=1):
        rows = [row(n, each, args.trials, args.seed) for n in SITES for each in (0, args.speed)]
    reporting.table(header, rows)


if __name__ == "__main__":
    main()
