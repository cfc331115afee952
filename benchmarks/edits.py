"""What is left of the `lab-vna` twin's calibration after its config is edited.

Run: python -m benchmarks.edits
"""

from functools import partial

import testbed
from benchmarks import places, reporting

CAPTURES = 5
EDITS = {
    "none": [],
    "MS moved": ["twin.position_m=[2.2, 0.6, 1.7]"],
    "Hadamard profiles": ["frame.profiles=hadamard"],
    "MS's spacing": ["ms.spacing_m=0.025"],
    "BS moved 0.1 m": ["bs.position_m=[1.7, -1.2, 1.5]"],
    "BS moved 1 m and turned": ["bs.position_m=[2.2, -0.5, 1.9]", "bs.axis=[0, 1, 0]"],
    "surface moved 0.5 m": ["ris.position_m=[0, 0.4, 1.8]"],
    "surface turned 17 degrees": ["ris.normal=[1, 0.3, 0]"],
    "carrier 100 MHz higher": ["signal.carrier_hz=5.63e9"],
    "band 600 MHz wide": ["signal.bandwidth_hz=600e6"],
}


def row(name: str, overrides: list[str]) -> list[str]:
    config = testbed.load_config("lab-vna", overrides)
    run = partial(testbed.run, config, captures=CAPTURES, target="twin", on_notice=places.unsaid)
    without, carried = list(run(calibration=False)), list(run())
    rmses_m = (places.rms([*map(places.error_m, each)]) for each in (without, carried))
    statuses = places.statuses(each.fix.status for each in carried)
    return [name, *(f"{1e3 * each:,.1f}" for each in rmses_m), statuses]


def main() -> None:
    header = "Edit", "RMSE without it, mm", "Carried over, mm", places.STATUSES
    reporting.table(header, [row(*each) for each in EDITS.items()])


if __name__ == "__main__":
    main()
