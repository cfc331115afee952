import io
from pathlib import Path

import pytest

from drivers import BenchError, Truth
from testbed import InputError, load_config
from testbed.runs.survey.points import parse_point, read_points
from testbed.store.recording import Recording
from testbed.tools.calibrate.captures import gather
from tests.testbed.fakes import Fake
from tests.testbed.store.calibration.room import HARDWARE, POINTS

pytestmark = pytest.mark.usefixtures("room")


@pytest.fixture
def survey(ristb, monkeypatch):
    def call(typed, *more):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed) if isinstance(typed, str) else typed)
        return ristb("run", "room.toml", "--record", "a.ristb", "--json", "--survey", *more)

    return call


def recorded():
    return [list(capture.truth.position_m) for capture in Recording("a.ristb").captures()]


def test_the_twin_goes_through_a_file_unasked(survey):
    outcome = survey("", "points.csv", "--captures-per-point", 2, "--set", "twin.cable_delay_s=0")
    assert outcome.err == ""
    assert recorded() == [point for point in POINTS for _ in range(2)]
    assert max(each["position_error_m"] for each in outcome.objects) < 0.05


@pytest.mark.parametrize("target", ["--twin", "--twin-wire"])
def test_the_twin_moves_to_each_typed_position(survey, target):
    typed = "2,5 -0,5 1\nwhat\n-2 0 1\n\n3 1 1.2\n2 0 2\n"
    outcome = survey(typed, target, "--set", "twin.cable_delay_s=0")
    assert recorded() == [[2.5, -0.5, 1], [3, 1, 1.2], [2, 0, 2]]
    assert max(each["position_error_m"] for each in outcome.objects) < 0.05
    assert "is no position" in outcome.err and "not in front" in outcome.err
    assert Recording("a.ristb").summary().end.outcome == "completed"


def test_an_operator_may_skip_correct_redo_and_finish(survey):
    outcome = survey("r\n\ns\n2 5 0.9\nr\n2 0.5 0.95\n\nf\n\n", "points.csv", *HARDWARE)
    assert (outcome.status, len(outcome.objects)) == (0, 4)
    assert recorded() == [POINTS[0], [2, 5, 0.9], [2, 0.5, 0.95], POINTS[3]]
    assert "ends before point 5 of 5" in outcome.err
    kept = gather([Path("a.ristb")], (), None, lambda _: None).captures
    assert [capture.index for capture in kept] == [0, 2, 3]


def test_a_resumed_survey_goes_on_at_the_point_where_it_stopped(survey):
    more = "points.csv", *HARDWARE, "--resume", "--captures-per-point", 2
    survey("s\n\n\n", *more, "--captures", 3)
    outcome = survey("\n\nr\n", *more)
    assert outcome.err.split("Point ")[1].startswith("3 of 5")
    survey("\n" * 9, *more)
    assert recorded() == [POINTS[i] for i in (1, 1, 2, 2, 3, 3, 3, 3, 4, 4)]


def test_rf_is_off_whenever_a_question_is_open(survey, monkeypatch):
    bench, off = Fake(load_config("room.toml")), []
    monkeypatch.setattr("testbed.bench.connect._hardware", lambda _: bench)

    class Watching(io.StringIO):
        def readline(self, size):
            off.append(bench.off.is_set())
            return super().readline(size)

    survey(Watching("2 0 1\n3 0 1\n"), *HARDWARE, "--captures-per-point", 3)
    assert off == [True] * 3
    assert bench.opens == 3


def test_a_bench_that_fails_to_open_asks_nothing(survey, monkeypatch):
    def fail(_):
        raise BenchError("no answer")

    monkeypatch.setattr(Fake, "open", fail)
    outcome = survey("2 0 1\n", *HARDWARE)
    assert (outcome.status, outcome.err) == (1, "error: no answer\n")


def test_the_word_after_the_flag_may_be_the_config(ristb, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("2 0 1\n"))
    assert "capture 0" in ristb("run", "--survey", "room.toml").out


@pytest.mark.parametrize(
    "line",
    ["2.5 -1 1.25", "2,5 -1 1,25", "(2.5, -1, 1.25)", "2,5; -1; 1,25", "2.5,-1,1.25", "2.5 -1"],
)
def test_a_position_may_be_typed_in_any_usual_way(line):
    config = load_config("room.toml", ["ms.height_m=1.25"])
    assert parse_point(line, config).truth == Truth((2.5, -1, 1.25))


@pytest.mark.parametrize("line", ["2,5,1,1,25", "2 1", "2 1 nan", "2 1 1 60", "1e9 0 0"])
def test_what_is_ambiguous_or_lacking_is_asked_again(line):
    with pytest.raises(InputError):
        parse_point(line, load_config("room.toml"))


def test_a_file_gives_units_names_and_orientations():
    text = "Monday\nName;Y (cm);X (cm);Z (cm);Alpha (°)\ndoor;-50;250,5;100;60\n;0;300;120;\n"
    Path("p.csv").write_text(text, encoding="utf-16")
    first, second = read_points(Path("p.csv"), load_config("room.toml", ["ms.rotation=1d"]))
    assert (first.name, first.truth) == ("door", Truth((2.505, -0.5, 1), (60, 90)))
    assert second.truth == Truth((3, 0, 1.2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,0,1\n", "cannot tell"),
        ("x,y,z\n2,0,1\n-2,0,1\n", "line 3: .* not in front"),
        ("x,y,z,alpha_gon\n2,0,1,1\n", "cannot use the column alpha_gon"),
    ],
)
def test_a_bad_file_is_refused(text, message):
    Path("p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_points(Path("p.csv"), load_config("room.toml"))


def test_units_may_have_their_own_row_and_a_total_is_no_point(room):
    text = "name,x,y,z\n,cm,cm,mm\ndoor,260,110,900\n"
    Path("p.csv").write_text(text)
    (point,) = read_points(Path("p.csv"), load_config("room.toml"))
    assert point.truth.position_m == (2.6, 1.1, 0.9)
    Path("p.csv").write_text(text + "Total,260,110,900")
    with pytest.raises(InputError, match="line 4: 'Total'"):
        read_points(Path("p.csv"), load_config("room.toml"))
