"""The track beside the raw fixes on `walk` and its variants, as Markdown tables.

Run: python -m benchmarks.tracking [--seeds N] [--variant-seeds N]

An RMSE is over the captures of all seeds in which both the fix and the track have a position. "All"
includes the blockage, and "clear" leaves only that out: the start and the jump count in both. The
orientation's is over the clear captures in which the track has settled on one root.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

import testbed
from benchmarks import reporting
from testbed.results.statistics import Tally

# The MS counts as found once the track uses a fix and is this near.
FOUND_M = 1.0
# A step longer than this is a jump.
JUMP_M = 2.0
# Chi-square's 95 % point, by the number of axes.
CHI_SQUARE_95 = {2: 5.991, 3: 7.815}

TWO_SCATTERERS = (
    "twin.scatterers=[{position_m=[6,5,3],cross_section_m2=100},"
    "{position_m=[12,36,9],cross_section_m2=60}]"
)
STANDING = "twin.waypoints=[{position_m=[22,35,1.5],orientation_deg=[132,128]}]"
VARIANTS = {
    "default `[track]` keys": ["track.speed_m_s=1"],
    "standing still": [STANDING, "twin.blockages=[]", "track.speed_m_s=1"],
    "SNR -12 dB": ["twin.snr_db=-12"],
    "SNR 16 dB": ["twin.snr_db=16"],
    "Rayleigh gains": ["twin.gains=rayleigh"],
    "one-bit phases": ["ris.phase_bits=1"],
    "known height, 1-D rotation": ["ms.height_m=1.5", "ms.rotation=1d"],
    "one row, known height": ["ris.rows=1", "ms.height_m=1.5", "twin.snr_db=6"],
    "two scatterers": [TWO_SCATTERERS],
    "no scatterer": ["twin.scatterers=[]"],
    "blocked from the start": ["twin.blockages=[{first_capture=0,captures=15}]"],
    "blocked round a corner": ["twin.blockages=[{first_capture=32,captures=20}]"],
    "blocked for 9 s, jump included": ["twin.blockages=[{first_capture=30,captures=90}]"],
    "blocked by 20 dB": ["twin.blockages=[{first_capture=60,captures=10,loss_db=20}]"],
}


@dataclass
class Figures:
    """Pairs are the fix's and the track's. `after_*` count captures, 1 being the first."""

    everywhere_m: tuple[Tally, Tally] = field(default_factory=lambda: (Tally(), Tally()))
    clear_m: tuple[Tally, Tally] = field(default_factory=lambda: (Tally(), Tally()))
    orientation_deg: tuple[Tally, Tally] = field(default_factory=lambda: (Tally(), Tally()))
    settled: Tally = field(default_factory=Tally)
    covered: Tally = field(default_factory=Tally)
    after_blockage: Tally = field(default_factory=Tally)
    after_jump: Tally = field(default_factory=Tally)
    nlos_fixes_used: int = 0

    def add(self, config: testbed.Config, results: Sequence[testbed.Result]) -> None:
        blockages = config.twin.blockages if config.twin else ()
        blocked = {
            index
            for each in blockages
            for index in range(each.first_capture, each.first_capture + each.captures)
        }
        axes = 3 if config.ms.height_m is None else 2
        before_m = None
        for index, result in enumerate(results):
            track, truth = result.track, result.capture.truth
            assert track and truth and truth.position_m
            if index in blocked:
                error_m = result.track_score.position_error_m or 0.0
                self.nlos_fixes_used += track.state == "tracking" and error_m > FOUND_M
            elif index - 1 in blocked:
                self.after_blockage.add(_until_found(results[index:]))
            elif before_m and math.dist(before_m, truth.position_m) > JUMP_M:
                self.after_jump.add(_until_found(results[index:]))
            before_m = truth.position_m
            if track.position_m is None:
                continue
            error = np.subtract(track.position_m, truth.position_m)[:axes]
            covariance = np.array(track.position_covariance_m2)[:axes, :axes]
            self.covered.add(
                float(error @ np.linalg.solve(covariance, error) < CHI_SQUARE_95[axes])
            )
            scores = result.score, result.track_score
            _add(self.everywhere_m, [each.position_error_m for each in scores])
            if index not in blocked:
                _add(self.clear_m, [each.position_error_m for each in scores])
                settled = track.orientation_deg is not None and not track.rival_orientation_deg
                self.settled.add(float(settled))
                if settled:
                    _add(self.orientation_deg, [each.orientation_error_deg for each in scores])


def _add(tallies: Sequence[Tally], values: Sequence[float | None]) -> None:
    if None not in values:
        for tally, value in zip(tallies, values, strict=True):
            tally.add(value)


def _until_found(results: Sequence[testbed.Result]) -> float:
    for count, result in enumerate(results, 1):
        error_m = result.track_score.position_error_m
        if result.track and result.track.state == "tracking" and (error_m or 0.0) < FOUND_M:
            return count
    return math.inf


def measure(overrides: Sequence[str], seeds: int) -> Figures:
    config, figures = testbed.load_config("walk", overrides), Figures()
    for seed in range(seeds):
        figures.add(config, list(testbed.run(config, seed=seed)))
    return figures


def _pair(tallies: tuple[Tally, Tally], digits: int) -> str:
    fix, track = (each.rms for each in tallies)
    if fix is None or track is None:
        return "-"
    return f"{fix:.{digits}f} / {track:.{digits}f}"


def _captures(tally: Tally) -> str:
    worst = tally.largest
    return "-" if worst is None else f"{worst:g}"


def _row(name: str, overrides: Sequence[str], profiles: str, seeds: int) -> list[str]:
    figures = measure([*overrides, f"frame.profiles={profiles}"], seeds)
    return [
        name,
        profiles,
        _pair(figures.everywhere_m, 2),
        _pair(figures.clear_m, 3),
        _pair(figures.orientation_deg, 1),
        f"{100 * (figures.settled.mean or 0):.0f} %",
        f"{100 * (figures.covered.mean or 0):.0f} %",
        _captures(figures.after_blockage),
        _captures(figures.after_jump),
        str(figures.nlos_fixes_used),
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--seeds", type=reporting.count, default=20)
    parser.add_argument("--variant-seeds", type=reporting.seed, default=3)
    arguments = reporting.announced(parser)
    header = ["Scene", "Frames", "All, m", "Clear, m", "Orientation, deg", "Settled"]
    header += ["In 95 %", "After blockage", "After jump", "NLoS fixes used"]
    kinds = "random", "adaptive"
    reporting.table(header, [_row("`walk`", [], kind, arguments.seeds) for kind in kinds])
    if seeds := arguments.variant_seeds:
        rows = [_row(*variant, kind, seeds) for variant in VARIANTS.items() for kind in kinds]
        reporting.table(header, rows)


if __name__ == "__main__":
    main()
