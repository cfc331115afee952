import dataclasses
import json
import math

import pytest
import tomli_w

from testbed.cli.exchange import export, import_
from testbed.cli.files import info
from testbed.errors import InputError
from testbed.store.recording import Recording
from tests.testbed.store.recording.samples import CONFIG, HEADER, capture, record


def test_export_then_import_with_an_override(tmp_path, capsys):
    first, arrays, config, second = (
        tmp_path / n for n in ("a.ristb", "a.npz", "c.toml", "b.ristb")
    )
    record(first, [capture(0), capture(1)])
    config.write_text(tomli_w.dumps(CONFIG))
    export(first, arrays)
    import_(arrays, str(config), second, ["bs.position_m=[1, 0, 28]"])
    assert capsys.readouterr().out.splitlines() == [
        f"Exported 2 captures to {arrays}",
        f"Imported 2 captures to {second}",
    ]
    assert Recording(second).header.config["bs"]["position_m"] == [1, 0, 28]
    with pytest.raises(InputError, match="also an input"):
        import_(arrays, str(config), config, force=True)


def test_info_shows_damage_and_keeps_text_inert(tmp_path, capsys):
    path = tmp_path / "a.ristb"
    sizes = record(path, map(capture, range(3)), dataclasses.replace(HEADER, source="\x1b[2J[b]"))
    data = bytearray(path.read_bytes())
    data[sizes[1] - 5] ^= 1
    path.write_bytes(data[:-3])
    info(path)
    out, err = capsys.readouterr()
    assert "Captures    2 (2 with truth)" in out
    assert "4 slots x 5 subcarriers x 2 BS antennas" in out
    assert "1 place skipped, the end is cut off" in out
    assert r"\x1b[2J[b]" in out
    assert "fails its checksum" in err


def test_info_as_strict_json(tmp_path, capsys):
    path = tmp_path / "a.ristb"
    flagged = dataclasses.replace(capture(0), flags=("clipped",))
    record(path, [flagged], dataclasses.replace(HEADER, config={"snr_db": math.inf}))
    info(path, as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert (facts["captures"], facts["flags"], facts["seed"]) == (1, {"clipped": 1}, HEADER.seed)
    assert (facts["end"]["outcome"], facts["config"]) == ("completed", {"snr_db": None})
