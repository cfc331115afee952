"""A calibration holds only while the analyser processes its data as it did."""

from contextlib import closing
from pathlib import Path

import pytest

import testbed
from drivers import BenchInfo
from sim.emulators.panel import Panel
from testbed import InputError
from testbed.bench.connect import connect
from testbed.runs.loop import Loop
from testbed.runs.resume import Progress, require_same_bench
from testbed.store.calibration.selection import for_run
from testbed.store.recording import Recording
from tests.drivers.remote.nodes import PAPER, Served
from tests.testbed.bench.vna import lab
from tests.testbed.fakes import Fake
from tests.testbed.store.calibration.room import DRIVER, HARDWARE, write_calibration

pytestmark = pytest.mark.usefixtures("room")

PLAIN = {"error_correction": "off", "port_extension_s": 0.0, "de_embedding": "off", "gating": "off"}
EXTENDED = PLAIN | {"port_extension_s": 1e-9}
RUN, WITH = ("run", "room.toml", "--json", *HARDWARE), ("--calibration", "c.toml")
TRUTH = "        self.truth = self.twin.truth\n"
CHANGES = [
    {"port_extension_s": 1e-9},
    {"electrical_delay_s": -1e-11},
    {"de_embedding": "on"},
    {"gating": "on, start 0"},
    {"error_correction": "on"},
]


def bench_with(state):
    """The arguments that name the room's own bench, which reports this state."""
    name = f"driver{len(list(Path().glob('driver*.py')))}.py"
    Path(name).write_text(f"{DRIVER}        self.settings.update({state!r})\n{TRUTH}")
    return "--set", f"bench.driver={name}:Bench"


def calibrated_under(state):
    write_calibration(kind="hardware", instruments={"fake": {"identity": "fake", **state}})


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_either_way_is_refused_in_a_run_and_in_a_replay(ristb, change):
    plain = PLAIN | {"electrical_delay_s": 0.0}
    for then, now in (plain, plain | change), (plain | change, plain):
        calibrated_under(then)
        bench = bench_with(now)
        assert ristb(*RUN, *bench, "--record", "a.ristb", "--force", "--captures", 1).status == 0
        for command in (*RUN, *bench), ("replay", "a.ristb", "--json"):
            outcome = ristb(*command, *WITH)
            assert (outcome.status, outcome.out) == (2, "")
            assert f"{next(iter(change))} was" in outcome.err


def test_the_fit_remembers_it_and_takes_no_mixture(ristb):
    for name, state in ("a.ristb", EXTENDED), ("b.ristb", PLAIN):
        assert ristb(*RUN, *bench_with(state), "--record", name).status == 0
    assert Recording("a.ristb").header.instruments["fake"]["port_extension_s"] == 1e-9
    assert testbed.calibrate("a.ristb", "c.toml")["bench"]["processing"] == EXTENDED
    outcome = ristb(*RUN, *WITH, *bench_with(EXTENDED))
    assert (outcome.status, outcome.err) == (0, "")
    with pytest.raises(InputError, match="port_extension_s was 1e-09 and is now 0"):
        testbed.calibrate(["a.ristb", "b.ristb"], "d.toml")


def test_version_1_works_under_a_delay_with_a_notice_until_the_file_says_that_it_had_it(ristb):
    text = Path(__file__).with_name("version_1.toml").read_text().replace('"twin"', '"hardware"')
    Path("c.toml").write_text(text)
    outcome = ristb(*RUN, *WITH, *bench_with(PLAIN | {"error_correction": "on"}))
    assert outcome.status == 0 and "does not say" in outcome.err
    outcome = ristb(*RUN, *WITH, *bench_with(EXTENDED))
    assert outcome.status == 0 and "port_extension_s = 1e-09" in outcome.err
    Path("c.toml").write_text(text + "[bench.processing]\nport_extension_s = 1e-09\n")
    outcome = ristb(*RUN, *WITH, *bench_with(EXTENDED))
    assert outcome.status == 0 and "port_extension_s" not in outcome.err


def test_a_recording_that_says_nothing_replays_with_a_notice_and_resumes(ristb):
    calibrated_under(EXTENDED)
    bench = bench_with({})
    resume = *RUN, *bench, "--record", "a.ristb", "--resume", "--captures"
    ristb(*resume, 1)
    outcome = ristb("replay", "a.ristb", "--json", *WITH)
    assert outcome.status == 0 and "port_extension_s = 1e-09" in outcome.err
    recording = Recording("a.ristb")
    known, axis = recording.header.instruments["fake"], next(recording.captures()).frame
    progress = Progress(recording, 0)
    require_same_bench(
        progress, BenchInfo(axis.frequencies_hz, {"fake": known | PLAIN | {"port_power_dbm": -9}})
    )
    with pytest.raises(InputError, match="port_extension_s"):
        require_same_bench(progress, BenchInfo(axis.frequencies_hz, {"fake": known | EXTENDED}))


def test_without_a_calibration_a_left_over_delay_gets_a_notice(ristb):
    for command in (*RUN, *bench_with(EXTENDED), "--record", "a.ristb"), ("replay", "a.ristb"):
        assert "port_extension_s = 1e-09" in ristb(*command).err
    assert "port_extension_s" not in ristb(*RUN, *bench_with(PLAIN)).err


def test_a_remote_bench_passes_it_on(ristb):
    Path("room.toml").write_text(ristb("config", "paper").out)
    calibrated_under(PLAIN)
    node = Served()
    node.bench = Fake(PAPER)
    node.bench.settings |= EXTENDED
    node.start()
    try:
        outcome = ristb("run", "room.toml", "--set", f"remote.address={node.address}", *WITH)
    finally:
        node.stop()
    assert outcome.status == 2 and "port_extension_s was 0.0 and is now 1e-09" in outcome.err


def test_the_twins_own_is_refused_behind_an_analyser_with_a_left_over_nanosecond():
    config = lab()
    with connect(config, "twin-wire") as bench, closing(bench):
        bench.emulators["analyser"].panel = Panel(extensions_s={1: 1e-9})
        loop = Loop(config, calibration=for_run(config, True, None, pytest.fail))
        with pytest.raises(InputError, match=r"port_extension_s was 0\.0 and is now 1e-09"):
            list(loop.results(bench))
