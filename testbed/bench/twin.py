"""The twin that a config describes, and one without flaws, to judge a frame and a geometry."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers import Truth
from drivers.wiring import steps_of
from estimator import Bounds, Frame, bounds
from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real, Scene, Vector
from sim import Twin, World, exact
from sim.blockers import Blocker
from sim.impairments import Background, Channels, Elements, Mounting, Oscillator
from sim.moment import Timing
from sim.motion import Blockage, Route, Waypoint
from sim.power import PowerTwin
from sim.room import Room
from sim.world import Adc, LinkBudget
from testbed.bench.traced import traced_site, traced_tour
from testbed.config import Config
from testbed.config.keys import Section
from testbed.config.methods import TrackSection
from testbed.config.twin import BlockerSection, TwinSection
from testbed.errors import InputError
from testbed.formats.hints import Notify

# High, so that what goes wrong is not the noise's doing.
SNR_DB = 30
# The usual figure for an adult, at a few gigahertz.
_PERSON_M2 = 1.0

_SCENE = "position_m", "orientation_deg", "scatterers"
_LEVEL = "snr_db", "transmit_power_dbm", "noise_density_dbm_hz", "gains"


def make_twin(
    config: Config, seed: int, frequencies_hz: Real | None = None, noise: bool = True
) -> Twin:
    """The twin of the config's [twin] section, or an `InputError` that says what is amiss.

    Args:
        frequencies_hz: those that an emulated instrument uses, in place of the config's.
        noise: False leaves out the noise and the ADC, for an emulator that adds its own.
    """
    try:
        world = _world(config)
        if not noise:
            world = replace(world, noise=False, adc=None)
        frequencies = config.frequencies_hz() if frequencies_hz is None else frequencies_hz
        if config.measures_power:
            source_dbm = config.generator.power_dbm if config.generator else 0.0
            return PowerTwin(config.layout(), frequencies, world, seed, source_dbm)
        return Twin(config.layout(), frequencies, world, seed)
    except EstimatorError as error:
        raise InputError(f"{config.origin}: in [twin], {error}") from error


def twin_bounds(
    config: Config,
    frame: Frame,
    truth: Truth,
    noise_power: float,
    slot_times_s: ArrayLike | None = None,
    sweep_s: float = 0.0,
) -> Bounds:
    """The Cramer-Rao bounds for one of a twin's captures: of its paths without any walls.

    Without `slot_times_s` they are those of an MS that stands there.
    """
    # Other benches leave these out; a twin never does.
    assert truth.position_m and truth.gains
    scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m or ())
    layout = config.layout(frame.frequencies_hz)
    motion = None if slot_times_s is None else truth.velocity_m_s, slot_times_s, sweep_s
    found = bounds(layout, frame, scene, truth.gains, noise_power, config.options(), None, *motion)
    if truth.gains[0] == 0 and found.peb_m is None:
        cause = "twin.blockers" if config.twin and config.twin.blockers else "twin.blockages"
        if config.twin and config.twin.traced and not config.twin.blockages:
            cause = "the paths of twin.traced"
        return replace(found, notes=(f"The direct path is blocked here; see {cause}.",))
    return found


def twin_noise_power(config: Config) -> float:
    """Per sample, for bounds; an `InputError` if the twin has none."""
    noise_power = make_twin(config, config.run.seed).truth(0).noise_power
    if not noise_power:
        raise InputError("A twin without noise has no bounds. Add --set twin.noise=true.")
    return noise_power


def standing_blockers(config: Config) -> list[dict[str, Any]]:
    """The keys of the twin's blockers that belong to the site, for a map or a survey of it."""
    blockers = config.to_dict()["twin"].get("blockers", ())
    return [each for each in blockers if not each.get("waypoints")]


def at_rest(config: Config, on_notice: Notify, keep_walkers: bool = False) -> Config:
    """For tests that compare repeats: the MS stops, and people leave, if the twin's time passes."""
    data = config.to_dict()
    if (twin := data.get("twin", {})).get("slot_s") is None:
        return config
    still = {
        "waypoints": [],
        "blockers": twin["blockers"] if keep_walkers else standing_blockers(config),
    }
    if twin | still == twin:
        return config
    on_notice(
        f"For this test the twin's MS stands{'' if keep_walkers else ' and nobody walks'}, as a "
        "real bench needs too."
    )
    return config.with_data(data | {"twin": twin | still})


def twin_section(config: Config) -> TwinSection:
    if config.twin is None:
        raise config.missing("twin", "the MS's position_m, its orientation_deg, and snr_db")
    return config.twin


