from testbed.formats.sweeps.reader import SweepValues, read_sweep


def read_values(path, notify=lambda _: None):
    """By name, the frequencies and the values of each of a file's traces."""
    traces, values = read_sweep(path), SweepValues([[path]], notify)
    return {name: values.of(path, traces, name) for name in traces}
