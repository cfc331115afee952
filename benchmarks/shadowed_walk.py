"""Walks with a quarter of the captures blocked, the first ones among them, as a Markdown table.

Run: python -m benchmarks.shadowed_walk [--seeds N]

In `room`, the MS walks 8 m round three corners in 40 captures, after a survey with nothing in the
way. `walk` has no walls, so nothing shows where its MS is while it is blocked. A capture without a
track counts as far off. *Misled* counts those where the track uses a fix and is over 1 m off.
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import testbed
from benchmarks import places, reporting
from testbed.bench.twin import make_twin

NEAR_M, MISLED_M = 0.3, 1.0

WALLS = "room.corners_m=[[0,0,0],[7.5,5.5,3]]"
SURVEY_M = (2, 2, 1), (3, 4.4, 1.6), (4.5, 1.2, 0.8), (5, 3, 1.8), (6, 4.5, 1.2), (2.5, 3.4, 0.7)
WALK = [
    "twin.waypoints=[{position_m=[3.2,3.7,1.1]},{position_m=[5.5,3.7,1.1]},"
    "{position_m=[5.5,1.8,1.1]},{position_m=[3.5,1.5,1.1]},{position_m=[2.6,0.2,1.1]}]",
    "track.interval_s=0.2",
    "run.captures=40",
]
# The second span takes in a corner.
SPANS = "twin.blockages=[{first_capture=0,captures=5},{first_capture=19,captures=5}]"
# A person who stands in the way and then leaves, and a pillar.
OBSTACLES = (
    "twin.blockers=[{waypoints=[{position_m=[2,3.2,0]},{position_m=[2,3.2,0],duration_s=0.8},"
    "{position_m=[2,5,0]}]},{position_m=[3.5,2.4,0],radius_m=0.3,height_m=3}]"
)
ROOM_SCENES = {
    "`twin.blockages`": [SPANS],
    "a person and a pillar": [OBSTACLES],
    "`twin.blockages`, -5 dB": [SPANS, "twin.snr_db=-5"],
}
STREET = ["twin.blockages=[{first_capture=0,captures=20},{first_capture=55,captures=20}]"]


def row(name: str, config: testbed.Config, seeds: int, calibration: Path | None) -> list[str]:
    errors, is_blocked, says_blocked, is_used, is_ok = [], [], [], [], []
    for seed in range(seeds):
        twin = make_twin(config, seed)
        for each in testbed.run(
            config, seed=seed, target="twin", calibration=calibration, on_notice=places.unsaid
        ):
            assert each.track
            error_m = each.track_score.position_error_m
            errors.append(math.inf if error_m is None else error_m)
            is_blocked.append(twin.is_blocked(each.capture.index))
            says_blocked.append(each.track.blocked)
            is_used.append(each.track.state == "tracking")
            is_ok.append(each.fix.status == "ok")
    errors_m, blocked, said = np.array(errors), np.array(is_blocked), np.array(says_blocked)
    is_near = errors_m < NEAR_M
    return [
        name,
        str(config.frame.profiles),
        f"{blocked.mean():.0%}",
        f"{is_near.mean():.1%}",
        f"{is_near[blocked].mean():.1%}",
        f"{np.mean(np.array(is_ok)[blocked]):.0%}",
        " / ".join(f"{1e3 * np.median(errors_m[which]):.1f}" for which in (~blocked, blocked)),
        " / ".join(f"{said[which].mean():.0%}" for which in (~blocked, blocked)),
        str(np.sum((errors_m > MISLED_M) & is_used)),
    ]


def rows(
    name: str, base: str, overrides: Sequence[str], seeds: int, calibration: Path | None = None
) -> list[list[str]]:
    configs = (
        testbed.load_config(base, [*overrides, f"frame.profiles={kind}"])
        for kind in ("random", "adaptive")
    )
    return [row(name, config, seeds, calibration) for config in configs]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--seeds", type=reporting.count, default=3)
    seeds, found = reporting.announced(parser).seeds, []
    with tempfile.TemporaryDirectory() as scratch:
        survey = testbed.load_config("room", [WALLS, places.tour(SURVEY_M)])
        calibration = places.surveyed(survey, scratch, captures=2 * len(SURVEY_M))
        for name, scene in ROOM_SCENES.items():
            found += rows(f"`room`, {name}", "room", [WALLS, *WALK, *scene], seeds, calibration)
    found += rows("`walk`, no walls", "walk", STREET, seeds)
    header = ["Scene", "Frames", "Blocked", "Within 0.3 m", "Of the blocked", "`ok` of them"]
    header += ["Median, mm: clear / blocked", "Said to be blocked: clear / blocked", "Misled"]
    reporting.table(header, found)


if __name__ == "__main__":
    main()
