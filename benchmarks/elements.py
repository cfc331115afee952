"""`doctor --elements` on the twin: false accusations, faults found, and the errors with its map.

Run: python -m benchmarks.elements [--seeds 50] [--trials 100] [--part verdicts|errors]
"""

import math
import tempfile
from pathlib import Path

import numpy as np

import testbed
from benchmarks import places, reporting
from estimator import Scene, bounds
from estimator.model.response import Calibration, ElementFault
from sim.hardware import Reflector
from sim.impairments import Elements
from testbed.bench.connect import connect
from testbed.bench.setup import Setup
from testbed.store.calibration.element_map import with_map
from testbed.store.calibration.identity import identify
from testbed.store.calibration.writer import calibration_text
from testbed.tools.doctor import Finding
from testbed.tools.doctor.elements import SurfaceTest, examine_surface


def examined(config: testbed.Config) -> tuple[SurfaceTest, list[Finding]]:
    with connect(config, "twin") as bench:
        test = examine_surface(Setup(config, "twin"), bench)
    return test, test.findings


def truly_dead(config: testbed.Config) -> np.ndarray:
    """(rows, columns): the twin's elements that do not switch."""
    assert config.twin is not None
    layout, flaws = config.layout(), config.twin.elements
    elements = Elements(dead_fraction=flaws.dead_fraction if flaws else 0, dead_kind="absorbing")
    reflector = Reflector(elements, layout, config.frequencies_hz(), config.twin.hardware_seed)
    ones = np.ones((1, layout.ris.rows, layout.ris.columns), complex)
    return reflector.reflect(ones).reshape(ones.shape[1:]) == 0


def verdicts(name: str, overrides: list[str], seeds: int) -> list[str]:
    failed = accused = missed = dead = unsure = 0
    for seed in range(seeds):
        drawn = f"run.seed={seed}", f"twin.hardware_seed={seed}"
        config = testbed.load_config(name, [*overrides, *drawn])
        (test, findings), truth = examined(config), truly_dead(config)
        assert test.map is not None
        failed += any(each.status == "failed" for each in findings)
        accused += (test.map.faulty & ~truth).sum()
        missed += (truth & ~test.map.dead).sum()
        dead, unsure = dead + truth.sum(), unsure + test.map.unsure.sum()
    counts = str(failed), str(accused)
    return [" ".join([name, *overrides]), str(seeds), *counts, f"{missed} of {dead}", str(unsure)]


def errors(kind: str, background: str, trials: int) -> list[str]:
    """`lab-vna` with no flaw but its dead elements. The bound is that of the true surface."""
    config = testbed.load_config("lab-vna")
    data = places.flawless(config)
    data["twin"]["elements"] = {"dead_fraction": 0.2, "dead_kind": kind}
    data["estimator"]["background"] = background
    config = config.with_data(data)
    faults = examined(config)[0].faults
    assert faults is not None
    tour = places.tour(places.random_places_m(trials, 1, (1.5, 3)))
    config = config.with_data(data, [tour, f"run.captures={trials}", "run.seed=1"])
    with tempfile.TemporaryDirectory() as scratch:
        path, bench = Path(scratch, "map.toml"), identify(config, config.frequencies_hz(), "twin")
        content = with_map(None, faults, bench, config.layout().carrier_hz)
        path.write_text(calibration_text(content), encoding="utf-8")
        mapped = list(testbed.run(config, target="twin", calibration=path))
    bare = list(testbed.run(config, target="twin", calibration=False))
    dead = np.argwhere(truly_dead(config)).tolist()
    true = Calibration(elements=tuple(ElementFault(*at, 0, kind == "stuck") for at in dead))
    pebs_m = []
    for each in mapped:
        truth, frame = each.capture.truth, each.capture.frame
        scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m)
        known = scene, truth.gains, truth.noise_power, config.options(), true
        pebs_m.append(bounds(config.layout(), frame, *known).peb_m)
    after_m, bound_m = places.rms([places.error_m(each) for each in mapped]), places.rms(pebs_m)
    sizes_mm = places.median_mm(bare), 1e3 * after_m, 1e3 * bound_m
    return [kind, background, *(f"{each:.3g}" for each in sizes_mm), f"{after_m / bound_m:.2f}"]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--seeds", type=reporting.count, default=50)
    parser.add_argument("--trials", type=reporting.count, default=100)
    parser.add_argument("--part", choices=["verdicts", "errors"])
    arguments = reporting.announced(parser)
    if arguments.part != "errors":
        few = math.ceil(arguments.seeds / 5)
        cases = [
            ("lab-vna", [], arguments.seeds),
            ("room", [], arguments.seeds),
            ("room", ["twin.elements.dead_fraction=0.2"], few),
            ("room", ["twin.snr_db=-10"], few),
        ]
        header = "Bench", "Seeds", "Status 1", "Sound, called faulty", "Dead, missed", "Unsure"
        reporting.table(header, [verdicts(*each) for each in cases])
    if arguments.part != "verdicts":
        header = "Dead", "Background", "No map, median (mm)", "RMSE (mm)", "Bound (mm)", "Ratio"
        kinds = ("stuck", "none"), ("stuck", "static"), ("absorbing", "none")
        reporting.table(header, [errors(*each, arguments.trials) for each in kinds])


if __name__ == "__main__":
    main()
