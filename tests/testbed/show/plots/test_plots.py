"""What the notebook plots really draw."""

import inspect
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import testbed
from estimator import Fix, Frame
from testbed import plots
from testbed.bench.session.sweep import acquire
from testbed.bench.twin import make_twin
from testbed.runs.estimation.locator import Locator
from testbed.runs.frames.schedule import build_frame
from testbed.show.plots import series


@pytest.fixture(scope="module")
def results():
    return list(testbed.run("paper", captures=4, seed=1))


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_the_scene_shows_fixes_by_status_and_frames_no_outlier(results):
    far = replace(results[0].fix, status="suspect", position_m=(900.0, 900.0, 0.0))
    figure = plots.scene([replace(results[0], fix=far), *results[1:] * 2])
    drawn = lines(figure)
    assert drawn["suspect fix"].tolist() == [[900, 900]]
    assert drawn["ok fix"][0].tolist() == list(results[1].fix.position_m[:2])
    assert drawn["truth"].tolist() == [[22, 35]]
    figure.draw_without_rendering()
    assert 35 < figure.axes[0].get_ylim()[1] < 100
    assert "1 far fix not framed" in [text.get_text() for text in figure.axes[0].texts]


def test_an_ellipse_holds_95_percent_along_the_covariance(results):
    covariance = ((5e-4, 4e-4, 0), (4e-4, 5e-4, 0), (0, 0, 1))
    fix = replace(results[0].fix, position_covariance_m2=covariance)
    (ellipse,) = plots.scene(replace(results[0], fix=fix), "offsets").axes[0].patches
    error_cm = 100 * np.subtract(fix.position_m, (22, 35, 1.5))[:2]
    assert ellipse.center == pytest.approx(error_cm)
    assert (ellipse.width, ellipse.height) == pytest.approx((6 * 2.448, 2 * 2.448), rel=1e-3)
    assert ellipse.angle % 180 == pytest.approx(45)


def test_only_a_true_bound_is_called_one(results, ristb):
    (bounds,) = ristb("bounds", "--seed", 1, "--json").objects
    drawn = lines(plots.errors(results, config="paper"))
    assert drawn["ok fix"][:, 1].tolist() == [each.score.position_error_m for each in results]
    assert drawn["Cramér-Rao bound"][0, 1] == pytest.approx(bounds["peb_m"])
    turned = lines(plots.errors(results, "orientation", config="paper"))
    assert turned["Cramér-Rao bound"][0, 1] == pytest.approx(bounds["oeb_deg"])
    assert set(lines(plots.errors(results))) == {"ok fix", "stated std"}
    blind = [replace(each, capture=replace(each.capture, truth=None)) for each in results]
    assert set(lines(plots.errors(blind, config="paper"))) == {"stated std, ok"}


@pytest.mark.parametrize("kind", ["delay", "departure"])
def test_marks_lie_on_the_peaks_of_the_curves(results, kind):
    drawn = lines(plots.spectrum(results, kind, capture=2, config="paper"))
    paths = results[2].fix.paths
    reported = [1e9 * p.delay_s if kind == "delay" else np.sin(p.aod_rad) for p in paths]
    assert drawn["found"][:, 0] == pytest.approx(reported)
    for name, mark in zip(("direct", "S1"), drawn["found"], strict=True):
        assert mark[1] == pytest.approx(drawn[name][:, 1].max(), abs=0.01)
    assert drawn["true"][0, 0] == pytest.approx(reported[0], rel=0.01)


@pytest.mark.parametrize("path", [0, 1])
def test_marks_lie_on_the_peaks_of_the_maps(results, path):
    figure = plots.spectrum(results[0], "arrival", path=path, config="paper")
    (image,) = figure.axes[0].images
    levels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.add(np.unravel_index(levels.argmax(), levels.shape), 0.5) / levels.shape
    peak = left + column * (right - left), bottom + row * (top - bottom)
    assert image.origin == "lower"
    assert lines(figure)["found"][0] == pytest.approx(peak, abs=0.011)
    assert lines(figure)["true paths"][path] == pytest.approx(peak, abs=0.02)


def test_profiles_by_columns_give_one_curve_of_arrivals():
    config = testbed.load_config("paper", ["ms.height_m=1.5", "twin.scatterers=[]"])
    frame, twin = build_frame(config, 0), make_twin(config, 0)
    frame = Frame(frame.pilots, np.repeat(frame.profiles[:, :1], 10, 1), frame.frequencies_hz)
    result = Locator(config).locate(acquire(twin, frame, twin.open().frequencies_hz, 0))
    assert result.fix.paths[0].azimuth_rad is None
    drawn = lines(plots.spectrum(result, "arrival", config=config))
    assert drawn["found"][0] == pytest.approx(
        drawn["direct"][drawn["direct"][:, 1].argmax()], abs=0.01
    )
    assert drawn["found"][0, 0] == pytest.approx(drawn["true"][0, 0], abs=0.01)


