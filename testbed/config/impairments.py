"""The twin's flaws. Each section holds the arguments of its namesake in `sim.impairments`."""

from typing import Annotated, Literal

from pydantic import Field

from drivers.wiring import Wiring
from sim.impairments import MAX_CLUTTER_POINTS, Background, Oscillator
from testbed.config.keys import (
    MAX_ANTENNAS,
    MAX_COORDINATE_M,
    Angle,
    Decibels,
    Delay,
    DelaySpread,
    Fraction,
    Frequency,
    Loss,
    Point,
    Section,
)

AngleSpread = Annotated[float, Field(ge=0, le=360)]
Index = Annotated[int, Field(ge=0, le=MAX_ANTENNAS - 1)]


class BackgroundSection(Section):
    """Paths that bypass the surface.

    Levels are over the mean power that arrives by way of the surface, with the MS at
    `twin.position_m`. They follow the distances when the MS moves.
    """

    direct_db: Decibels | None = None
    """The leakage straight from the MS to the BS. In a room, its reflections follow this level.
    Default: none; in a room, that of free space."""
    clutter_db: Decibels | None = None
    """All the clutter's points together, each with an equal share."""
    clutter_points: Annotated[int, Field(ge=1, le=MAX_CLUTTER_POINTS)] = Background.clutter_points
    """They lie at random in a cube, centred between the surface and the BS."""
    clutter_reach_m: Annotated[float, Field(gt=0, le=MAX_COORDINATE_M)] | None = None
    """Half the cube's side. Default: twice the distance between the surface and the BS."""


class ElementsSection(Section):
    """The flaws of the surface's elements.

    An element that is given `a exp(j phi)`, with phi from 0 to 360°, reflects:

        a loss(phi) exp(j phi (1 + slope (f - design_hz) / 180°))  +  fixed reflection

    The recorded profile is the one given, since a real surface does not report its flaws either.
    """

    loss_db: tuple[Loss, Loss] = (0.0, 0.0)
    """Of the states at 0° and 180°. Between them the amplitude is linear in cos phi."""
    phase_slope_deg_per_ghz: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    """How the 180° state's phase moves with frequency."""
    design_hz: Frequency | None = None
    """Where the phases are as given. Default: the carrier."""
    fixed_reflection_db: Decibels | None = None
    """The surface's own reflection, relative to an ideal element. It is the same at every element,
    so it is specular."""
    fixed_reflection_deg: Angle = 0.0
    """That reflection's phase."""
    dead: tuple[tuple[Index, Index], ...] = ()
    """`[row, column]` of each dead element, by where it is, whatever the `wiring`."""
    dead_fraction: Fraction = 0.0
    """This share of the elements, drawn at random, is dead too."""
    dead_kind: Literal["stuck", "absorbing"] = "stuck"
    """`"stuck"` stays in the 0° state. `"absorbing"` has the fixed reflection alone."""
    wiring: Wiring = "correct"
    """How the surface is really wired, in the words of `ris.wiring`. `"correct"` is as that key
    says, so that a config for a miswired surface still rehearses."""


class ChannelsSection(Section):
    """The flaws of each antenna's channel.

    They act on the background too. A delay leaves the phase at the carrier as it is.
    """

    gains_db: tuple[Decibels, ...] = ()
    """One gain for each antenna. Default: zeros."""
    phases_deg: tuple[Angle, ...] = ()
    """One phase for each antenna. Default: zeros."""
    delays_s: tuple[Delay, ...] = ()
    """One delay for each antenna. Default: zeros."""
    gain_std_db: Loss = 0.0
    """Of a Gaussian error that is added to each gain."""
    phase_std_deg: AngleSpread = 0.0
    """Of a Gaussian error that is added to each phase."""
    delay_std_s: DelaySpread = 0.0
    """Of a Gaussian error that is added to each delay."""


class OscillatorSection(Section):
    """A phase that turns all samples of a slot: a frequency offset, noise and a random walk.

    The offset's and the random walk's parts start from 0 in each capture. An analyser has one
    oscillator for both ports, so there these keys stand for drift and for the scatter from sweep to
    sweep. For a radio they are what the reference channel leaves.
    """

    frequency_offset_hz: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    """Turns slot t by 360° times this, t and `slot_s`."""
    slot_s: Annotated[float, Field(gt=0, le=3600)] = Oscillator.slot_s
    """From one slot to the next, in simulated time. `twin.slot_s` takes its place."""
    phase_noise_deg: AngleSpread = 0.0
    """The standard deviation of a phase that is drawn anew in each slot."""
    phase_walk_deg: AngleSpread = 0.0
    """The standard deviation of the random walk's step from slot to slot."""


class MountingSection(Section):
    """How the surface is really turned and moved from where `[ris]` says.

    The turns are right-handed and in this order, each about the axis as turned so far.
    """

    yaw_deg: Angle = 0.0
    """About `up`: the normal turns towards the last column."""
    pitch_deg: Angle = 0.0
    """About the direction in which columns grow: the normal turns down."""
    roll_deg: Angle = 0.0
    """About the normal: anticlockwise, seen from the front."""
    offset_m: Point = (0.0, 0.0, 0.0)
    """Added to `ris.position_m`."""
