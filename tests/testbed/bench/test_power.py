"""`lab-power`: its twin, and the real drivers against the emulators."""

import json
import queue
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

import testbed
from drivers import BenchError, LinkError, Slot
from drivers.link import CommandLink
from drivers.remote.endpoints import to_bind
from drivers.remote.server import Server
from drivers.transports import Tcp
from testbed.bench.connect import connect
from testbed.bench.remote import sizes
from testbed.bench.twin import make_twin
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from testbed.store.recording import Recording
from testbed.tools.checks.fixture import opened
from tests.drivers import benches

MAKERS = "rs", "keysight"
FEW = "--set", "frame.blocks=24"
SLOT = Slot(0, 0, np.ones(1, complex))


def config_of(maker="rs", **generator):
    drivers = {"generator": {"driver": maker} | generator, "spectrum_analyser": {"driver": maker}}
    return benches.impatient(benches.variant("lab-power", **drivers), 0.5)


def without(config, *sections, **added):
    data = {name: keys for name, keys in config.to_dict().items() if name not in sections}
    return config.with_data(data | added)


@contextmanager
def wired(config):
    with connect(config, "twin-wire") as bench, closing(bench):
        yield bench, bench.emulators["generator"], bench.emulators["spectrum_analyser"]


def first_slot(config, bench):
    """Its reading, less the twin's."""
    frame = build_frame(config, 0)
    bench.set_profile(frame.profiles[0])
    return (bench.measure(SLOT).samples - make_twin(config, 0).snapshots(0, frame)[0]).item()


def test_the_twins_level_is_that_of_the_coherent_one_under_the_generators_power():
    config = config_of(power_dbm=-7)
    coherent = without(config, "surface", "generator", "spectrum_analyser")
    frame = build_frame(config, 0)
    expected_dbm = 20 * np.log10(abs(make_twin(coherent, 0).snapshots(2, frame))) - 7
    np.testing.assert_allclose(make_twin(config, 0).snapshots(2, frame), expected_dbm, atol=1e-10)
    assert frame.frequencies_hz.tolist() == [5.53e9]


def test_a_link_budget_has_the_noise_of_the_resolution_bandwidth():
    config = testbed.load_config("lab-power", ["twin.transmit_power_dbm=-140"])
    readings_dbm = make_twin(config, 0).snapshots(0, build_frame(config, 0))
    floor_dbm = config.twin.noise_density_dbm_hz + 50
    assert 10 * np.log10(np.mean(10 ** (readings_dbm / 10))) == pytest.approx(floor_dbm, abs=1)


@pytest.mark.parametrize("maker", MAKERS)
def test_what_the_last_user_left_on_changes_no_reading(maker):
    config = config_of(maker)
    with wired(config) as (bench, generator, analyser):
        left = {"output": True, "unit": "DBUV", "level_offset_db": -6.0, "multiplier": 2.0}
        left |= {"frequency_offset_hz": 1e9, "frequency_mode": "LIST", "level_mode": "SWEep"}
        left |= {"modulation": True, "correction": True, "levelling": False}
        left |= {"relative_level": True, "relative_frequency": True}
        generator.settings |= {k: v for k, v in left.items() if k in generator.settings}
        left = {"unit": "W", "trace": "MAXHold", "count": 10.0, "level_offset_db": 20.0}
        left |= {"trigger": "EXTernal", "format": "REAL,32", "frequency_offset_hz": 1e8}
        left |= {"detector": "POSitive", "updates": False, "external_gain_db": 12.0}
        left |= {"second_trace": "MAXHold", "averages": True, "gate": True}
        analyser.settings |= {k: v for k, v in left.items() if k in analyser.settings}
        for each in generator, analyser:
            each.inject("error", "*IDN?")
        reported = bench.open().instruments["generator"]
        assert not generator.rf_on
        assert (reported["power_dbm"], reported["level_offset_db"]) == (-10, -6)
        assert first_slot(config, bench) == 0
        assert analyser.sweeps == 1
        assert generator.tone().level_dbm == -10
        bench.close()
        assert not generator.rf_on


def test_the_emulator_gives_a_careless_program_the_reading_before():
    config = config_of()
    with wired(config) as (bench, _, analyser):
        bench.open()
        first_slot(config, bench)
        with closing(
            CommandLink(Tcp(analyser.address.split("::")[1], analyser_port(analyser)), 2)
        ) as link:
            link.open()
            before = link.query("CALC:MARK:Y?")
            bench.set_profile(build_frame(config, 0).profiles[-1])
            assert link.query("INIT;:CALC:MARK:Y?") == before
            assert link.query("ABOR;:INIT:CONT ON;:CALC:MARK:Y?") == before
            assert link.query("CALC:MARK:Y?") != before


def analyser_port(emulator):
    return int(emulator.address.split("::")[2])


