"""A key that is set with `--set` or `overrides`, or that a study sweeps, takes effect or gets a
notice that says what to use instead. Keys in a file get none, since one file serves every command.

The column "Affects" gives a key's commands. `check` on a recording counts as `replay` with the
limits, and `import` stores its keys for the commands that follow. A key also has no effect:
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from drivers.wiring import steps_of
from testbed.config.model import Sections
from testbed.config.scopes import AIMING, LOCATING, MEASURING, ON_A_BENCH, scope_of
from testbed.text.terminal import printable


@dataclass(frozen=True)
class Use:
    """What a command does with a config.

    Attributes:
        target: "auto", "twin" or "twin-wire", or "data" for a recording or an import.
        is_power: whether the data hold power alone; a bench's config says that itself.
        unused: keys or tables that the command's other arguments leave out, each with its advice.
        used: keys that those arguments put to use, whatever `IDLE` says.
    """

    command: str
    config: Sections
    target: str = "auto"
    is_power: bool = False
    unused: Mapping[str, str] = field(default_factory=dict)
    used: str = ""

    @property
    def on_hardware(self) -> bool:
        return self.target == "auto" and self.config.has_hardware and self.command in ON_A_BENCH

    @property
    def on_plain_twin(self) -> bool:
        return not self.on_hardware and self.target in ("auto", "twin")

    @property
    def lacks_phase(self) -> bool:
        return self.is_power if self.target == "data" else self.config.measures_power

    def has(self, *keys: str) -> bool:
        """Whether any of these dotted keys has a value that is not empty, zero or false."""
        pairs = (key.split(".") for key in keys)
        return any(getattr(getattr(self.config, table), name, None) for table, name in pairs)


class Idle(NamedTuple):
    """The `keys`, or whole tables, have no effect `where` a use `applies`, apart from `but`."""

    keys: str
    where: str
    applies: Callable[[Use], object]
    advice: str
    but: str = ""


def _lacking(keys: str, *needed: str) -> Idle:
    others = " or ".join(needed)
    return Idle(keys, f"without {others}", lambda use: not use.has(*needed), "Set that too.")


_INSTRUMENTS = "surface analyser generator spectrum_analyser bs_switch ms_switch"

IDLE = (
    Idle(
        "twin",
        "on hardware",
        lambda use: use.on_hardware and use.command != "doctor",
        "Add --twin to simulate.",
    ),
    Idle(
        "twin",
        "on hardware, where only the twin's scene is used to judge the frame",
        lambda use: use.on_hardware,
        "Add --twin to simulate.",
        but="twin.position_m twin.orientation_deg twin.scatterers twin.places",
    ),
    Idle(
        f"{_INSTRUMENTS} radio remote bench.driver bench.options bench.retries",
        "on the twin, which has no instruments",
        lambda use: use.on_plain_twin,
        "[twin] sets its noise and its flaws, and `ristb run --twin-wire` rehearses the drivers.",
        but="generator.power_dbm spectrum_analyser.resolution_bandwidth_hz ms_switch.driver",
    ),
    Idle(
        "generator.power_dbm",
        "on a twin with twin.transmit_power_dbm",
        lambda use: use.on_plain_twin and use.has("twin.transmit_power_dbm"),
        "Set that key.",
    ),
    Idle(
        "spectrum_analyser.resolution_bandwidth_hz",
        "on a twin with twin.snr_db",
        lambda use: use.on_plain_twin and use.config.twin and use.config.twin.snr_db is not None,
        "Set that key, or twin.transmit_power_dbm.",
    ),
    Idle(
        " ".join(f"{name}.address {name}.options" for name in _INSTRUMENTS.split())
        + " surface.settle_s generator.settle_s bs_switch.settle_s ms_switch.settle_s"
        " remote.address radio.rx_address radio.tx_address bench.driver bench.options",
        "against emulators, which stand in for the devices",
        lambda use: use.target == "twin-wire",
        "It counts on hardware.",
    ),
    Idle(
        "bench.max_power_dbm",
        "without an [analyser], a [generator] or a [radio]",
        lambda use: not (use.config.analyser or use.config.generator or use.config.radio),
        "Set it where the source is configured.",
    ),
    Idle(
        "ris.wiring",
        "on a twin that is wired as this key says",
        lambda use: (
            use.on_plain_twin
            and not ((twin := use.config.twin) and twin.elements and steps_of(twin.elements.wiring))
        ),
        "twin.elements.wiring miswires it.",
    ),
    Idle(
        "bs ms ris run.seed",
        "on served hardware",
        lambda use: use.command == "serve" and use.on_hardware,
        "Set it for the client.",
        but="bs.antennas bs.rows bs.columns bs.antenna_offsets_m ms.antennas ris.rows ris.columns "
        "ris.phase_bits",
    ),
    Idle(
        "twin.calibration",
        "where nothing is calibrated",
        lambda use: use.command in ("bounds", "serve"),
        "It is for fixes, as in `ristb run`.",
    ),
    Idle(
        "twin.adc twin.elements twin.bs_channels twin.ms_channels twin.oscillator twin.mounting "
        "twin.cable_delay_s twin.clock_offset_s twin.clock_spread_s",
        "on the bounds, which are those of a bench without flaws",
        lambda use: use.command == "bounds",
        "`ristb study` shows what a flaw costs.",
    ),
    Idle(
        "twin.background twin.hardware_seed",
        "on the bounds of coherent captures",
        lambda use: use.command == "bounds" and not use.lacks_phase,
        'estimator.background = "static" shows what its removal costs.',
    ),
    Idle(
        "twin.wavefront",
        "on the bounds in free space",
        lambda use: use.command == "bounds" and not use.has("twin.room", "twin.traced"),
        "They are those of estimator.wavefront.",
    ),
    Idle(
        "twin.cable_delay_s twin.clock_offset_s twin.clock_spread_s twin.oscillator",
        "on power alone, which a common delay or phase leaves as it is",
        lambda use: use.lacks_phase,
        "Use a bench that measures phase.",
    ),
    Idle(
        "bench.measures",
        "with instruments, which measure what they can",
        lambda use: use.config.surface,
        "Choose between [analyser] and [spectrum_analyser].",
    ),
    Idle(
        "ms.rotation",
        "where nothing is located, unless it turns a twin's MS",
        lambda use: (
            use.command in (*AIMING, "serve")
            and (use.on_hardware or use.config.ms.rotation == "none")
        ),
        "It is for fixes and bounds, as in `ristb run`.",
    ),
    Idle(
        "estimator",
        "on your own estimator",
        lambda use: use.config.estimator.is_own and use.command in LOCATING,
        "Of [estimator], only estimator.band_hz reaches it.",
        but="estimator.method estimator.band_hz",
    ),
    Idle(
        "estimator.method",
        "on power alone, which has one built-in estimator",
        lambda use: use.lacks_phase and not use.config.estimator.is_own,
        "Only your own class, with estimate_power, replaces it.",
    ),
    Idle(
        "estimator.scatterers estimator.orientation_prior_deg estimator.background estimator.clock",
        "on power alone, which shows no delays, scatterers or orientation",
        lambda use: use.lacks_phase,
        "Its estimator always fits a background, and takes estimator.wavefront, estimator.band_hz "
        "and estimator.false_alarm_rate.",
    ),
    Idle(
        "estimator.false_alarm_rate",
        'under estimator.method = "paper", which detects nothing',
        lambda use: use.config.estimator.method == "paper" and not use.lacks_phase,
        "estimator.scatterers gives it the number of paths.",
    ),
    Idle(
        "ms.spacing_m estimator.orientation_prior_deg frame.pilots",
        "with one MS antenna",
        lambda use: use.config.ms.antennas == 1,
        "Raise ms.antennas.",
    ),
    Idle(
        "ms.rotation",
        "with one MS antenna or power alone, where no orientation is found",
        lambda use: (
            use.config.ms.rotation != "none" and (use.config.ms.antennas == 1 or use.lacks_phase)
        ),
        "Raise ms.antennas, on a bench that measures phase.",
    ),
    Idle(
        "bs.spacing_m bs.axis",
        "with one BS antenna",
        lambda use: use.config.bs.antennas == 1,
        "Raise bs.antennas.",
    ),
    Idle(
        "estimator.orientation_prior_deg",
        'unless ms.rotation is "2d" or "1d"',
        lambda use: use.config.ms.rotation == "none",
        "Set that too.",
    ),
    Idle(
        "track.interval_s",
        "where there is neither a track nor a walk",
        lambda use: (
            (use.command == "calibrate" or use.command in set(MEASURING) - {"run", "check"})
            and (use.target == "data" or not use.has("twin.waypoints", "twin.blockers"))
        ),
        "A track is made by `ristb run` and `ristb replay`.",
    ),
    Idle(
        "frame.beam_azimuth_deg frame.beam_elevation_deg",
        'unless frame.profiles is "beams"',
        lambda use: use.config.frame and use.config.frame.profiles != "beams",
        "Set that too.",
    ),
    Idle(
        "frame.profile_unit frame.first_element frame.scan frame.axes frame.profiles_sha256",
        "unless frame.profiles names a file",
        lambda use: use.config.frame and not use.config.frame.book_name,
        "For a surface's order of elements, set ris.wiring.",
    ),
    Idle(
        "twin.snr_db twin.noise_density_dbm_hz",
        "with twin.noise = false",
        lambda use: not use.has("twin.noise", "twin.adc"),
        "Set that to true.",
    ),
    Idle(
        "twin.noise_density_dbm_hz",
        "without twin.transmit_power_dbm",
        lambda use: use.config.twin and use.config.twin.transmit_power_dbm is None,
        "Set that too, or twin.snr_db.",
    ),
    Idle(
        "twin.oscillator.slot_s",
        "with twin.slot_s",
        lambda use: use.has("twin.slot_s"),
        "Set that key.",
    ),
    Idle(
        "twin.sweep_s",
        "with a radio, which takes all subcarriers at once",
        lambda use: use.config.radio,
        "An [analyser] sweeps.",
    ),
    _lacking("twin.sweep_s", "twin.slot_s"),
    _lacking("twin.speed_m_s twin.loop", "twin.waypoints"),
    _lacking("twin.captures_per_place", "twin.places", "twin.traced"),
    _lacking("twin.traced_sha256", "twin.traced"),
    _lacking(
        "twin.hardware_seed",
        *("twin.elements", "twin.bs_channels", "twin.ms_channels", "twin.background"),
    ),
    _lacking("bench.options", "bench.driver"),
)


def replaced_by(**flags: object) -> dict[str, str]:
    """`Use.unused` for those of the flags --captures, --seed, --trials, --method and --calibration
    that have a value."""
    keys = {
        "captures": "run.captures",
        "seed": "run.seed",
        "trials": "study.trials",
        "method": "study.method estimator.method",
        "calibration": "twin.calibration",
    }
    return {
        key: f"The choice of {name} among the command's own arguments takes its place."
        for name, value in flags.items()
        if value is not None
        for key in keys[name].split()
    }


def tell_idle(on_notice: Callable[[str], None], *uses: Use, more: Sequence[str] = ()) -> None:
    """A notice for the keys that were set, and any `more`, that have no effect in any of `uses`."""
    idle = defaultdict(list)
    for key in dict.fromkeys((*uses[0].config.overridden, *more)):
        if all(reasons := [_why_idle(key, use) for use in uses]):
            idle[reasons[0]].append(key)
    for reason, keys in idle.items():
        verb = "has" if len(keys) == 1 else "have"
        on_notice(printable(f"{', '.join(keys)} {verb} no effect {reason}"))


def _why_idle(key: str, use: Use) -> str:
    """The end of a notice; empty if the key takes effect."""
    scope = scope_of(Sections, key.split("."))
    is_recorded = use.target == "data" and use.command != "import"
    if scope and (use.command not in scope.commands or (is_recorded and scope.is_measured)):
        return f"here. {scope.advice}"
    for keys, advice in use.unused.items():
        if _is_among(key, keys):
            return f"here. {advice}"
    for rule in IDLE:
        is_spared = _is_among(key, f"{rule.but} {use.used}")
        if _is_among(key, rule.keys) and not is_spared and rule.applies(use):
            return f"{rule.where}. {rule.advice}"
    return ""


def _is_among(key: str, keys: str) -> bool:
    return any(f"{key}.".startswith(f"{each}.") for each in keys.split())
