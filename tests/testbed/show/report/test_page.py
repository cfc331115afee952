"""`ristb report`, on every kind of recording."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import testbed
from estimator import Doubt, Fix
from testbed.store.recording import Header, RecordingWriter
from testbed.store.recording.records import WITHDRAWN

ODD = '<b id="x">R&D</b> $\\frac$ \x1b[31m'


class Page(HTMLParser):
    def __init__(self, path="run.html"):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.images = {each["alt"]: each["src"] for name, each in self.tags if name == "img"}

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data + " "


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def report(ristb, monkeypatch):
    """Make the page. Its plots are drawn but not rendered, which takes most of the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)

    def call(*arguments):
        outcome = ristb("report", "run.ristb", *arguments)
        assert outcome.status == 0, outcome.err
        return Page()

    return call


def record(*overrides, captures=3):
    config = testbed.load_config("paper", overrides)
    return list(testbed.run(config, captures=captures, record="run.ristb"))


def writing(**header):
    return RecordingWriter("run.ristb", Header(testbed.load_config("paper").to_dict(), **header))


def test_the_page_is_whole_and_needs_nothing_else(ristb):
    results = record()
    assert ristb("report", "run.ristb").out == "The report is in run.html\n"
    page = Page()
    rmse_m = np.sqrt(np.mean([each.score.position_error_m**2 for each in results]))
    assert f"Position RMSE {100 * rmse_m:.1f} cm" in page.text
    assert "equal the stored ones (3 compared)" in page.text
    assert {"From above", "Position error", "Delay", "Arrival at the surface: S1"} < set(
        page.images
    )
    for source in page.images.values():
        svg = ElementTree.fromstring(base64.b64decode(source.split("base64,")[1]))
        links = [v for each in svg.iter() for k, v in each.attrib.items() if k.endswith("href")]
        assert links and all(link.startswith(("#", "data:")) for link in links)
    targets = {f"#{each['id']}" for _, each in page.tags if "id" in each}
    assert {each["href"] for _, each in page.tags if "href" in each} == targets
    assert not {"script", "link"} & {name for name, _ in page.tags}


def test_an_adaptive_run_shows_its_track_and_its_changing_frames(report):
    record("frame.profiles=adaptive", captures=4)
    page = report("--capture", 2)
    assert "Track RMSE" in page.text and "equal the stored ones (4 compared)" in page.text
    assert [title[:9] for title in page.images if "point" in title] == [
        f"Capture {k}" for k in range(3)
    ]


def test_changed_keys_and_changed_fixes_are_declared(report):
    record()
    text = report("--set", "estimator.method=paper").text
    assert "Estimated with changed keys: estimator.method=paper" in text
    assert "differ from the stored ones in 3 of 3" in text


def test_a_run_without_any_fix_counts_its_warnings(report):
    record("twin.snr_db=-60")
    page = report()
    assert "3 0 to 2 No path stands out" in page.text and "Position RMSE" not in page.text
    assert "Arrival at the surface: strongest cell" in page.images


def test_doubts_of_one_code_are_one_line_beside_the_other_warnings(report, monkeypatch):
    record(captures=2)
    doubts = iter([Doubt("misfit", "Off by 2 m."), Doubt("misfit", "Far off.")])

    def doubted(*_):
        doubt = next(doubts)
        return Fix("no_fix", warnings=(doubt.message, "A note."), doubts=(doubt,))

    monkeypatch.setattr("estimator.Estimator.estimate", doubted)
    text = report().text
    assert "2 0 to 1 Off by 2 m. misfit 2 0 to 1 A note." in text and "Far off" not in text


def test_unusable_captures_and_a_withdrawn_truth(report):
    first, second = (each.capture for each in testbed.run(captures=2))
    with writing() as writer:
        writer.write_capture(first)
        writer.write_capture(replace(second, snapshots=0 * second.snapshots))
        writer.write_event(WITHDRAWN, "Taken back.", 0)
    page = report("--capture", 1)
    assert "It has no spectra: the snapshots are all zeros" in page.text
    assert "Position RMSE" not in page.text and "stores no fixes" in page.text
    assert "Estimate less truth, from above" not in page.images


def test_damage_and_a_cut_are_declared(report):
    record(captures=4)
    data = bytearray(Path("run.ristb").read_bytes())
    data[len(data) * 3 // 8] ^= 1
    Path("run.ristb").write_bytes(data[:-20_000])
    text = report().text
    assert "Captures 2 2 ok" in text and "equal the stored ones (2 compared)" in text
    assert "did not complete" in text and "1 skipped, the end is cut off" in text


def test_users_text_stays_text_and_lists_have_an_end(report):
    with writing(source=ODD, instruments={ODD: {"identity": ODD}}) as writer:
        for number in range(500):
            writer.write_event(ODD, f"event {number}." + "x" * 5000)
        writer.end("failed", ODD)
    page = report("--set", 'study.sweep=[{key="twin.calibration", values=["</pre><b>"]}]')
    assert "b" not in {name for name, _ in page.tags}
    assert page.text.count(ODD.replace("\x1b", "\\x1b")) == 206
    assert '"</pre><b>"' in page.text
    assert "event 499." in page.text and "event 250." not in page.text
    assert "holds no whole capture" in page.text and not page.images
    assert Path("run.html").stat().st_size < 300_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "old.html"], "pass --force"),
        (["--out", "run.ristb", "--force"], "also an input"),
        (["--out", "run.pdf"], "ends in .html"),
        (["--out", "no/run.html"], "Cannot create"),
        (["--out", "old.html", "--force", "--capture", 7], "holds no capture 7"),
        (["--out", "old.html", "--force", "--set", "ris.rows=3"], "ris.rows"),
        (["--calibration", "lost.toml"], "lost.toml"),
    ],
)
def test_a_refusal_changes_no_file(ristb, arguments, message):
    record(captures=1)
    Path("old.html").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = ristb("report", "run.ristb", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
