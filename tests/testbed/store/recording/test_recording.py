import dataclasses
import errno
import os
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np
import pytest

from drivers import Truth
from testbed.errors import InputError, TestbedError
from testbed.store.recording import Event, Recording, RecordingWriter, StoredFix, codec, envelope
from tests.testbed.store.recording.samples import (
    HEADER,
    capture,
    facts,
    record,
    version_1_captures,
    version_2_captures,
)

VERSION_1 = Path(__file__).with_name("version_1.ristb")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ristb"


def read(path):
    notices = []
    return list(Recording(path, notices.append).captures()), notices


def split(data):
    """(tag, start, end, body) of each record, by docs/reference/recording-format.md alone."""
    start = 0
    while start < len(data):
        marker, tag, length, payload_crc, own_crc = struct.unpack_from("<8s4sIII", data, start)
        payload = data[start + 24 : start + 24 + length]
        assert marker == bytes.fromhex("89 52 49 53 54 42 0d 0a")
        assert (own_crc, payload_crc) == (zlib.crc32(data[start : start + 20]), zlib.crc32(payload))
        yield tag, start, start + 24 + length, msgpack.unpackb(payload)
        start += 24 + length


def test_a_file_of_format_version_1_still_opens():
    recording = Recording(VERSION_1)
    assert recording.header == dataclasses.replace(HEADER, format_version=1)
    assert list(map(facts, recording.captures())) == list(map(facts, version_1_captures()))
    kinds = [type(item).__name__ for item in recording.records()]
    assert kinds == ["Capture", "StoredFix"] * 3 + ["Event", "End"]
    summary = recording.summary()
    assert (summary.captures, summary.fixes, summary.events, summary.damaged) == (3, 3, 1, 0)
    assert (summary.end.outcome, recording.count()) == ("completed", 3)


def test_a_file_of_format_version_2_still_opens():
    recording = Recording(VERSION_1.with_name("version_2.ristb"))
    assert recording.header == dataclasses.replace(HEADER, format_version=2)
    assert list(map(facts, recording.captures())) == list(map(facts, version_2_captures()))
    assert recording.summary().is_power


def test_captures_come_back_exactly(path):
    odd = dataclasses.replace(
        capture(3, truth=Truth(scatterers_m=())),
        snapshots=np.asfortranarray(capture(3).snapshots * np.nan),
        flags=("clipped",),
        started_s=None,
    )
    written = [*version_1_captures(), odd]
    record(path, written)
    captures, notices = read(path)
    assert list(map(facts, captures)) == list(map(facts, written))
    assert captures[0].frame is captures[1].frame
    assert notices == []


def test_an_unchanged_frame_is_stored_three_times_only(path):
    record(path, map(capture, range(200)))
    assert [tag for tag, *_ in split(path.read_bytes())].count(b"FRAM") == 3
    assert len({id(item.frame) for item in read(path)[0]}) == 1


def test_a_file_cut_anywhere_gives_every_whole_capture(path):
    sizes = record(path, [capture(0), capture(1, variant=1)])
    data = path.read_bytes()
    header_end = next(split(data))[2]
    for size in reversed(range(len(data))):
        os.truncate(path, size)
        if size < header_end:
            with pytest.raises(InputError, match="cut off" if size else "empty"):
                Recording(path)
        else:
            captures, notices = read(path)
            assert len(captures) == sum(end <= size for end in sizes)
            assert len(notices) == 1
            assert "cut off" in notices[0]


@pytest.mark.parametrize("harm", ["flip", "drop", "insert"])
def test_damage_to_any_record_costs_at_most_its_own_capture(path, harm):
    written = [capture(index, variant) for index, variant in enumerate([0, 0, 0, 1, 2, 2])]
    record(path, written)
    data = path.read_bytes()
    for tag, start, end, body in split(data):
        lost = body["index"] if tag == b"CAPT" else None
        if tag == b"FRAM" and body["id"] == codec.encode_frame(written[3].frame)[0]:
            lost = 3
        for at in (start + 1, start + 9, start + 12, start + 15, start + 17, start + 21, end - 9):
            new = {"flip": [data[at] ^ 0x10], "drop": [], "insert": [data[at] ^ 1, data[at]]}[harm]
            path.write_bytes(data[:at] + bytes(new) + data[at + 1 :])
            captures, notices = read(path)
            assert list(map(facts, captures)) == [facts(c) for c in written if c.index != lost]
            assert notices
            assert Recording(path).header == HEADER


def test_a_wiped_start_loses_only_the_captures_in_it(path):
    sizes = record(path, map(capture, range(70)))
    path.write_bytes(bytes(sizes[9]) + path.read_bytes()[sizes[9] :])
    assert [item.index for item in read(path)[0]] == list(range(10, 70))