def test_a_spectrum_uses_the_calibration_of_its_results(tmp_path):
    path = tmp_path / "room.ristb"
    (result,) = testbed.run("lab-vna", captures=1, target="twin", record=path)
    for figure in (
        plots.spectrum(path),
        plots.spectrum(result, config=path),
        plots.spectrum(result, config="lab-vna"),
    ):
        drawn = lines(figure)
        assert drawn["found"][0, 1] == pytest.approx(drawn["direct"][:, 1].max(), abs=0.05)
        assert drawn["found"][0, 1] > -0.5


def test_profiles_are_seen_from_the_front(results):
    capture = results[0].capture
    profiles = np.ones_like(capture.frame.profiles)
    profiles[:, 0, 1] = 1j
    capture = replace(capture, frame=replace(capture.frame, profiles=profiles))
    (image,) = plots.profiles(replace(results[0], capture=capture)).axes[0].images
    assert image.origin == "upper"
    assert np.argwhere(image.get_array() == 90).tolist() == [[9, 1]]


def test_adaptive_profiles_gain_towards_the_mobile():
    run = list(testbed.run(testbed.load_config("paper", ["frame.profiles=adaptive"]), captures=4))
    gains_db = plots.gain(run).axes[0].lines[0].get_ydata()
    assert gains_db[-1] > gains_db[0] + 5
    figure = plots.beams(run)
    across, up = np.rint(100 + 100 * lines(figure)["MS"][0]).astype(int)
    assert figure.axes[0].images[0].get_array()[up, across] == pytest.approx(gains_db[-1], abs=0.5)


def test_a_long_run_keeps_few_rows_and_its_worst_captures(results, monkeypatch):
    monkeypatch.setattr(series, "MOST_STRETCHES", 8)
    odd = {13: Fix("no_fix"), 77: Fix("ok", (0.0, 0.0, 0.0)), 98: Fix("ok", (1.0, 0.0, 0.0))}
    usual = results[0]
    rows = series.Series(
        None,
        (
            replace(usual, capture=replace(usual.capture, index=i), fix=odd.get(i, usual.fix))
            for i in range(100)
        ),
    ).rows()
    assert [row.index for row in rows if row.is_even] == list(range(0, 100, 16))
    assert [row.index for row in rows if not row.is_even] == list(odd)


def test_a_plot_goes_on_the_axes_given(results):
    figure = Figure()
    left, right = (part.subplots() for part in figure.subfigures(1, 2))
    assert plots.errors(iter(results), ax=right) is figure
    assert right.lines and not left.lines


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: plots.scene(r, "below"), "must be one of 'top'"),
        (lambda r: plots.scene([r[0].fix]), "not Fix"),
        (lambda r: plots.spectrum(replace(r[0], config=None)), "needs the config"),
        (lambda r: plots.spectrum(r, config="paper", path=2), "from 0 to 1"),
        (lambda r: plots.profiles(r, capture=9), "capture 9"),
        (lambda r: plots.beams([]), "no results"),
    ],
)
def test_bad_arguments_are_explained(results, call, message):
    with pytest.raises(testbed.InputError, match=message):
        call(results)


def test_matplotlib_is_left_alone_and_a_notebook_gets_an_image():
    code = """
import sys, matplotlib, testbed
before = dict(dict.items(matplotlib.rcParams))
from testbed import plots
assert plots.scene(testbed.run(captures=1))._repr_png_().startswith(b"\\x89PNG")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


@pytest.mark.parametrize("name", plots.__all__)
def test_every_argument_is_documented(name):
    function = getattr(plots, name)
    arguments = inspect.signature(function).parameters
    shared = re.findall(r"`(\w+)`", plots.__doc__)
    own = re.findall(r"(\w+): ", function.__doc__) + re.findall(r"`(\w+)`", function.__doc__)
    assert set(arguments) <= {*shared, *own}


def test_a_room_gets_curves_for_its_strongest_paths_and_dots_for_the_rest():
    config = testbed.load_config("room", ["twin.cable_delay_s=0"])
    (result,) = testbed.run(config, captures=1, target="twin")
    drawn = lines(plots.spectrum(result, config=config))
    paths = result.fix.paths
    ranked = sorted(range(1, len(paths)), key=lambda index: -abs(paths[index].gain))
    assert {name for name in drawn if name[0] in "RS"} == {f"R{index}" for index in ranked[:3]}
    dots = drawn[f"{len(ranked) - 3} weaker reflections"]
    np.testing.assert_allclose(dots[:, 0], [1e9 * paths[i].delay_s for i in sorted(ranked[3:])])
    assert dots[:, 1].max() < drawn["found"][0, 1] - 10
