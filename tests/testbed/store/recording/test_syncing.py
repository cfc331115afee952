"""A power cut cannot be staged, so these watch what the system is asked to put on the disk."""

import os
import sys

import pytest

from testbed.store.recording import RecordingWriter
from tests.testbed.store.recording.samples import HEADER, capture


@pytest.fixture
def synced(monkeypatch):
    """The size of each file or folder at its last fsync, by inode."""
    sizes = {}

    def fsync(descriptor):
        status = os.fstat(descriptor)
        sizes[status.st_ino] = status.st_size

    monkeypatch.setattr(os, "fsync", fsync)
    return sizes


def test_the_header_each_capture_and_the_end_are_synced_whole(tmp_path, synced):
    path = tmp_path / "run.ristb"

    def unsynced_bytes():
        return path.stat().st_size - synced[path.stat().st_ino]

    with RecordingWriter(path, HEADER) as writer:
        assert unsynced_bytes() == 0
        for index in range(2):
            writer.write_capture(capture(index))
            assert unsynced_bytes() == 0
            writer.write_fix(index, {"status": "no_fix"})
    assert unsynced_bytes() == 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder")
def test_a_new_files_name_is_synced_before_its_first_capture(tmp_path, synced):
    with RecordingWriter(tmp_path / "run.ristb", HEADER):
        assert tmp_path.stat().st_ino in synced
