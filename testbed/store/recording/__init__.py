"""Append-only files of checksummed records; see docs/reference/recording-format.md."""

from testbed.store.recording.reader import Recording, Summary
from testbed.store.recording.records import Damage, End, Event, Header, Outcome, Record, StoredFix
from testbed.store.recording.writer import RecordingWriter

__all__ = [
    "Damage",
    "End",
    "Event",
    "Header",
    "Outcome",
    "Record",
    "Recording",
    "RecordingWriter",
    "StoredFix",
    "Summary",
]
