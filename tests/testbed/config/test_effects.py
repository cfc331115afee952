"""A key that is set changes the output, or a notice says that it has no effect."""

import re
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed import plots
from testbed.cli.commands import COMMANDS, function_of
from testbed.config import load_config, scopes
from testbed.config.effects import IDLE, Use, tell_idle
from testbed.config.loader import shipped_folder
from testbed.config.model import Sections
from testbed.store.recording import Header, Recording, RecordingWriter
from testbed.tools.calibrate.captures import gather
from tests.testbed.fakes import SMALL, small

TINY = [*SMALL, "signal.subcarriers=16", "twin.scatterers=[]"]
# Two steps that neither commute nor undo themselves.
WIRING = 'ris.wiring=["rotated_90", "serpentine"]'


def sets(*keys):
    return [part for key in keys for part in ("--set", key)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(path, *keys, source="paper"):
    config = load_config(source, [*TINY * (source == "paper"), *keys])
    return list(testbed.run(config, captures=1, record=path, target="twin"))


def test_every_key_and_command_has_a_scope():
    for name, field in Sections.model_fields.items():
        for key in scopes.table_in(field.annotation).model_fields:
            assert scopes.scope_of(Sections, [name, key]), f"{name}.{key}"
    settable = {name for name in COMMANDS if "overrides" in function_of(name).__annotations__}
    assert settable == set(scopes.COMMANDS)
    for key in " ".join(f"{rule.keys} {rule.but}" for rule in IDLE).split():
        table = Sections
        for name in key.split("."):
            table = scopes.table_in(table.model_fields[name].annotation)


SAMPLE = [
    "bs.spacing_m=0.004",
    "ris.phase_bits=2",
    "ris.wiring=serpentine",
    "ms.spacing_m=0.004",
    "frame.blocks=9",
    "signal.subcarriers=12",
    "frame.scan=rows",
    "estimator.wavefront=spherical",
    "run.seed=5",
    "twin.snr_db=12",
    "twin.loop=true",
    "twin.cable_delay_s=1e-9",
    "track.speed_m_s=3",
    "check.min_fix_rate=1",
    "study.trials=3",
    "bench.retries=1",
]


@pytest.mark.parametrize(
    "command",
    [
        ["run", "paper", "--captures", "1", *sets(*TINY)],
        ["replay", "a.ristb"],
        ["steer", "paper", "--readings", "1", *sets(*TINY)],
    ],
    ids=lambda command: command[0],
)
def test_a_key_changes_the_output_unless_a_notice_names_it(ristb, command):
    def tried(*keys):
        outcome = ristb(*command, "--json", *sets(*keys))
        assert outcome.status == 0, outcome.err
        return re.sub(r'"(elapsed_ms|time_s)": [^,}]+', "", outcome.out), outcome.err

    record("a.ristb")
    plain, _ = tried()
    _, said = tried(*SAMPLE)
    idle = [key for key in SAMPLE if re.search(f"{key.split('=')[0]}.* no effect", said)]
    assert tried(*idle)[0] == plain
    for key in sorted({*SAMPLE} - {*idle}):
        assert tried(key)[0] != plain, key


@pytest.mark.parametrize(
    ("command", "source", "target", "key", "is_idle"),
    [
        ("run", "lab-vna", "auto", "twin.snr_db=3", True),
        ("run", "lab-vna", "twin", "twin.snr_db=3", False),
        ("run", "lab-vna", "twin", "analyser.if_bandwidth_hz=10", True),
        ("run", "lab-vna", "twin-wire", "analyser.if_bandwidth_hz=10", False),
        ("run", "lab-power", "twin", "estimator.clock=unknown", True),
        ("run", "paper", "auto", "estimator={method='a.py:A', scatterers=1}", True),
        ("bounds", "paper", "auto", "estimator.method=paper", True),
        ("calibrate", "paper", "data", "bench.measures=power", True),
        ("check", "paper", "data", "twin.scatterers.0.cross_section_m2=3", True),
        ("check", "paper", "data", "check.min_fix_rate=1", False),
    ],
)
def test_other_settings_decide_too(command, source, target, key, is_idle):
    said = []
    tell_idle(said.append, Use(command, load_config(source, [key]), target))
    assert len(said) == is_idle


def test_python_and_sweeps_are_told_too(ristb, no_figures):
    said = []
    testbed.run(small("study.trials=2"), on_notice=said.append)
    assert [each.split()[0] for each in said] == ["study.trials"]
    swept = ristb(
        "study", *sets(*TINY), *["--sweep", "bench.retries=1,2", "--trials", "1", "--workers", "1"]
    )
    assert "bench.retries has no effect" in swept.err


def profiles(path, *keys):
    return next(testbed.replay(path, keys)).capture.frame.profiles


def test_a_wiring_is_applied_to_imported_data_once(ristb):
    def imported(source, out, *keys):
        assert (
            ristb("export", source.replace("npz", "ristb"), "--out", source, "--force").status == 0
        )
        command = "import", source, "--config", "paper", "--out", out
        assert ristb(*command, *sets(*TINY, *keys)).status == 0
        return profiles(out)

    (miswired,) = record("run.ristb", WIRING.replace("ris.", "twin.elements."))
    sent, shown = imported("run.npz", "plain.ristb"), imported("run.npz", "wired.ristb", WIRING)
    assert next(testbed.replay("wired.ristb")).score.position_error_m < 1
    assert (miswired.score.position_error_m or np.inf) > 1
    for path in "run.ristb", "plain.ristb", "wired.ristb":
        assert (profiles(path, WIRING) == shown).all()
        assert (profiles(path, "ris.wiring=correct") == sent).all()
    assert (imported("wired.npz", "again.ristb", WIRING) == shown).all()
    assert (imported("wired.npz", "bare.ristb") == shown).all()
    assert (profiles("bare.ristb", WIRING) == shown).all()

    with RecordingWriter("old.ristb", Header(Recording("wired.ristb").header.config)) as writer:
        writer.write_capture(miswired.capture)
    assert (profiles("old.ristb") == sent).all()
    assert (profiles("old.ristb", WIRING) == shown).all()


def test_an_import_takes_beta_from_the_rotation_without_a_notice(ristb):
    record("a.ristb", source="room")
    assert ristb("export", "a.ristb", "--out", "a.npz").status == 0
    Path("t.csv").write_text("x_m,y_m,z_m,alpha_deg\n3,3,1,40\n")
    command = "import", "a.npz", "--config", "room", "--force", "--out", "b.ristb"
    assert "ms.rotation has no effect" in ristb(*command, *sets("ms.rotation=1d")).err
    assert "no effect" not in ristb(*command, *sets("ms.rotation=1d"), "--truth", "t.csv").err
    assert next(Recording("b.ristb").captures()).truth.orientation_deg == (40, 90)


def test_idle_keys_leave_a_recordings_bench_as_it_was():
    record("a.ristb", source="lab-vna")
    keys, said = ["twin.cable_delay_s=77e-9", "analyser.parameter=S12"], []
    benches = [gather([Path("a.ristb")], each, None, said.append).bench for each in ([], keys)]
    assert benches[0] == benches[1] and sum("no effect" in each for each in said) == 2
    assert next(testbed.replay("a.ristb", keys)).fix.status == "ok"


def test_power_alone_is_not_compared_under_a_methods_name(ristb):
    record("p.ristb", source="lab-power")
    outcome = ristb("compare", "p.ristb", "--method", "paper", "--no-calibration", "--json")
    (row,) = outcome.objects
    assert (row["label"], row["method"]) == ("power alone, uncalibrated", "power")
    assert "estimator.method has no effect" in outcome.err


def test_a_run_is_not_resumed_with_edited_code(ristb):
    code = "class A:\n def __init__(self, *_): pass\n def estimate(self, _): return [1, 2, 3]\n"
    run = "run", *sets(*TINY, "estimator.method=a.py:A"), "--record", "a.ristb", "--resume"
    for captures, text, status in (1, code, 0), (2, code.replace("3", "4.5"), 2), (2, code, 0):
        Path("a.py").write_text(text)
        assert ristb(*run, "--captures", captures).status == status


def test_a_plot_takes_the_calibration_from_the_result(capsys):
    file = shipped_folder("configs") / "calibrations" / load_config("lab-vna").twin.calibration
    config = load_config("lab-vna", ['twin.calibration=""'])
    results = list(testbed.run(config, captures=1, target="twin", calibration=file))

    def drawn(**given):
        lines = plots.spectrum(results, **given).axes[0].lines
        return [line.get_xydata().tobytes() for line in lines]

    assert drawn() == drawn(config=config) == drawn(config=config, calibration=file)
    assert "another config or calibration" not in capsys.readouterr().err
    assert drawn(calibration=False) != drawn()
    assert "another config or calibration" in capsys.readouterr().err