@pytest.mark.parametrize(
    ("power_dbm", "limit_dbm", "offset_db", "words"),
    [(-10, 0, 30.0, "level offset of .30 dB"), (-130, -125, 0.0, "would be -120 dBm")],
)
def test_the_limit_holds_for_the_level_as_read_back(power_dbm, limit_dbm, offset_db, words):
    config = without(config_of(power_dbm=power_dbm), bench={"max_power_dbm": limit_dbm})
    with wired(config) as (bench, generator, _):
        generator.settings |= {"level_offset_db": offset_db, "output": True}
        with pytest.raises(BenchError, match=words):
            bench.open()
        assert not generator.rf_on
        assert not any(b"OUTP ON" in each for each in generator.received)


def test_a_level_raised_after_opening_never_goes_on_air():
    with wired(config := config_of()) as (bench, generator, _):
        bench.open()
        generator.settings["level_dbm"] = 15.0
        with pytest.raises(LinkError, match="leave its controls alone"):
            first_slot(config, bench)
        assert not any(b"OUTP ON" in each for each in generator.received)


def test_a_frequency_out_of_range_is_refused_before_rf_goes_on():
    config = without(config_of(), signal={"carrier_hz": 6.5e9, "subcarriers": 1})
    with wired(config) as (bench, _, _), pytest.raises(BenchError, match=r"\[generator\].*range"):
        bench.open()


def test_each_change_or_fault_spoils_its_slot_and_reopening_cures_it():
    with wired(config := config_of("keysight")) as (bench, generator, analyser):
        for emulator, trouble in (
            (analyser, {"continuous": True}),
            (analyser, {"updates": False}),
            (analyser, {"unit": "DBUV"}),
            (analyser, {"centre_hz": 1e9}),
            (generator, {"frequency_hz": 1e9}),
            (generator, {"level_dbm": -3.0}),
            *((analyser, fault) for fault in ("short-trace", "error", "reset")),
            *((generator, fault) for fault in ("error", "reset")),
        ):
            bench.open()
            assert first_slot(config, bench) == 0
            if isinstance(trouble, dict):
                emulator.settings |= trouble
            else:
                emulator.inject(trouble)
            with pytest.raises(LinkError):
                bench.measure(SLOT)
            bench.close()
            assert not generator.rf_on


def test_rf_that_is_switched_off_by_hand_stays_off():
    with wired(config := config_of()) as (bench, generator, _):
        bench.open()
        first_slot(config, bench)
        generator.settings["output"] = False
        with pytest.raises(BenchError, match="switched off") as raised:
            bench.measure(SLOT)
        assert not isinstance(raised.value, LinkError)


def test_a_generator_that_cannot_be_reached_at_the_end_is_named():
    with connect(config := config_of(), "twin-wire") as bench:
        bench.open()
        first_slot(config, bench)
        bench.emulators["generator"].stop()
        with pytest.raises(LinkError, match="GENERATOR'S RF OUTPUT MAY STILL BE ON"):
            bench.close()


@pytest.mark.parametrize("maker", MAKERS)
def test_an_overload_is_flagged_whether_it_passes_or_lasts(maker):
    with wired(config := config_of(maker)) as (bench, _, analyser):
        bench.open()
        first_slot(config, bench)
        analyser.inject("overload")
        assert [set(bench.measure(SLOT).flags) for _ in range(2)] == [{"clipped"}, set()]
    data = config.to_dict()["spectrum_analyser"] | {"reference_level_dbm": -130}
    with wired(without(config, spectrum_analyser=data)) as (bench, _, _):
        bench.open()
        assert first_slot(config, bench) < 0
        assert bench.measure(SLOT).flags == {"clipped"}


OWN = """
class Surface:
    def open(self): ...
    def close(self): ...
    def set_profile(self, profile):
        return profile

class Meter:
    def __init__(self, answer):
        self.answer = answer
    def open(self): ...
    def close(self): ...
    def read_dbm(self, frequency_hz):
        return self.answer
"""


def test_a_users_own_meter_serves_without_a_generator(tmp_path):
    (tmp_path / "own.py").write_text(OWN)

    def capture(answer):
        config = without(
            config_of(),
            "generator",
            surface={"driver": f"{tmp_path}/own.py:Surface"},
            spectrum_analyser={"driver": f"{tmp_path}/own.py:Meter", "options": {"answer": answer}},
        )
        with opened(config, "auto", None) as bench:
            return bench.capture()

    assert set(capture(-61).power_dbm.ravel()) == {-61.0}
    for wrong in "-61 dBm", [-61, -62, -63]:
        with pytest.raises(BenchError, match="read_dbm must return"):
            capture(wrong)


@contextmanager
def served(config):
    server = Server(make_twin(config, 0), sizes(config), "test", 10, print, config.measures_power)
    bound = queue.SimpleQueue()
    thread = threading.Thread(target=server.serve, args=(to_bind("127.0.0.1:0", None), bound.put))
    thread.start()
    try:
        yield {"address": bound.get(timeout=20)}
    finally:
        server.stop()
        thread.join()


