import gzip
import hashlib
import json
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from drivers.radio.burst import Mark
from testbed.bench.radio import burst_format
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from testbed.tools.exchange import export_captures

SMALL = ["frame.fixed_slots=0", "frame.blocks=2", "frame.slots_per_block=2", "ms.antennas=2"]
CHANNEL = np.array([[0.5, 0.2j], [-0.3j, 0.4]])  # (MS antennas, BS antennas)
WHOLE = [Mark(capture, slot) for capture in range(2) for slot in range(4)]


class Air:
    """Bursts through `CHANNEL`. An attempt that is followed by another meets a wrong one."""

    def __init__(self, timing="reference"):
        self.config = load_config("lab-sdr", [*SMALL, f"radio.timing={timing}"])
        self.form, self.frame = burst_format(self.config), build_frame(self.config, 5)
        self.expected = np.repeat((self.frame.pilots @ CHANNEL)[:, None], 64, axis=1)

    def samples(self, marks):
        pieces = []
        for mark in marks:
            sent = self.form.waveform(mark, self.frame.pilots[mark.slot])
            sign = -1 if Mark(mark.capture, mark.slot, mark.attempt + 1) in marks else 1
            pieces.append(np.c_[sign * sent @ CHANNEL, sent[:, 0]][:, : self.form.rx_channels])
        values = np.concatenate(pieces).view(float)
        return values + np.random.default_rng(0).normal(0, 2e-5, values.shape)

    def save(self, values, datatype="cf32_le", dtype="<f4", captures=(), **keys):
        if (dtype := np.dtype(dtype)).kind != "f":
            values = np.round((values + (dtype.kind == "u")) * 2 ** (8 * dtype.itemsize - 1))
        values.astype(dtype).tofile("a.sigmf-data")
        keys = {"datatype": datatype, "num_channels": self.form.rx_channels, **keys}
        meta = {"global": {f"core:{k}": v for k, v in keys.items()}, "captures": captures}
        Path("a.sigmf-meta").write_text(json.dumps(meta), "utf-8-sig")


@pytest.mark.parametrize(
    ("datatype", "dtype", "gain", "error"),
    [
        ("cf32_le", "<f4", 1, 0.01),
        ("cf64_be", ">f8", 1, 0.01),
        ("ci16_le", "<i2", 1, 0.01),
        ("cu8", "u1", 8, 0.1),
    ],
)
def test_every_datatype(bring, datatype, dtype, gain, error):
    air = Air()
    air.save(gain * air.samples(WHOLE), datatype, dtype)
    captures = bring("a.sigmf-meta", config=air.config, seed=5)
    assert [(c.frame, c.flags) for c in captures] == [(air.frame, ())] * 2
    np.testing.assert_allclose(captures[1].snapshots, air.expected, atol=error)


@pytest.mark.parametrize("source", ["a", "a.sigmf-data", ".", "b.sigmf"])
def test_what_the_sigmf_library_writes(bring, source):
    air = Air()
    air.samples(WHOLE[:4]).astype("<f4").tofile("a.sigmf-data")
    keys = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 100e6}
    recording = sigmf.SigMFFile(data_file="a.sigmf-data", global_info=keys)
    recording.add_capture(0, {"core:frequency": air.form.centre_hz})
    recording.tofile("a.sigmf-meta")
    recording.archive("b.sigmf")
    (capture,) = bring(source, config=air.config, seed=5)
    np.testing.assert_allclose(capture.snapshots, air.expected, atol=0.01)
    assert bring.notices == []


def test_retries_gaps_and_a_cut(bring):
    air = Air()
    marks = [*WHOLE[:2], Mark(0, 1, 1), *WHOLE[2:5], *WHOLE[6:]]
    air.save(air.samples(marks))
    data = Path("a.sigmf-data")
    data.write_bytes(data.read_bytes()[: -12 * air.form.length - 5])
    whole, partial = bring("a", config=air.config, seed=5)
    np.testing.assert_allclose(whole.snapshots, air.expected, atol=0.01)
    np.testing.assert_allclose(partial.snapshots, air.expected[[0, 2]], atol=0.01)
    np.testing.assert_array_equal(partial.frame.profiles, air.frame.profiles[[0, 2]])
    assert (whole.flags, partial.flags) == ((), ("missing_slots",))
    assert "cut off" in bring.notices[0]
    assert export_captures("out.ristb", "out.npz") == 1


