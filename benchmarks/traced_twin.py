"""The twin of a traced site beside captures that were made from the same paths elsewhere.

Run: python -m benchmarks.traced_twin PATHS.npz CAPTURES.npz

CAPTURES.npz is in the exchange format, with its truth and with its config CAPTURES.toml. The twin
stands at the same places and sends the same frame, with 20 dB at each place as the captures have.
"""

import math
from pathlib import Path

import numpy as np

import testbed
from benchmarks import places, reporting
from estimator import Frame
from testbed.bench.twin import make_twin
from testbed.results.capture import Capture
from testbed.runs.estimation.locator import Locator

SNR_DB = 20


def fitted_snr_db(measured: np.ndarray, signal: np.ndarray, background: np.ndarray) -> float:
    """The twin's signal over all that it leaves unexplained. Only the signal's phase is fitted."""
    rest = measured - background
    turned = signal * np.exp(1j * np.angle(np.vdot(signal, rest)))
    return 20 * math.log10(np.linalg.norm(signal) / np.linalg.norm(rest - turned))


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("paths", type=Path)
    parser.add_argument("captures", type=Path)
    given = reporting.announced(parser)
    data = dict(np.load(given.captures))
    frequencies_hz, count = data["frequencies_hz"], len(data["frequencies_hz"])
    frame = Frame(frequencies_hz=frequencies_hz, pilots=data["pilots"], profiles=data["profiles"])
    opposite = Frame(frequencies_hz=frequencies_hz, pilots=frame.pilots, profiles=-frame.profiles)
    site = testbed.load_config(
        given.captures.with_suffix(".toml"),
        [
            f"signal.carrier_hz={frequencies_hz[count // 2]}",
            f"signal.bandwidth_hz={(frequencies_hz[1] - frequencies_hz[0]) * count}",
            f"signal.subcarriers={count}",
            f"twin.traced={given.paths}",
            f"twin.snr_db={SNR_DB}",
        ],
    )
    locator, snrs_db = Locator(site), []
    errors_m: dict[str, list[float]] = {"the captures": [], "the twin": []}
    for index, place_m in enumerate(data["truth_position_m"].tolist()):
        pose = [f"twin.position_m={place_m}"]
        if "truth_orientation_deg" in data:
            pose.append(f"twin.orientation_deg={data['truth_orientation_deg'][index].tolist()}")
        config, theirs = site.with_data(site.to_dict(), pose), data["snapshots"][index]
        twin, clean = (make_twin(config, 0, frequencies_hz, noise) for noise in (True, False))
        plus, minus = clean.snapshots(index, frame), clean.snapshots(index, opposite)
        snrs_db.append(fitted_snr_db(theirs, (plus - minus) / 2, (plus + minus) / 2))
        for name, snapshots in zip(errors_m, (theirs, twin.snapshots(index, frame)), strict=True):
            capture = Capture(index, frame, snapshots.astype(complex), truth=twin.truth(index))
            errors_m[name].append(places.error_m(locator.locate(capture)))
    medians_m = [places.percentile(each, 50) for each in errors_m.values()]
    row = [*(f"{1e3 * each:.2f}" for each in medians_m), f"{medians_m[1] / medians_m[0]:.2f}"]
    reporting.table([*(f"Median error on {name}, mm" for name in errors_m), "Ratio"], [row])
    print(f"The twin explains the captures to {min(snrs_db):.1f} to {max(snrs_db):.1f} dB.")


if __name__ == "__main__":
    main()
