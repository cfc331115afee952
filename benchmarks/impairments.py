"""What each of the twin's impairments costs, without and with its remedy, as a Markdown table.

Run: python -m benchmarks.impairments [--trials N] [--seed S]

The bench is `lab-vna`, with one of its flaws at a time. The figures do not depend on the number
of cores.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import testbed
from benchmarks import places, reporting

SURVEY_M = (
    (1.4, 0.9, 1.2),
    (2.8, 1.4, 2.0),
    (3.0, -0.3, 0.9),
    (2.2, -1.6, 1.9),
    (1.7, 0.1, 1.8),
    (2.4, -1.0, 1.1),
)
_STATIC = "estimator.background=static"


@dataclass(frozen=True)
class Case:
    """`flaws` are keys of [twin]. `without` and `remedy` are overrides of the config."""

    name: str
    flaws: dict[str, Any] = field(default_factory=dict)
    remedy_name: str = "-"
    remedy: tuple[str, ...] = ()
    calibrated: bool = False
    without: tuple[str, ...] = ()


def state_table(elements: dict[str, Any], frequencies_hz: list[float]) -> tuple[str, ...]:
    """What a measurement of the two states would give, by the law in `sim.hardware`."""
    offsets_ghz = (np.array(frequencies_hz) - elements["design_hz"]) / 1e9
    phases_deg = 180 + elements["phase_slope_deg_per_ghz"] * offsets_ghz
    table = {
        "frequencies_hz": frequencies_hz,
        "magnitudes_db": [[-loss_db] * len(frequencies_hz) for loss_db in elements["loss_db"]],
        "phases_deg": [[0] * len(frequencies_hz), phases_deg.tolist()],
    }
    return tuple(f"ris.element_states.{key}={value}" for key, value in table.items())


def cases() -> list[Case]:
    config = testbed.load_config("lab-vna")
    assert config.frame is not None
    twin = config.to_dict()["twin"]
    twin.pop("calibration", None)

    def flaws(*keys: str) -> dict[str, Any]:
        return {key: twin[key] for key in keys}

    def elements(*keys: str) -> dict[str, Any]:
        return {"elements": {key: twin["elements"][key] for key in keys}}

    table = state_table(twin["elements"], config.frequencies_hz()[[0, -1]].tolist())
    plane, spherical = "estimator.wavefront=plane", "estimator.wavefront=spherical"
    static = partial(Case, remedy_name='`background = "static"`', remedy=(_STATIC,))
    calibrated = partial(Case, remedy_name="`calibrate`", calibrated=True)
    # A calibration cannot undo these, but it learns how badly the model fits on this bench.
    lasting = partial(Case, remedy_name="none; with `calibrate`", calibrated=True)
    return [
        Case("None"),
        Case("Spherical waves", {}, '`wavefront = "spherical"`', (spherical,), without=(plane,)),
        static("Leakage and clutter", flaws("background")),
        static("Fixed reflection", elements("fixed_reflection_db", "fixed_reflection_deg")),
        Case(
            "Element loss, and phase over frequency",
            elements("loss_db", "phase_slope_deg_per_ghz", "design_hz"),
            "`element_states`",
            table,
        ),
        lasting("Dead elements", elements("dead_fraction")),
        calibrated("Cable delay", flaws("cable_delay_s")),
        calibrated("Channels' gain, phase and delay", flaws("bs_channels", "ms_channels")),
        # An analyser has one clock and one oscillator, so these three take levels of their own.
        Case(
            "Clock offset, ±10 ns, new in each capture",
            {"clock_spread_s": 10e-9},
            '`clock = "unknown"`',
            ("estimator.clock=unknown",),
        ),
        lasting(
            "Frequency offset, 20° over the frame",
            {"oscillator": {"frequency_offset_hz": 20 / 360, "slot_s": 1 / config.frame.slots}},
        ),
        lasting("Phase noise, 3° in each slot", {"oscillator": {"phase_noise_deg": 3}}),
        calibrated("Mounting errors", flaws("mounting")),
        Case(
            "All of `lab-vna`'s",
            twin,
            "spherical, static, states and `calibrate`",
            (spherical, _STATIC, *table),
            calibrated=True,
            without=(plane,),
        ),
    ]


def bench(case: Case, overrides: tuple[str, ...], places_m: Any) -> testbed.Config:
    """`lab-vna` with the case's flaws alone, and a capture at each of the places."""
    config = testbed.load_config("lab-vna")
    data = places.flawless(config)
    data["twin"] |= case.flaws
    data["estimator"] = {"wavefront": "spherical"}
    visits = places.tour(places_m), f"run.captures={len(places_m)}"
    return config.with_data(data, [*overrides, *visits])


def scored(config: testbed.Config, seed: int, calibration: Path | Literal[False]) -> list[str]:
    results = list(testbed.run(config, seed=seed, target="twin", calibration=calibration))
    median_mm, ok = places.median_mm(results), [each.fix.status == "ok" for each in results]
    text = f"{median_mm:.2g}" if median_mm < 10 else f"{median_mm:,.0f}".replace("inf", "no fix")
    return [text, f"{sum(ok) / len(ok):.0%}"]


def row(case: Case, trials: int, seed: int) -> list[str]:
    places_m = places.random_places_m(trials, seed, (1.5, 3))
    cells = [case.name, *scored(bench(case, case.without, places_m), seed, False), case.remedy_name]
    config = bench(case, case.remedy, places_m)
    if not case.calibrated:
        return [*cells, *(scored(config, seed, False) if case.remedy else "--")]
    with tempfile.TemporaryDirectory() as scratch:
        # Another seed: the calibration must not know the frame or the noise that it is scored on.
        survey = bench(case, case.remedy, SURVEY_M)
        calibration = places.surveyed(survey, scratch, seed=seed + 1, calibration=False)
        return [*cells, *scored(config, seed, calibration)]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=12, help="places in each run")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(partial(row, trials=args.trials, seed=args.seed), cases()))
    header = "Impairment", "Median error, mm", "`ok`", "Remedy", "With it, mm", "`ok` with it"
    reporting.table(header, rows)


if __name__ == "__main__":
    main()