def test_shared_timing_needs_the_sample_clock(bring):
    air = Air("shared")
    samples = air.samples(WHOLE[:4])[30:]
    air.save(samples)
    with pytest.raises(InputError, match="--start-sample"):
        bring("a", config=air.config)
    (stated,) = bring("a", config=air.config, seed=5, start_sample=30)
    gap = air.form.length - 40  # 20 samples are lost between two bursts
    starts = [(0, 30), (gap, gap + 50)]
    segments = [{"core:sample_start": a, "core:global_index": b} for a, b in starts]
    air.save(np.delete(samples, np.s_[gap : gap + 20], axis=0), captures=segments)
    for capture in stated, *bring("a", config=air.config, seed=5):
        np.testing.assert_allclose(capture.snapshots, air.expected, atol=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"datatype": "rf32_le"}, "complex type"),
        ({"datatype": "cf32_be"}, "no usable burst"),
        ({"num_channels": 2}, "needs 3"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"sample_rate": 50e6}, "radio.sample_rate_hz"),
        ({"captures": [{"core:frequency": 2.4e9}]}, "signal.carrier_hz"),
        ({"dataset": "other.bin"}, "never opened"),
    ],
)
def test_another_recording_is_refused(bring, keys, message):
    air = Air()
    air.save(air.samples(WHOLE[:1]), **keys)
    if "dataset" in keys:
        Path("a.sigmf-data").rename("other.bin")
    with pytest.raises(InputError, match=message):
        bring("a.sigmf-meta", config=air.config)


def test_the_checksum_is_checked(bring):
    air = Air()
    samples = air.samples(WHOLE[:4])
    digest = hashlib.sha512(samples.astype("<f4").tobytes()).hexdigest()
    air.save(samples, sha512=digest.upper())
    assert (len(bring("a", config=air.config, seed=5)), bring.notices) == (1, [])
    data = Path("a.sigmf-data")
    data.write_bytes(data.read_bytes()[:-5])
    bring("a", config=air.config, seed=5)
    assert "sha512 does not match what is left" in bring.notices[0]
    samples[0, 0] = 0.001
    air.save(samples, sha512=digest)
    with pytest.raises(InputError, match="sha512 does not match the samples"):
        bring("a", config=air.config, seed=5)


def test_an_archives_crc_is_checked_and_a_cut_is_not_fatal(bring):
    air = Air()
    air.save(air.samples(WHOLE[:4]))
    with tarfile.open("b.sigmf", "w") as tar, zipfile.ZipFile("b.sigmf.zip", "w") as archive:
        for name in "a.sigmf-meta", "a.sigmf-data":
            tar.add(name)
            archive.write(name)
    packed = gzip.compress(Path("b.sigmf").read_bytes(), 0)
    Path("b.sigmf.gz").write_bytes(packed[:-4])
    assert bring("b.sigmf.gz", config=air.config, seed=5)[0].flags == ()
    assert "cut off" in bring.notices[0]
    for name, data in ("b.sigmf.gz", packed), ("b.sigmf.zip", Path("b.sigmf.zip").read_bytes()):
        at = len(data) // 2
        Path(name).write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        with pytest.raises(InputError, match=r"checksum does not match.*CRC"):
            bring(name, config=air.config, seed=5)


@pytest.mark.parametrize(
    ("timing", "lost", "digits", "error_ns", "index", "slots", "notice"),
    [
        ("shared", 0, 9, 0, False, 4, None),
        ("shared", 2, 9, 0, False, 4, "gap of 2 samples"),
        ("shared", 20, 8, 0, True, 4, "gap of 20 samples"),
        ("shared", 0, 3, 0, False, 4, "too coarse"),
        ("shared", 20, 7, 0, False, 1, "cannot be timed"),
        ("shared", 20, 9, 4, False, 1, "cannot be timed"),
        ("reference", 20, 9, 4, False, 4, "gap of about 20.4 samples"),
    ],
)
def test_time_stamps_show_a_gap(bring, timing, lost, digits, error_ns, index, slots, notice):
    air = Air(timing)
    gap = air.form.length - 10
    decimals = f"{10 * (gap + lost) + error_ns:09}"[:digits]  # a sample lasts 10 ns
    segments = [
        {"core:datetime": "2026-01-05T11:00:00+01:00"}
        | ({"core:global_index": 0} if index else {}),
        {"core:datetime": f"2026-01-05T10:00:00.{decimals}Z", "core:sample_start": gap},
    ]
    air.save(np.delete(air.samples(WHOLE[:4]), np.s_[gap : gap + lost], 0), captures=segments)
    (capture,) = bring("a", config=air.config, seed=5, start_sample=None if index else 0)
    np.testing.assert_allclose(capture.snapshots, air.expected[:slots], atol=0.01)
    assert notice in bring.notices[0] if notice else not bring.notices
    assert "delay_s" not in "".join(bring.notices)
