import io
import json
import math
from dataclasses import replace

import pytest
from rich.console import Console

import testbed
from drivers import Truth
from estimator import Fix, Path
from testbed.results.quantities import length
from testbed.results.record import CaptureRecord
from testbed.results.summary import RunSummary
from testbed.show.console.dashboard import HEIGHT, dashboard, last_screen
from testbed.show.console.floor_map import FloorMap
from testbed.show.console.lines import result_lines, summary_lines
from testbed.store.calibration.missing import UNCALIBRATED

MARKUP = "[red]x[/blue] :smile: \x1b[2J"
FIXES = {
    "nothing": Fix("no_fix", warnings=(MARKUP,)),
    "position only": Fix("ok", (-6.0, 8.0, 20.0), paths=(Path(),)),
    "crowded": Fix(
        "suspect",
        position_m=(-1e12, 99999.9, -99999.9),
        position_covariance_m2=((1e20, 0, 0), (0, 1, 0), (0, 0, 1)),
        rival_position_m=(1.0, 2.0, 3.0),
        velocity_m_s=(-1e12, 99999.9, -99999.9),
        velocity_covariance_m2_s2=((1e20, 0, 0), (0, 1, 0), (0, 0, 1)),
        orientations_deg=((359.9, 179.9), (0.0, 0.0)),
        orientation_std_deg=((1e9, 1e-9), (0.0, 0.0)),
        scatterers_m=tuple((float(i), 1.0, 2.0) for i in range(16)),
        scatterer_covariances_m2=(((1.0, 0, 0), (0, 0, 0), (0, 0, 0)),) * 16,
        paths=(Path(1.0, 1.0, 1.0, 1.0, 1j),) * 17,
        warnings=("A long warning. " * 30, "w" * 200, UNCALIBRATED),
    ),
    # The scatterer is the weakest, and the strongest reflection comes last.
    "room": Fix(
        "ok",
        position_m=(3.0, 1.0, 1.0),
        scatterers_m=((1.0, 2.0, 3.0),),
        paths=tuple(Path(gain=gain) for gain in (2, 0.002, *[0.02] * 17, 0.2j)),
    ),
}


@pytest.fixture(scope="module")
def result():
    (result,) = testbed.run(captures=1)
    assert result.fix.status == "ok"
    return result


def summary_of(result):
    return RunSummary([CaptureRecord.of(result)])


def screen(result, title="run"):
    console = Console(file=io.StringIO(), width=200, legacy_windows=False, color_system=None)
    console.print(dashboard(result, summary_of(result), title, 10))
    return console.file.getvalue()


def test_the_dashboard_shows_the_whole_fix(result):
    text, fix = screen(result), result.fix
    wanted = [f"{fix.position_m[0]:.3f}", length(fix.position_std_m), "1/10", "SNR", "direct"]
    wanted += [length(result.score.position_error_m), f"{fix.scatterers_m[0][1]:.3f}"]
    wanted += [f"{alpha:.1f}°" for alpha, _ in fix.orientations_deg]
    wanted += [stage.name for stage in fix.stages] + ["BS", "RIS", "MS", "S1"]
    assert [word for word in wanted if word not in text.replace("\xa0", " ")] == []


@pytest.mark.parametrize("name", FIXES)
def test_every_fix_fits_the_screen(result, name):
    result = replace(result, fix=FIXES[name])
    lines = screen(result, "long " * 40).splitlines()
    assert len(lines) == HEIGHT
    assert max(map(len, lines + result_lines(result) + summary_lines(summary_of(result)))) <= 80


def drawn(renderable):
    console = Console(file=io.StringIO(), width=200, legacy_windows=False, color_system=None)
    console.print(renderable)
    return console.file.getvalue().splitlines()


@pytest.mark.parametrize("size", [(100, 30), (160, 23), (160, 44)])
@pytest.mark.parametrize("name", ["crowded", "room"])
def test_the_dashboard_fills_a_larger_terminal(result, name, size):
    result = replace(result, fix=FIXES[name])
    lines = drawn(dashboard(result, summary_of(result), "run", 10, size=size))
    assert (max(map(len, lines)), len(lines)) == size


