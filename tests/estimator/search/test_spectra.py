"""Spectra, held against the twin's truth and against their definition."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from estimator import Fix, Scene
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.search.spectra import Spectra, scene_rays, surface_gain
from testbed.store.calibration.selection import for_twin

CLOCK = "estimator.clock=unknown", "ms.height_m=1.5", "twin.clock_offset_s=3e-7"
BENCHES = {
    "paper": ("paper", ()),
    "paper method": ("paper", ("estimator.method=paper", "twin.snr_db=16")),
    "unknown clock": ("paper", CLOCK),
    "band": ("paper", ("estimator.band_hz=[4.891e9, 4.904e9]",)),
    "background": ("paper", ("estimator.background=static", "twin.background.direct_db=10")),
    "turned surface": ("paper", ("ris.normal=[1, 0.4, -0.2]", "ris.up=[0, 0.3, 1]")),
    "calibrated room": ("lab-vna", ()),
}


def located(name="paper", overrides=()):
    config = testbed.load_config(name, overrides)
    (result,) = testbed.run(config, captures=1, seed=3, target="twin")
    layout, chosen = config.layout(), for_twin(config, pytest.fail)
    fitted = chosen and chosen.content.correction.at(layout.carrier_hz)
    return result, SignalModel(layout, result.capture.frame, config.options(), fitted)


def peak_of(spectra, cut):
    """The ray at the highest point of each spectrum, searched over all that it can show."""
    model = spectra.model
    ranges_m = np.linspace(0, model.periods[RANGE], 40 * len(model.slopes[RANGE]))
    grid = np.linspace(-1, 1, 401)
    powers = spectra.arrival(cut, grid, grid) * (np.hypot(*np.meshgrid(grid, grid)) <= 1)
    up, across = np.unravel_index(powers.argmax(), powers.shape)
    range_m = ranges_m[spectra.delay(cut, ranges_m).argmax()]
    return np.array([range_m, grid[across], grid[up], grid[spectra.departure(cut, grid).argmax()]])


@pytest.mark.parametrize("bench", BENCHES)
def test_each_found_path_lies_on_the_highest_peak_of_its_spectra(bench):
    result, model = located(*BENCHES[bench])
    spectra = Spectra(model, result.capture.snapshots, result.fix)
    assert spectra.found.shape == (4, 2)
    for cut in range(2):
        assert (abs(peak_of(spectra, cut) - spectra.found[:, cut]) / model.cells[:4]).max() < 0.06
    assert spectra.unexplained < 0.06


def test_the_peak_comes_from_the_data_and_not_from_the_fix():
    result, model = located()
    direct, other = result.fix.paths
    wrong = replace(
        direct,
        delay_s=direct.delay_s + 20e-9,
        azimuth_rad=direct.azimuth_rad + 0.05,
        aod_rad=direct.aod_rad + 0.01,
    )
    spectra = Spectra(model, result.capture.snapshots, replace(result.fix, paths=(wrong, other)))
    true = scene_rays(model.layout, Scene(result.capture.truth.position_m))[:, 0]
    for coordinate in RANGE, U:
        off = abs(spectra.found[coordinate, 0] - true[coordinate])
        assert abs(peak_of(spectra, 0)[coordinate] - true[coordinate]) < off / 3


def test_without_paths_the_cut_goes_through_the_strongest_ray():
    result, model = located()
    spectra = Spectra(model, result.capture.snapshots, Fix("no_fix"))
    truth = result.capture.truth
    true = scene_rays(model.layout, Scene(truth.position_m, truth.orientation_deg))[:, 0]
    assert spectra.found.shape == (4, 0)
    assert (abs(peak_of(spectra, 0) - true) / model.cells[:4]).max() < 0.2


def test_a_spectrum_is_the_share_that_one_path_explains():
    result, model = located(*BENCHES["background"])
    assert result.fix.paths
    fix = replace(result.fix, paths=result.fix.paths[:1], scatterers_m=())
    spectra = Spectra(model, result.capture.snapshots, fix)
    samples = model.receiver.observe(result.capture.snapshots).samples

    def share(coordinates, values):
        ray = spectra.rays.copy()
        ray[coordinates, 0] = values
        signal = model.signal(ray, np.ones(1, complex))
        return pytest.approx(abs(np.vdot(signal, samples)) ** 2 / np.vdot(signal, signal).real)

    assert spectra.delay(0, np.array([70.0])).item() == share(RANGE, 70)
    assert spectra.departure(0, np.array([-0.3])).item() == share(DEPARTURE, -0.3)
    arrival = spectra.arrival(0, np.array([0.2]), np.array([-0.6]))
    assert arrival.item() == share([U, V], [0.2, -0.6])
    cells_m = np.arange(20) * model.periods[RANGE] / 20
    assert spectra.delay_profile(cells_m).sum() == pytest.approx(1)
    assert spectra.delay_profile(cells_m, True).sum() == pytest.approx(spectra.unexplained)


def test_a_focused_profile_gains_the_number_of_elements():
    layout, source_m = testbed.load_config("lab-vna").layout(), (0.9, 0.4, 1.2)
    elements = layout.ris.offsets_m() + layout.ris.position_m
    way_m = sum(np.linalg.norm(elements - end, axis=2) for end in (source_m, layout.bs.position_m))
    profile = np.exp(2j * np.pi * way_m / layout.wavelength_m)[None]
    ray = scene_rays(layout, Scene(source_m))
    assert surface_gain(layout, profile, ray[U], ray[V], source_m) == pytest.approx(256)
    assert surface_gain(layout, profile, -ray[U], ray[V], source_m) < 5
