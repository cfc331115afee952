import itertools

import numpy as np
import pytest

from testbed.errors import InputError
from tests.testbed.store.recording.samples import frame, ramp

NAMES = np.array(["captures", "slots", "subcarriers", "antennas"])


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::4])
def test_the_only_order_that_fits_is_taken(bring, order):
    np.savez("in.npz", snapshots=ramp(7, 4, 5, 2).transpose(order), **vars(frame()))
    np.testing.assert_array_equal([c.snapshots for c in bring("in.npz")], ramp(7, 4, 5, 2))
    assert len(bring.notices) == (order != (0, 1, 2, 3))


def test_equal_lengths_are_asked_about_unless_the_format_fits(bring):
    snapshots, order = ramp(4, 4, 5, 2), [2, 1, 0, 3]
    np.savez("in.npz", snapshots=snapshots, **vars(frame()))
    np.testing.assert_array_equal([c.snapshots for c in bring("in.npz")], snapshots)
    np.savez("in.npz", snapshots=snapshots.transpose(order), **vars(frame()))
    with pytest.raises(InputError, match="--axes snapshots=subcarriers,slots,captures,antennas"):
        bring("in.npz")
    captures = bring("in.npz", axes=[",".join(NAMES[order])])
    np.testing.assert_array_equal([c.snapshots for c in captures], snapshots)


def test_a_stated_order_beats_the_formats(bring):
    np.savez("in.npz", snapshots=ramp(4, 4, 5, 2), **vars(frame()))
    captures = bring("in.npz", axes=["snapshots=slots,captures,subcarriers,antennas"])
    np.testing.assert_array_equal(captures[1].snapshots, ramp(4, 4, 5, 2)[:, 1])


def test_one_capture_needs_no_axis_and_one_antenna_no_pilots(bring):
    values = vars(frame()) | {"snapshots": ramp(4, 5, 2), "truth_position_m": [1, 2, 3]}
    del values["pilots"]
    np.savez("in.npz", **values)
    (capture,) = bring("in.npz")
    assert (capture.truth.position_m, capture.frame.pilots.tolist()) == ((1, 2, 3), [[1]] * 4)
    with pytest.raises(InputError, match="lacks pilots"):
        bring("in.npz", ["ms.antennas=2"])


def test_antennas_never_pass_for_captures(bring):
    np.savez("in.npz", snapshots=ramp(1, 4, 5, 2), **vars(frame()))
    with pytest.raises(InputError, match=r"2 BS antennas, but bs\.antennas is 1"):
        bring("in.npz", ["bs.antennas=1"])


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"axes": ["slots,slots"]}, "each once"),
        ({"axes": ["data=slots"]}, "Choose from"),
        ({"axes": ["slots"]}, "a name for each"),
        ({"parameter": ["S21"]}, "--parameter does not apply"),
        ({"scan": "up"}, "rows, columns"),
    ],
)
def test_bad_flags(bring, hints, message):
    np.savez("in.npz", snapshots=ramp(7, 4, 5, 2), **vars(frame()))
    with pytest.raises(InputError, match=message):
        bring("in.npz", **hints)
