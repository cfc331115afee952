"""What the data can tell of the elements' states.

Switching shows only differences between states: what they share cannot be told from a static path
that bypasses the surface. Three states or more still fix a circle, and so their phases if their
magnitudes are equal. Two do not, so one bit's step, like the state of stuck elements, shows only
where the static part holds nothing but the surface.
"""

import math

import numpy as np

from estimator.calibration.surface.faults import ElementMap
from estimator.calibration.surface.multiplex import Responses
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Vector
from estimator.solve.gains import Projection

# The static part counts as the surface's alone if no more than this share of the surface's own
# power is left over. -20 dB can move a step by 11 degrees at worst, and far less at another delay.
_MOST_BACKGROUND = 0.01
# The same for stuck elements, whose state need only be told from its neighbours and from nothing.
_MOST_STUCK_MISFIT = 0.1
# Noise in the summed responses pulls a step towards 180 degrees by about its share of their power.
_MOST_NOISE_SHARE = 0.1


def state_phases_deg(snapshots: Complex, expected: Complex) -> tuple[Real, float]:
    """Each state's phase over the first one's, from 0 to 360, and their largest standard deviation.

    Args:
        snapshots: (groups, states, subcarriers, BS antennas), with one group of elements in each
            of three states or more in turn, while the others stay as they are.
        expected: (groups, subcarriers, BS antennas), the sum of that group's responses.
    """
    by_group = np.einsum("gsfa,gfa->gs", snapshots, expected.conj())
    by_group -= by_group.mean(1, keepdims=True)
    by_group /= abs(by_group).sum() + 1e-300

    def on_circle(points: Complex) -> Complex:
        # |p - centre| is the same for all p, which is linear in the centre.
        design = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
        x, y, _ = np.linalg.lstsq(design, abs(points) ** 2, rcond=None)[0]
        radii = points - complex(x, y)
        return radii * radii[0].conj()

    whole = on_circle(by_group.sum(0))
    # The jackknife over the groups.
    moved = [np.angle(on_circle(by_group.sum(0) - each) * whole.conj()) for each in by_group]
    std = math.sqrt((len(by_group) - 1) * np.var(moved, axis=0).max())
    return np.round(np.angle(whole, deg=True), 6) % 360, math.degrees(std)


def one_bit_step(
    responses: Responses, layout: Layout, place_m: Vector, frequencies_hz: Real
) -> complex | None:
    """``R(180) / R(0)`` at the middle of the band; None where a background may hide it.

    Without a background, ``static / sum of g_e = (R(0) + R(180)) / (R(0) - R(180))``. No element
    may be stuck, since that adds to the static part at the surface's own delay.

    Args:
        responses: what the measurement showed.
        place_m: the MS's (x, y, z).
        frequencies_hz: (subcarriers,), absolute.
    """
    detour_m = layout.feed_m + math.dist(place_m, layout.ris.position_m)
    detour_m -= math.dist(place_m, layout.bs.position_m)
    # The quadratic below follows whatever arrives within about two delay cells.
    if detour_m * np.ptp(frequencies_hz) < 2 * SPEED_OF_LIGHT_M_S or len(frequencies_hz) < 8:
        return None
    summed, static = responses.elements.sum(0), responses.static.ravel()
    power, noise = np.mean(abs(summed) ** 2), responses.noise_power
    if len(responses.elements) * noise > _MOST_NOISE_SHARE * power:
        return None
    offsets = (frequencies_hz - frequencies_hz.mean())[:, None] / np.ptp(frequencies_hz)
    terms = np.array([(summed * offsets**degree).ravel() for degree in range(3)])
    ratio = Projection(terms).gains(static)
    own_noise = noise * (1 + len(responses.elements) * abs(ratio[0]) ** 2)
    left = np.mean(abs(static - ratio @ terms) ** 2)
    if left > _MOST_BACKGROUND * power + min(2 * own_noise, _MOST_NOISE_SHARE * power):
        return None
    return complex((ratio[0] - 1) / (ratio[0] + 1))


def stuck_state(responses: Responses, found: ElementMap, states: int) -> complex | None:
    """The state in which all dead elements stay, or 0 if they reflect nothing; None if the static
    part is not explained by either, as with a background.

    Args:
        responses: what the measurement showed.
        found: the elements' map.
        states: how many there are to choose from, evenly spaced in phase.
    """
    expected = found.field[found.dead.ravel()].sum(0)
    power = np.mean(abs(expected) ** 2)
    choices = np.append(np.exp(2j * np.pi * np.arange(states) / states), 0)
    misfits = [np.mean(abs(responses.static - each * expected) ** 2) for each in choices]
    # The mean of the noise's power is known to about 1 / sqrt(values).
    doubt = 2 * responses.noise_power / math.sqrt(expected.size)
    if min(misfits) - responses.noise_power + doubt >= _MOST_STUCK_MISFIT * power:
        return None
    return complex(choices[np.argmin(misfits)])