def phase_states(phase_bits: int) -> Complex:
    """A surface's coefficients, bit for bit the same in frames, drivers and emulators."""
    return exact.phasor(np.arange(1 << phase_bits) / (1 << phase_bits))


def _world(config: Config) -> World:
    twin = twin_section(config)
    scatterers_m = tuple(each.position_m for each in twin.scatterers)

    def scene(position_m: Vector, orientation_deg: tuple[float, float] | None) -> Scene:
        if orientation_deg is not None and config.ms.rotation == "1d":
            orientation_deg = orientation_deg[0], 90.0
        return Scene(position_m, orientation_deg, scatterers_m)

    places = tuple(
        scene(each.position_m, each.orientation_deg or twin.orientation_deg) for each in twin.places
    )
    position_m, site = twin.position_m, traced_site(config)
    if site is not None:
        position_m, tour_m = traced_tour(config, site)
        places = places or tuple(scene(each, twin.orientation_deg) for each in tour_m)
    assert position_m is not None
    waypoints, facing = [], twin.orientation_deg
    for each in twin.waypoints:
        facing = scene(each.position_m, each.orientation_deg or facing).orientation_deg
        waypoints.append(Waypoint(each.position_m, facing, each.duration_s))
    timing = _timing(config)
    interval_s = timing.interval_s if timing else _interval_s(config)
    oscillator = _keys(twin.oscillator) | ({"slot_s": timing.slot_s} if timing else {})
    budget = None
    if twin.transmit_power_dbm is not None:
        width_hz = _noise_bandwidth_hz(config)
        budget = LinkBudget(twin.transmit_power_dbm, width_hz, twin.noise_density_dbm_hz)
    return World(
        scene(position_m, twin.orientation_deg),
        cross_sections_m2=tuple(each.cross_section_m2 for each in twin.scatterers),
        snr_db=twin.snr_db,
        link_budget=budget,
        gains=twin.gains,
        noise=twin.noise,
        adc=Adc(twin.adc.bits, twin.adc.headroom_db) if twin.adc else None,
        wavefront=twin.wavefront,
        places=places,
        captures_per_place=twin.captures_per_place,
        clock_offset_s=twin.clock_offset_s,
        clock_spread_s=twin.clock_spread_s,
        cable_delay_s=twin.cable_delay_s,
        background=Background(**_keys(twin.background)),
        elements=_elements(config),
        bs_channels=Channels(**_keys(twin.bs_channels)),
        ms_channels=Channels(**_keys(twin.ms_channels)),
        oscillator=Oscillator(**oscillator),
        mounting=Mounting(**_keys(twin.mounting)),
        hardware_seed=twin.hardware_seed,
        route=Route(tuple(waypoints), interval_s, twin.speed_m_s, twin.loop) if waypoints else None,
        blockages=tuple(Blockage(**_keys(each)) for each in twin.blockages),
        room=Room(**_keys(twin.room)) if twin.room else None,
        blockers=tuple(_blocker(each, interval_s, timing) for each in twin.blockers),
        traced=site,
        timing=timing,
    )


def _interval_s(config: Config) -> float:
    return (config.track or TrackSection()).interval_s


def _timing(config: Config) -> Timing | None:
    twin, frame = twin_section(config), config.frame
    if twin.slot_s is None:
        return None
    slots = frame.slots if frame else 1
    sweep_s = min(_bench_sweep_s(config), twin.slot_s) if twin.sweep_s is None else twin.sweep_s
    interval_s = max(_interval_s(config), slots * twin.slot_s)
    return Timing(twin.slot_s, slots, interval_s, 0.0 if config.radio else sweep_s)


def _bench_sweep_s(config: Config) -> float:
    """The least that the config's instruments take from the first subcarrier to the last."""
    step_s = 1 / config.analyser.if_bandwidth_hz if config.analyser else 0.0
    if config.spectrum_analyser and config.generator:
        step_s = config.spectrum_analyser.sweep_time_s + config.generator.settle_s
    return step_s * (config.signal.subcarriers - 1 if config.signal else 0)