@pytest.mark.parametrize("rows", [12, 15, 19, 22])
@pytest.mark.parametrize("name", ["crowded", "room"])
def test_the_last_screen_keeps_the_fix_in_the_rows_that_the_summary_leaves(result, name, rows):
    lines = drawn(last_screen(replace(result, fix=FIXES[name]), "run", (), (80, rows)))
    assert len(lines) == rows
    assert "position" in lines[2]


def test_the_standing_warning_stays_in_view_among_others(result):
    assert "run ristb calibrate" in screen(
        replace(result, fix=FIXES["crowded"], is_uncalibrated=True)
    )
    assert "calibrate" not in screen(result)


def path_rows(result, fix):
    """The first two words of each row of the Paths panel, and its bottom border."""
    *rows, border = screen(replace(result, fix=fix)).splitlines()[15:19]
    return [row.split()[1:3] for row in rows], border.strip("╰─╯ ")


def test_a_room_shows_scatterers_and_then_the_strongest_reflections(result):
    rows, rest = path_rows(result, FIXES["room"])
    assert rows == [["direct", "0"], ["S1", "-60"], ["R19", "-20"]]
    assert rest == "and 17 weaker reflections"
    lines = result_lines(replace(result, fix=FIXES["room"]))
    assert lines[-1] == "  reflections  18, the strongest 20.0 dB below the direct path"


def test_hidden_scatterers_are_not_counted_as_reflections(result):
    fix = replace(FIXES["room"], scatterers_m=((1.0, 2.0, 3.0),) * 3)
    assert path_rows(result, fix)[1] == "and 1 more scatterer and 16 reflections"


def test_without_a_position_no_path_is_called_direct(result):
    rows, rest = path_rows(result, Fix("no_fix", paths=FIXES["room"].paths[::-1]))
    assert (rows[:2], rest) == ([["path", "20"], ["path", "1"]], "and 17 weaker paths")


def test_users_text_stays_text(result):
    result = replace(result, fix=FIXES["nothing"])
    shown = r"[red]x[/blue] :smile: \x1b[2J"
    assert screen(result, MARKUP).count(shown) == 2
    assert shown in result_lines(result)[-1]


def test_no_error_is_shown_without_the_truth(result):
    result = replace(result, capture=replace(result.capture, truth=None))
    text = "".join([screen(result), *result_lines(result), *summary_lines(summary_of(result))])
    assert "error" not in text
    assert "RMSE" not in text


def test_json_has_null_for_what_is_not_finite(result):
    result = replace(result, capture=replace(result.capture, truth=Truth((math.inf, 0.0, 0.0))))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["position_error_m"] is None


def test_the_map_has_x_to_the_right_and_y_up_on_one_scale():
    points = {"o": (0.0, 0.0, 0.0), "x": (8.0, 0.0, 5.0), "y": (0.0, 8.0, 0.0)}
    canvas = FloorMap(list(points.values()), columns=20, rows=5)
    for symbol, point in points.items():
        canvas.mark(point, symbol, "")
    rows = canvas.text().plain.splitlines()
    at = {s: (row.index(s), i) for i, row in enumerate(rows) for s in points if s in row}
    assert at["x"] == (at["o"][0] + 8, at["o"][1])
    assert at["y"] == (at["o"][0], at["o"][1] - 4)


@pytest.mark.parametrize(
    ("value_m", "text"),
    [(0.0276, "2.8 cm"), (0.0996, "10 cm"), (0.999, "1.0 m"), (4e-4, "0.40 mm"), (123.4, "123 m")],
)
def test_lengths_get_a_fitting_unit(value_m, text):
    assert length(value_m) == text


def test_a_velocity_and_a_note_are_shown_and_a_standing_ms_has_no_row_for_it(result):
    covariance = (9e-4, 0, 0), (0, 0, 0), (0, 0, 0)
    fix = replace(result.fix, velocity_m_s=(0.25, -0.5, 0), velocity_covariance_m2_s2=covariance)
    capture = replace(result.capture, truth=Truth(velocity_m_s=(0.25, -0.46, 0)))
    moving = replace(result, fix=replace(fix, warnings=("Someone walked by.",)), capture=capture)
    lines = "\n".join(result_lines(moving))
    for text in screen(moving), lines:
        assert all(each in text for each in ("0.25, -0.50, 0.00", "0.030", "Someone walked by."))
    assert "error 0.040 m/s" in lines
    assert "velocity" not in screen(result) + "".join(result_lines(result))
