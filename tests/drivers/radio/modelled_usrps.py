"""The shipped flowgraph with a channel model in place of the USRPs. GNU Radio's Python runs it.

MS antenna m reaches BS antenna b with the gain 0.01 j^(m b), 7 + 2 b samples after the reference.
"""

import queue
import runpy
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr

flowgraph = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "usrp_flowgraph.py"))
options = flowgraph["parser"]().parse_args()
windows, bursts = queue.Queue(), queue.Queue()


class Transmitter(gr.sync_block):
    """Sends what lies between tx_sob and tx_eob, at its tx_time."""

    def __init__(self):
        super().__init__("transmitter", [np.complex64] * options.tx_channels, None)
        self.pieces, self.when = [], None

    def work(self, inputs, outputs):
        count, first = len(inputs[0]), self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, count)
        ends = [tag.offset - first + 1 for tag in tags if str(tag.key) == "tx_eob"]
        count = min(ends, default=count)
        for tag in tags:
            if str(tag.key) == "tx_time" and tag.offset == first:
                self.when = pmt.to_python(tag.value)
        self.pieces.append(np.array([each[:count] for each in inputs]))
        if ends:
            bursts.put((self.when, np.hstack(self.pieces)))
            self.pieces, self.when = [], None
        return count


class Receiver(gr.sync_block):
    def __init__(self):
        super().__init__("receiver", None, [np.complex64] * options.rx_channels)
        self.left = np.zeros((options.rx_channels, 0))
        self.random = np.random.default_rng(1)

    def work(self, inputs, outputs):
        if not self.left.size:
            try:
                when, sent = bursts.get(timeout=0.02)
            except queue.Empty:
                return 0
            asked, count = windows.get()
            self.left = self.channel(sent * (when == asked), count)
            for key, value in {
                "rx_time": pmt.make_tuple(pmt.from_uint64(asked[0]), pmt.from_double(asked[1])),
                "rx_rate": pmt.from_double(options.rate),
                "rx_freq": pmt.from_double(options.centre),
                "other": pmt.to_pmt({"a": [1, 2**40, 1j, None, True], "b": np.ones(3, "f4")}),
            }.items():
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        count = min(len(outputs[0]), self.left.shape[1])
        for output, row in zip(outputs, self.left, strict=True):
            output[:count] = row[:count]
        self.left = self.left[:, count:]
        return count

    def channel(self, sent, count):
        sent = np.pad(sent, ((0, 0), (0, count - sent.shape[1])))
        rows = [np.roll(0.01 * 1j ** (np.arange(len(sent)) * b) @ sent, 7 + 2 * b) for b in (0, 1)]
        if options.rx_channels == 3:
            turning = np.exp(2j * np.pi * (20e3 / options.rate * np.arange(count) + 0.3))
            rows = np.roll([*rows, sent[0]], self.random.integers(500), axis=1) * turning
        return np.array(rows) + 1e-6 * self.random.standard_normal((len(rows), count)) + 1e-3


class ModelledUsrps:
    sink, source = Transmitter(), Receiver()
    now_s = staticmethod(time.monotonic)

    def listen(self, seconds, fraction, count):
        windows.put(((seconds, fraction), count))


flowgraph["run"](options, ModelledUsrps())
