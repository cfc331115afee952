"""The suite's own time for each slot over loopback: drivers, checks, the loop and the recording.

Run: python -m benchmarks.overhead [--captures N]

The emulators share the process, so wall time includes their work and the twin's. The suite's own
share is the processor time of the thread that acquires and records.
"""

import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks import reporting
from drivers.radio.burst import Mark
from drivers.radio.modem import Modem
from testbed import Config, load_config
from testbed.bench.connect import connect
from testbed.bench.radio import burst_format
from testbed.bench.session import Order
from testbed.runs.frames.schedule import build_frame
from testbed.runs.loop import Loop


def modem_ms(config: Config) -> float:
    """The part of a radio's slot that is signal processing: making, finding and demodulating."""
    form = burst_format(config)
    modem, pilot, times_s = Modem(form), build_frame(config, 0).pilots[0], []
    for slot in range(200):
        started_s = time.thread_time()
        burst = form.waveform(mark := Mark(0, slot), pilot)
        received = burst[:, :1].repeat(form.rx_channels, axis=1)
        modem.demodulate(received, mark, modem.find(received, mark))
        times_s.append(time.thread_time() - started_s)
    return 1e3 * median(times_s)


def per_slot_ms(config: Config, record: Path) -> tuple[float, float]:
    """The acquiring thread's processor time, and the wall time, between slots."""
    frame, own_s, wall_s = build_frame(config, config.run.seed), [], []
    with connect(config, "twin-wire") as bench:
        measure = bench.measure

        def timed(slot):
            if slot.index == 0:
                own_s.append(time.thread_time())
            return measure(slot)

        bench.measure = timed
        # In step, so that the estimator does not compete for the interpreter.
        loop = Loop(config, record=record, plan=lambda index, _: Order(index, frame))
        wall_s = [each.capture.ended_s - each.capture.started_s for each in loop.results(bench)]
    own = median(end - start for start, end in pairwise(own_s))
    return 1e3 * own / frame.slots, 1e3 * median(wall_s) / frame.slots


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--captures", type=lambda text: reporting.at_least(2, text), default=30)
    captures = reporting.announced(parser).captures
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in "paper", "lab-vna", "lab-sdr":
            config = load_config(name, [f"run.captures={captures}"])
            own, wall = per_slot_ms(config, Path(folder) / f"{name}.ristb")
            rows.append([f"`{name}`", f"{own:.2f}", f"{wall:.2f}", f"{own / wall:.2f}"])
    reporting.table(["Config", "Own, ms a slot", "Wall, with emulators and twin", "Ratio"], rows)
    print(f"The modem alone takes {modem_ms(load_config('lab-sdr')):.2f} ms of a `lab-sdr` slot.")


if __name__ == "__main__":
    main()
