"""Small configs for every driver, and a run with random faults, for tests and benchmarks."""

import random
from collections import Counter

import numpy as np

from estimator import Frame
from testbed import load_config
from testbed.bench.connect import connect
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame
from testbed.runs.loop import Loop

SHORT = {"fixed_slots": 4, "blocks": 6, "slots_per_block": 2}
ANALYSERS = "keysight-pna", "keysight-ena", "copper-mountain", "rs-zna", "rs-znb", "librevna"
SCPI_SURFACE = {"driver": "scpi", "set_command": "PATT {pattern}", "read_query": "PATT?"}


def variant(name, **sections):
    """A shipped config with a short frame, and these keys changed in each section."""
    config = load_config(name)
    data = config.to_dict()
    for section, keys in {"frame": SHORT, **sections}.items():
        data[section] = data.get(section, {}) | keys
    return config.with_data(data)


def every_driver():
    """Config and target by name: the twin, and each driver against its emulator."""
    wired = {
        "remote": variant("paper", bs={"antennas": 4}),
        **{name: variant("lab-vna", analyser={"driver": name}) for name in ANALYSERS},
        "ascii": variant("lab-vna", analyser={"data_format": "ascii"}),
        "openris": variant("lab-vna", surface={"driver": "openris"}),
        "scpi-surface": variant("lab-vna", surface=SCPI_SURFACE),
        "power": variant("lab-power", frame={"blocks": 16}),
        "power-keysight-switched": variant(
            "lab-power",
            signal={"bandwidth_hz": 20e6, "subcarriers": 2},
            bs={"antennas": 2},
            bs_switch={"driver": "keysight", "address": "CHANGE-ME", "ports": [101, 102]},
            generator={"driver": "keysight"},
            spectrum_analyser={"driver": "keysight"},
        ),
        "power-remote": variant("paper", bs={"antennas": 1}, bench={"measures": "power"}),
        "radio": variant("lab-sdr"),
        "radio-without-tags": variant("lab-sdr", radio={"tags": False}),
    }
    return {"twin": (variant("lab-vna"), "twin")} | {k: (v, "twin-wire") for k, v in wired.items()}


def impatient(config, timeout_s):
    """The config with every instrument's timeout cut, so that faults pass quickly."""
    data = config.to_dict()
    for section in data.values():
        if "timeout_s" in section:
            section["timeout_s"] = timeout_s
    if not config.has_hardware:
        data["remote"] = {"address": "tcp://127.0.0.1:1", "timeout_s": timeout_s}
    return config.with_data(data)


def likeness(a, b):
    """The share of `a`'s energy that a multiple of `b` explains."""
    return abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real)


def is_capture(config, snapshots, index, flags=()):
    """Whether these are that capture's snapshots, each in its own slot.

    Only under the flag that says so may a radio's channels have phases of their own.
    """
    frame = build_frame(config, config.run.seed)
    if config.radio is None:
        return np.array_equal(snapshots, make_twin(config, config.run.seed).snapshots(index, frame))
    # A radio adds its own noise, so each slot is held to the noise-free twin within that.
    clean = make_twin(config, config.run.seed, noise=False).snapshots(index, frame)
    if "radio_restarted" in flags:
        clean = _with_fitted_channels(config, frame, snapshots, index)
    errors = abs(snapshots - clean * np.vdot(clean, snapshots) / np.vdot(clean, clean)) ** 2
    return errors.mean((1, 2)).max() < 0.2 * np.mean(abs(snapshots) ** 2)


def _with_fitted_channels(config, frame, snapshots, index):
    """The noise-free twin's snapshots, with the best gain for each pair of antennas."""
    twin = make_twin(config, config.run.seed, noise=False)
    parts = []
    for antenna, pilot in enumerate(np.eye(config.ms.antennas, dtype=complex)):
        alone = Frame(np.tile(pilot, (frame.slots, 1)), frame.profiles, frame.frequencies_hz)
        parts.append(twin.snapshots(index, alone) * frame.pilots[:, antenna, None, None])
    basis, fitted = np.stack(parts, axis=-1), np.empty_like(snapshots)
    for antenna in range(config.bs.antennas):
        columns = basis[:, :, antenna].reshape(-1, len(parts))
        gains = np.linalg.lstsq(columns, snapshots[:, :, antenna].ravel(), rcond=None)[0]
        fitted[:, :, antenna] = basis[:, :, antenna] @ gains
    return fitted


def run_with_faults(config, record, per_capture, seed, counts: Counter):
    """Results over the wire while emulators are delayed, dropped and restarted at random."""
    rng = random.Random(seed)
    with connect(config, "twin-wire") as bench:
        measure = bench.measure

        def troubled(slot):
            if rng.random() < per_capture / config.frame.slots:
                emulator = bench.emulators[rng.choice(sorted(bench.emulators))]
                fault = rng.choice(("delay", "drop", "restart"))
                counts[fault] += 1
                if fault == "restart":
                    emulator.stop()
                    emulator.start()
                else:
                    emulator.inject(fault)
            return measure(slot)

        bench.measure = troubled
        loop = Loop(config, record=record, on_notice=lambda _: counts.update(["reconnect"]))
        yield from loop.results(bench)