def timing_notices(config: Config) -> Iterator[str]:
    """Where the twin's time is not what its config would make a user think."""
    if (twin := config.twin) is None:
        return
    if twin.slot_s is None:
        stops = twin.waypoints + twin.waypoints[: twin.loop]
        if any(a.position_m != b.position_m and b.duration_s != 0 for a, b in pairwise(stops)):
            yield (
                "The MS travels, but the twin holds it still during each capture, which no bench "
                "does. Set twin.slot_s, the time from one slot to the next, to let it move on."
            )
        return
    frame_s = twin.slot_s * (config.frame.slots if config.frame else 1)
    if config.track and frame_s > config.track.interval_s * (1 + 1e-9):
        yield (
            f"A frame lasts {frame_s:.3g} s, so the twin's captures are that far apart, and not "
            f"track.interval_s = {config.track.interval_s:g} s."
        )
    if twin.sweep_s is None and (sweep_s := _bench_sweep_s(config)) > twin.slot_s:
        yield (
            f"The instruments' sweep takes {sweep_s:.3g} s, so the bench cannot keep to "
            f"twin.slot_s = {twin.slot_s:g} s. The twin sweeps within the slot."
        )


def _noise_bandwidth_hz(config: Config) -> float:
    if config.spectrum_analyser is not None:
        return config.spectrum_analyser.resolution_bandwidth_hz
    signal = config.require_signal()
    if signal.bandwidth_hz is None:
        raise EstimatorError("transmit_power_dbm needs signal.bandwidth_hz, which sets the noise")
    return signal.bandwidth_hz / signal.subcarriers


def _blocker(keys: BlockerSection, interval_s: float, timing: Timing | None) -> Blocker:
    stops = tuple(Waypoint(each.position_m, None, each.duration_s) for each in keys.waypoints)
    route = Route(stops, interval_s, keys.speed_m_s, keys.loop) if stops else None
    base_m = keys.position_m or stops[0].position_m
    if (area_m2 := keys.cross_section_m2) is None:
        area_m2 = _PERSON_M2 if timing else 0.0
    return Blocker(base_m, keys.radius_m, keys.height_m, keys.loss_db, route, area_m2)


def _elements(config: Config) -> Elements:
    elements = Elements(**_keys(config.twin.elements if config.twin else None))
    if not (driven_as := steps_of(config.ris.wiring)):
        return elements
    return replace(elements, wiring=steps_of(elements.wiring) or driven_as, driven_as=driven_as)


def as_wired(config: Config) -> Config:
    """The config of a bench that is sent profiles in the controller's order, since whoever sends
    them makes up for `ris.wiring`."""
    if not steps_of(config.ris.wiring):
        return config
    data = config.to_dict()
    del data["ris"]["wiring"]
    if "twin" in data:
        data["twin"].setdefault("elements", {})["wiring"] = list(_elements(config).wiring)
    return config.with_data(data)


def _keys(section: Section | None) -> dict[str, Any]:
    return {} if section is None else section.model_dump()


def ideal_twin(config: Config, wavefront: str, keep_level: bool = False) -> Config:
    """With the first scene of [twin], or else a mobile in front of the surface.

    Args:
        keep_level: take the power and the noise from [twin], if it has any, in place of `SNR_DB`.
    """
    data = config.to_dict()
    twin = data.get("twin") or _plain_scene(config)
    level = {"snr_db": SNR_DB}
    if keep_level and twin.get("noise"):
        level = {key: twin[key] for key in _LEVEL if key in twin}
    scene = {key: twin[key] for key in _SCENE if key in twin}
    first_place: dict[str, Any] = next(iter(twin.get("places", ())), {})
    if "traced" in twin and not first_place:
        first_place = {"position_m": _first_traced_place_m(config)}
    data["twin"] = scene | first_place | level | {"wavefront": wavefront}
    data["ris"].pop("element_states", None)
    return config.with_data(data)


def _first_traced_place_m(config: Config) -> Vector:
    try:
        site = traced_site(config)
        assert site is not None
        position_m, tour_m = traced_tour(config, site)
    except InputError:  # a real bench is examined without its twin's table, too
        assert config.twin
        return config.twin.position_m or _plain_scene(config)["position_m"]
    return tour_m[0] if tour_m else position_m


def _plain_scene(config: Config) -> dict[str, Any]:
    """As far from the surface as the BS is, and off its axes, where symmetry would mislead."""
    ris = config.ris
    normal = np.divide(ris.normal, np.linalg.norm(ris.normal))
    side = np.cross(ris.up, normal)
    side /= np.linalg.norm(side)
    distance_m = np.linalg.norm(np.subtract(config.bs.centre_m, ris.position_m))
    position_m = ris.position_m + distance_m * (normal + 0.3 * side - 0.2 * np.cross(normal, side))
    if (height_m := config.ms.height_m) is not None:
        position_m[2] = height_m
    return {"position_m": position_m.tolist(), "orientation_deg": [60, 90]}
