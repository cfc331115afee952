"""The twin that a config describes."""

from dataclasses import replace
from typing import Any

import numpy as np

from drivers import Truth
from drivers.wiring import steps_of
from estimator import Bounds, Frame, bounds
from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real, Scene, Vector
from sim import Twin, World, exact
from sim.blockers import Blocker
from sim.impairments import Background, Channels, Elements, Mounting, Oscillator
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


def twin_bounds(config: Config, frame: Frame, truth: Truth, noise_power: float) -> Bounds:
    """The Cramer-Rao bounds for one of a twin's captures: of its paths without any walls."""
    # Other benches leave these out; a twin never does.
    assert truth.position_m and truth.gains
    scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m or ())
    layout = config.layout(frame.frequencies_hz)
    found = bounds(layout, frame, scene, truth.gains, noise_power, config.options())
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
    interval_s = (config.track or TrackSection()).interval_s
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
        oscillator=Oscillator(**_keys(twin.oscillator)),
        mounting=Mounting(**_keys(twin.mounting)),
        hardware_seed=twin.hardware_seed,
        route=Route(tuple(waypoints), interval_s, twin.speed_m_s, twin.loop) if waypoints else None,
        blockages=tuple(Blockage(**_keys(each)) for each in twin.blockages),
        room=Room(**_keys(twin.room)) if twin.room else None,
        blockers=tuple(_blocker(each, interval_s) for each in twin.blockers),
        traced=site,
    )


def _noise_bandwidth_hz(config: Config) -> float:
    if config.spectrum_analyser is not None:
        return config.spectrum_analyser.resolution_bandwidth_hz
    signal = config.require_signal()
    if signal.bandwidth_hz is None:
        raise EstimatorError("transmit_power_dbm needs signal.bandwidth_hz, which sets the noise")
    return signal.bandwidth_hz / signal.subcarriers


def _blocker(keys: BlockerSection, interval_s: float) -> Blocker:
    stops = tuple(Waypoint(each.position_m, None, each.duration_s) for each in keys.waypoints)
    route = Route(stops, interval_s, keys.speed_m_s, keys.loop) if stops else None
    base_m = keys.position_m or stops[0].position_m
    return Blocker(base_m, keys.radius_m, keys.height_m, keys.loss_db, route)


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