def test_a_remote_bench_gives_power_only_to_a_client_that_asks_for_it():
    coherent = without(config_of(), "surface", "generator", "spectrum_analyser")
    power = without(coherent, bench={"measures": "power"})
    with served(power) as remote:
        with connect(without(coherent, remote=remote)) as bench:  # noqa: SIM117
            with pytest.raises(BenchError, match="measures power alone; set bench"):
                bench.open()
        with opened(without(power, remote=remote), "auto", None) as bench:
            assert benches.is_capture(power, bench.capture().power_dbm, 0)
    with served(coherent) as remote, connect(without(power, remote=remote)) as bench:  # noqa: SIM117
        with pytest.raises(BenchError, match="measures snapshots with phase"):
            bench.open()


def test_a_survey_by_positioner_is_recorded_as_power_and_resumed(ristb, tmp_path):
    path = tmp_path / "grid.ristb"
    machine = (
        "positioner={driver='grbl',address='/dev/null',travel_m=[[-2,0],[-2,0]],"
        "origin_m=[4,2,1.1],axes=[[1,0,0],[0,1,0]]}"
    )
    command = "run", "lab-power", "--twin", "--set", machine, "--set", "frame.blocks=48", "--json"
    command += "--grid", "3,0.3:1.5:2,1.1", "--record", path
    lines = ristb(*command).objects
    azimuths_deg = [each["direction_deg"][0] for each in lines]
    assert azimuths_deg == pytest.approx(np.degrees(np.arctan2([0.3, 1.5], 3)), abs=1)
    assert ristb(*command, "--resume").status == 0
    assert [each.power_dbm.shape for each in Recording(path).captures()] == [(48, 1, 1)] * 2


def test_a_resumed_run_has_the_same_readings(ristb, tmp_path):
    command = "run", "lab-power", "--twin", *FEW, "--json", "--record", tmp_path / "a.ristb"
    assert ristb(*command, "--captures", 1).status == 0
    assert ristb(*command, "--captures", 2, "--resume").status == 0
    config = testbed.load_config("lab-power", FEW[1:])
    captures = list(Recording(tmp_path / "a.ristb").captures())
    assert [benches.is_capture(config, c.power_dbm, c.index) for c in captures] == [True, True]


def test_the_doctor_passes_the_bench_and_fails_one_without_signal(ristb):
    good = ristb("doctor", "lab-power", "--twin-wire", "--json")
    assert good.status == 0
    assert {each["check"] for each in good.objects if each["status"] != "ok"} == {"wavefront"}
    bad = ristb("doctor", "lab-power", "--twin", "--json", *FEW, "--set", "twin.snr_db=-30")
    assert {each["check"]: each["status"] for each in bad.objects}["profile"] == "failed"


def test_what_needs_phase_is_refused_before_any_instrument_is_reached(ristb):
    for command in ("doctor", "--elements"), ("run", "--set", "frame.profiles=adaptive"):
        outcome = ristb(command[0], "lab-power", *command[1:])
        assert outcome.status == 2
        assert "needs phase" in outcome.err


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("generator.power_dbm=3", "above bench.max_power_dbm"),
        ("signal.subcarriers=2", "bandwidth_hz is missing"),
        ("bench.measures=snapshots", "remove bench.measures"),
    ],
)
def test_a_config_that_cannot_work_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        testbed.load_config("lab-power", [override])


def test_aiming_by_power_agrees_with_aiming_by_phase(ristb, tmp_path):
    config = without(testbed.load_config("lab-power"), "surface", "generator", "spectrum_analyser")
    (tmp_path / "c.toml").write_text(
        "\n".join(
            f"{name}.{key} = {json.dumps(value).replace(': ', ' = ')}"
            for name in ("signal", "bs", "ris", "ms", "twin")
            for key, value in config.to_dict()[name].items()
        )
    )

    def both(command, *more):
        line = command, tmp_path / "c.toml", "--json", *more
        return ristb(*line, "--set", "bench.measures=power").objects[0], ristb(*line).objects[0]

    power, phase = both("steer", "--readings", 1)
    for key in "received_db", "surface_db", "random_db", "static_db":
        assert power[key] == pytest.approx(phase[key], abs=1)
    power, phase = both("watch", "--readings", 1, "--at", "3.6,1.5,1.1")
    for key in "surface", "static":
        assert power[key]["power_db"] == pytest.approx(phase[key]["power_db"], abs=1.5)
    power, phase = both("pattern", "--from", 0, "--to", 70, "--step", 2)
    assert power["measured"] == pytest.approx(phase["measured"], abs=0.5)
    power, _ = both("steer", "--readings", 1, "--set", "twin.snr_db=-40")
    assert power["gain_db"] is None