@pytest.mark.parametrize("gap", range((1 << 16) - 8, (1 << 16) + 3))
def test_a_marker_is_found_across_search_blocks(path, gap):
    record(path, [capture(0)])
    data = path.read_bytes()
    start = next(start for tag, start, *_ in split(data) if tag == b"CAPT")
    path.write_bytes(data[:start] + bytes(gap) + data[start:])
    assert len(read(path)[0]) == 1


def test_later_tags_and_keys_are_ignored_and_a_run_may_go_on_after_an_end(path):
    record(path, [capture(0)])
    data = path.read_bytes()
    body = next(body for tag, *_, body in split(data) if tag == b"CAPT")
    more = envelope.seal(b"CAPT", codec.pack(body | {"index": 1, "later": 1}))
    path.write_bytes(data + envelope.seal(b"NEW ", b"?") + more)
    summary = Recording(path).summary()
    assert (summary.captures, summary.damaged, summary.end) == (2, 0, None)


@pytest.mark.parametrize(
    "change",
    [
        {"snapshots": {"dtype": "<c16", "shape": [10**6] * 3, "data": b""}},
        {"snapshots": {"dtype": "O", "shape": [1, 1, 1], "data": bytes(8)}},
        {"snapshots": {"dtype": "<c8", "shape": [1, 1, 1], "data": bytes(8)}},
        {"truth": {"position_m": [1, 2]}},
        {"flags": [1]},
        {"index": "0"},
        {"frame": "unknown"},
    ],
)
def test_a_record_that_breaks_the_format_is_skipped(path, change):
    record(path, [capture(0)])
    data = path.read_bytes()
    _, start, _, body = next(item for item in split(data) if item[0] == b"CAPT")
    path.write_bytes(
        data[:start] + envelope.seal(b"CAPT", codec.pack(body | change)) + data[start:]
    )
    captures, (notice,) = read(path)
    assert len(captures) == 1
    assert f"damaged at byte {start:,}" in notice


def test_foreign_newer_and_missing_files(path):
    with pytest.raises(InputError, match="No such file"):
        Recording(path)
    with pytest.raises(InputError, match="not a file"):
        Recording(path.parent)
    path.write_bytes(b"PK\x03\x04" * 100)
    with pytest.raises(InputError, match="not a ristb recording"):
        Recording(path)
    path.write_bytes(envelope.seal(b"HEAD", codec.pack({"format_version": 3})))
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        Recording(path)


def test_the_size_limit_holds_for_writing_and_reading(path, monkeypatch):
    record(path, [capture(0)])
    monkeypatch.setattr(envelope, "MAX_PAYLOAD_BYTES", 700)
    assert read(path)[0] == []
    with pytest.raises(InputError, match="over the limit"):
        record(path.with_name("other"), [capture(0)])


def test_overwriting_needs_force(path):
    path.write_bytes(b"precious")
    with pytest.raises(InputError, match="--force"):
        RecordingWriter(path, HEADER)
    assert path.read_bytes() == b"precious"
    with RecordingWriter(path, HEADER, force=True):
        pass
    assert Recording(path).header == HEADER


@pytest.mark.parametrize(
    ("error", "outcome"), [(KeyboardInterrupt, "interrupted"), (ValueError, "failed")]
)
def test_an_exception_is_recorded_as_the_end(path, error, outcome):
    with pytest.raises(error), RecordingWriter(path, HEADER):
        raise error("why")
    end = Recording(path).summary().end
    assert (end.outcome, end.message) == (outcome, "why")


def test_a_full_disk_says_how_many_captures_are_safe(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with RecordingWriter(path, HEADER) as writer:
        writer.write_capture(capture(0))
        writer.write_capture(capture(1))
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(TestbedError, match=r"No space.*2 captures are safe") as caught:
            writer.write_capture(capture(2))
        writer.end("failed")
    assert caught.value.exit_status == 1
    summary = Recording(path).summary()
    assert (summary.captures, summary.damaged, summary.cut_off) == (2, 0, False)


def test_a_process_that_dies_leaves_its_captures(path):
    script = (
        "import os, sys; from tests.testbed.store.recording.samples import *\n"
        "writer = RecordingWriter(sys.argv[1], HEADER)\n"
        "for index in range(3): writer.write_capture(capture(index))\n"
        "os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, cwd=VERSION_1.parents[4])
    captures, (notice,) = read(path)
    assert len(captures) == 3
    assert "no end record" in notice


def test_two_threads_may_write(path):
    with RecordingWriter(path, HEADER, sync=False) as writer, ThreadPoolExecutor(2) as pool:
        captures = pool.submit(lambda: [writer.write_capture(capture(i, i)) for i in range(100)])
        fixes = pool.submit(lambda: [writer.write_fix(i, {"x": np.float32(i)}) for i in range(100)])
        captures.result(), fixes.result()
        writer.write_event("note", "undecodable \udcff")
    records = list(Recording(path).records())
    assert [item.result["x"] for item in records if isinstance(item, StoredFix)] == list(range(100))
    assert [item.frame for item in read(path)[0]] == [capture(i, i).frame for i in range(100)]
    assert isinstance(records[-2], Event)
