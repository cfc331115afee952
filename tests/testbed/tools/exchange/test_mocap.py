from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.store.recording import Recording, RecordingWriter, StoredFix
from tests.testbed.store.calibration.room import POINTS

START_S = datetime(2025, 3, 1, 14, 30, 5).timestamp()
TIMES_S = np.arange(61) / 10
MIDDLES_S = 0.25 + np.arange(5)


def place(time_s):
    return np.array([2 + 0.1 * time_s, 0.5 - 0.2 * time_s, 1.2])


def lines(form, scale=1, times_s=TIMES_S):
    return "".join(
        form.format(*scale * place(t), t=t, n=n + 1, unix=START_S + t, ms=1e3 * (START_S + t),
                    local=datetime.fromtimestamp(START_S + t),
                    iso=datetime.fromtimestamp(START_S + t, UTC).isoformat()) + "\n"
        for n, t in enumerate(times_s)
    )  # fmt: skip


PLAIN = "time_s,x_m,y_m,z_m\n"
MOTIVE = (
    "Format Version,1.23,Take Name,a,Capture Start Time,2025-03-01 02.30.05.000 PM,"
    "Length Units,Millimeters\n\n"
    f",Type{',Rigid Body' * 7}{',Marker' * 3}\n,Name{',MS' * 7}{',MS:Marker1' * 3}\n"
    f",ID{',1' * 10}\n,{',Rotation' * 4}{',Position' * 6}\n"
    "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,X,Y,Z\n"
)
VICON = (
    "Objects\n10\n,,Lab:BS,,,,,,Lab:MS,,,,,\nFrame,Sub Frame" + ",RX,RY,RZ,TX,TY,TZ" * 2 + "\n,"
    + ",rad,rad,rad,mm,mm,mm" * 2 + "\n"
)  # fmt: skip
QUALISYS = (
    "NO_OF_FRAMES\t61\nFREQUENCY\t10\nTIME_STAMP\t2025-03-01, 14:30:05.000\t942.4\n"
    "Frame\tTime\tmast X\tmast Y\tmast Z\tMS X\tMS Y\tMS Z\n"
)
FILES = {
    "plain": (PLAIN + lines("{unix},{},{},{}"), ()),
    "late clock": (
        PLAIN + lines("{unix},{},{},{}").replace(str(START_S)[:3], "184"),
        ("--offset-s", -1e8),
    ),
    "milliseconds": (
        "Timestamp [ms];X (cm);Y (cm);Z (cm)\n" + lines("{ms};{};{};{}", 100).replace(".", ","),
        (),
    ),
    "units row": ("t,x,y,z\ns,mm,mm,mm\n" + lines("{unix},{},{},{}", 1e3), ()),
    "dates": ("z,y,x,time\n" + lines("{2},{1},{0},{iso}"), ()),
    "motive": (MOTIVE + lines("{n},{t},0,0,0,1,{0},{2},{1},1,2,3", 1e3), ("--axes", "x,z,y")),
    "vicon": (
        VICON + lines("{n},0,0,0,0,1,2,3,0,0,0,{},{},{}", 1e3),
        ("--body", "ms", "--offset-s", 0),
    ),
    "qualisys": (QUALISYS + lines("{n}\t{t}\t1\t2\t3\t{}\t{}\t{}", 1e3), ("--body", "MS")),
    "dotted P.M., blank heading": (
        MOTIVE.replace(" PM", " P.M.").replace("Z\n", "Z,\n")
        + lines("{n},{t},0,0,0,1,{},{},{},1,2,3,0.2", 1e3),
        (),
    ),
    "sections": (
        "Devices\n1000\n,,Plate\nFrame,Sub Frame,X,Y,Z\n,,g,g,g\n"
        + "1,0,0.1,0.2,0.3\n" * 300
        + f"\n{VICON}"
        + lines("{n},0,0,0,0,1,2,3,0,0,0,{},{},{}", 1e3)
        + "\nTrajectories\n50\n,,Lab:top\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,5,6,7\n",
        ("--body", "MS", "--offset-s", 0),
    ),
    "rows as frames": (
        QUALISYS.split("Frame")[0]
        + "BODY_NAMES\tmast\tMS\nX\tY\tZ\tRoll\tX\tY\tZ\n"
        + lines("1\t2\t3\t0\t{}\t{}\t{}", 1e3),
        ("--body", "MS"),
    ),
    "euroc": (
        "#timestamp,p_RS_x [m],p_RS_y [m],p_RS_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n"
        + lines("{ms:.0f}000000,{},{},{},1,0,0,0"),
        (),
    ),
    "body column": ("t,body,x,y,z\n" + lines("{unix},a,1,1,1\n{unix},b,{},{},{}"), ("--body", "b")),
    "any column": ("t,who,x,y,z\n" + lines("{unix},7,1,1,1\n{unix},8,{},{},{}"), ("--body", "8")),
    "zeros": (PLAIN + lines("{unix},{},{},{}\n{unix},0,0,0"), ("--max-gap-s", 1)),
    "flags": (
        "t,x,y,z,valid\n" + lines("{unix},{},{},{},True\n{unix},9,9,9,False"),
        ("--max-gap-s", 1),
    ),
    "flags as numbers": (
        "t,x,y,z,valid\n" + lines("{unix},{},{},{},1.0\n{unix},9,9,9,0.0"),
        ("--max-gap-s", 1),
    ),
    "stopwatch": ("time,x,y,z\n" + lines("00:00:{t:05.2f},{},{},{}"), ("--offset-s", 0)),
    "date and time": ("date,time,x,y,z\n" + lines("{local:%d.%m.%Y,%H:%M:%S.%f},{},{},{}"), ()),
    **{
        day: ("time,x,y,z\n" + lines(f"{{local:{day}%H:%M:%S.%f}},{{}},{{}},{{}}"), ())
        for day in ("", "%Y/%m/%d ", "%m/%d/%Y ", "%d/%m/%y ", "%d-Mar-%Y ")
    },
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Five captures of half a second, one a second."""
    from tests.testbed.store.calibration.room import ROOM

    folder = tmp_path_factory.mktemp("run")
    (folder / "room.toml").write_text(ROOM)
    results = list(testbed.run(folder / "room.toml", captures=5, record=folder / "raw.ristb"))
    with RecordingWriter(folder / "a.ristb", Recording(folder / "raw.ristb").header) as writer:
        for k, result in enumerate(results):
            times = {"started_s": START_S + k, "ended_s": START_S + k + 0.5}
            writer.write_capture(replace(result.capture, **times))
            writer.write_fix(k, result.to_dict())
    return folder / "a.ristb"


@pytest.fixture
def match(ristb, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(text, *options):
        Path("t.csv").write_text(text)
        return ristb("truth", run, "t.csv", "--out", "b.ristb", "--force", *options)

    return call


def truths():
    return [capture.truth for capture in Recording("b.ristb").captures()]


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_position_at_the_middle_of_each_capture(match, name):
    outcome = match(FILES[name][0], *FILES[name][1])
    assert "5 of 5" in outcome.out, outcome.err
    found = [truth.position_m for truth in truths()]
    assert found == pytest.approx(np.array([place(t) for t in MIDDLES_S]), abs=1e-6)


def test_a_spreadsheets_days_are_dates(match):
    days = 45717 + (14.5 * 3600 + 5 + TIMES_S) / 86400
    rows = (
        f"{day},{x},{y},{z}\n" for day, (x, y, z) in zip(days, map(place, TIMES_S), strict=True)
    )
    assert "days" in match("timestamp,x,y,z\n" + "".join(rows)).err
    assert truths()[4].position_m == pytest.approx(place(MIDDLES_S[4]), abs=1e-5)


def test_gaps_and_the_outside_get_no_truth_and_no_error(match, ristb, run):
    rows = lines("{unix},{},{},{}").splitlines()[:40]
    rows[12] = rows[12].split(",")[0] + ",,,"
    text, before = PLAIN + "\n".join(rows[:21] + rows[25:]), run.read_bytes()
    assert "2 in gaps and 1 outside" in match(text).out
    assert [truth is not None for truth in truths()] == [True, False, False, True, False]
    stored = [r.result for r in Recording("b.ristb").records() if isinstance(r, StoredFix)]
    replayed = ristb("replay", "b.ristb", "--json").objects
    assert [r | {"elapsed_ms": 0} for r in stored] == [r | {"elapsed_ms": 0} for r in replayed]
    assert "1 in gaps" in match(text, "--max-gap-s", 0.25).out
    assert run.read_bytes() == before


def test_orientation_and_origin(match):
    # A quarter turn about the tracker's y, which is up, takes the body's x to the room's +y.
    match(MOTIVE + lines("{n},{t},0,0.7071,0,0.7071,1000,200,300,1,2,3"), "--axes", "x,-z,y",
          "--array-axis", "x", "--origin-m", "1,0,1")  # fmt: skip
    assert [*truths()[0].position_m, *truths()[0].orientation_deg] == pytest.approx(
        [2, -0.3, 1.2, 270, 90]
    )
    x, y, z = POINTS[0]
    match(f"t,x,y,z,alpha,beta\n0,{x},{y},{z},350,90\n0.5,{x},{y},{z},30,90\n", "--offset-s", 0)
    assert truths()[0].orientation_deg == pytest.approx((10, 90))


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (PLAIN + lines("{t},{},{},{}"), (), "does not say when it began"),
        (FILES["plain"][0], ("--offset-s", 3600), "matches no capture"),
        (FILES["plain"][0], ("--axes", "x,x,z"), "once each"),
        (FILES["vicon"][0], (), "Name the MS's with --body"),
        (PLAIN + lines("{ms},{},{},{}"), (), "time_ms"),
        (PLAIN + lines("{unix},{},{},{}", 1, [0, 2, 1]), (), "line 4: the time goes back"),
        ("t,x,y,z\n" + lines("{unix},{},{},{}", 1e3), (), "no unit"),
        (PLAIN + lines("{unix},,,"), (), "5 in gaps"),
        ("x,y,z\n1,2,3\n", (), "no header line with a time"),
        (FILES["body column"][0], (), "Name the MS's with --body"),
        (FILES["motive"][0].replace(" PM", " nachm."), ("--offset-s", 0), "start time"),
        (FILES["rows as frames"][0].replace("\t61", "\t62"), ("--body", "MS"), "62 frames"),
        ("t,x,y,height_yd\n" + lines("{unix},{},{},{}"), (), "height_yd"),
        ("Units,ft\nt,x,y,z\n" + lines("{unix},{},{},{}"), (), "line 1 names ft"),
    ],
    ids=range(14),
)
def test_a_refusal_names_its_cause_and_writes_nothing(match, text, options, said):
    outcome = match(text, *options)
    assert outcome.status == 2 and said in outcome.err and not Path("b.ristb").exists()


def test_slot_times_give_the_truth_at_their_mean_and_its_velocity(ristb, run, tmp_path):
    capture = next(Recording(run).captures())
    since_s = 0.5 * np.linspace(0, 1, capture.frame.slots) ** 2
    source, take, out = (tmp_path / name for name in ("a.ristb", "t.csv", "b.ristb"))
    with RecordingWriter(source, Recording(run).header) as writer:
        writer.write_capture(replace(capture, slot_times_s=77 + since_s, ended_s=START_S + 0.5))
    take.write_text(PLAIN + lines("{unix},{},{},{}", times_s=TIMES_S - 1))
    outcome = ristb("truth", source, take, "--out", out)
    assert outcome.status == 0 and "moved" not in outcome.err
    truth = next(Recording(out).captures()).truth
    assert truth.position_m == pytest.approx(place(since_s.mean()), abs=1e-6)
    assert truth.velocity_m_s == pytest.approx((0.1, -0.2, 0), abs=1e-5)
