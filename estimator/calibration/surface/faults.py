"""Telling faulty elements from the room's reflections and from noise.

Element e responds with ``gain_e field_e``. The field is the direct wave and its reflections, so it
is a few plane waves across the surface, each with a free response over frequency and antennas. It
is fitted to the elements that seem sound, and predicts what each of the others should give. An
element in a fade has a weak prediction, and so a wide standard deviation: it is unsure, not dead.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimator.calibration.surface.multiplex import Responses
from estimator.calibration.surface.wavefront import chance_share, spatial_spectrum
from estimator.geometry import Complex, Real, Ris
from estimator.model.response import ElementFault

Mask = NDArray[np.bool_]

# A sound element's complex Gaussian error exceeds this many sigmas with a chance of 1e-7.
_FAULT_SIGMAS = 4.0
# With this standard deviation (16 dB), a dead element is 2 sigmas beyond that, and missed in 0.2%.
MOST_STD = 1 / (_FAULT_SIGMAS + 2)
# A gain within this distance of 1 is sound (-6 dB, or 29 degrees). A judgement: less cannot be
# told from the antennas' patterns, or from edge effects.
_SOUND_DISTANCE = 0.5
# A gain below this (-12 dB) is dead. A judgement, which leaves room for neighbours' coupling.
_DEAD_GAIN = 0.25
# The field gets at most one term for so many sound elements, and at most so many terms. More would
# begin to fit the faults. Set by judgement.
_ELEMENTS_PER_TERM, _MOST_TERMS = 5, 30
# Rounds of fitting the field and choosing the sound elements. A cap on the work.
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class ElementMap:
    """Each element against a sound one. The arrays are (rows, columns), by where elements are.

    Attributes:
        gains: the change between its states over that of a sound element; 1 is sound, 0 is dead.
        std: the standard deviation of a sound element's gain, from noise and unfitted reflections.
        noise_std: that from the noise alone.
        field: (elements, subcarriers, BS antennas), what each would respond if it were sound.
    """

    gains: Complex
    std: Real
    noise_std: Real
    field: Complex

    @property
    def faulty(self) -> Mask:
        """Dead, or else far from sound: weak, inverted or out of phase."""
        return abs(self.gains - 1) > np.maximum(_SOUND_DISTANCE, _FAULT_SIGMAS * self.std)

    @property
    def dead(self) -> Mask:
        """Those of the faulty that do not switch."""
        return self.faulty & (abs(self.gains) < np.maximum(_DEAD_GAIN, 3 * self.noise_std))

    @property
    def unsure(self) -> Mask:
        """Not found faulty, but a dead one might have been missed there."""
        return ~self.faulty & (self.std > MOST_STD)

    def without_faults(self) -> "ElementMap":
        """This map with the faulty elements unsure: their departure counts as misfit."""
        return replace(self, std=np.where(self.faulty, abs(self.gains - 1), self.std))

    def faults(self, stuck: complex = 0j) -> tuple[ElementFault, ...]:
        """For a calibration. All others count as exactly sound, so that no noise passes into it.

        Args:
            stuck: the state in which the dead ones stay; 0 if they reflect nothing.
        """
        dead = self.dead
        return tuple(
            ElementFault(row, column, 0j, stuck)
            if dead[row, column]
            else ElementFault(row, column, complex(self.gains[row, column]))
            for row, column in np.argwhere(self.faulty).tolist()
        )


def responding(parts: Complex, noise: Real) -> Mask:
    """The elements with over a quarter of a typical live one's power, however few are live.

    Args:
        parts, noise: as from `Responses.components`.
    """
    powers = np.maximum((abs(parts) ** 2).sum(1) - noise.sum(), 1e-300)
    return powers >= np.average(powers, weights=powers) / 4


def map_elements(responses: Responses, wave: Complex, ris: Ris) -> ElementMap | None:
    """Each element's gain; None if nothing exceeds the noise.

    Args:
        responses: with the elements in the order of their places, row after row.
        wave: (elements, subcarriers), the direct wave as the geometry predicts it.
        ris: the surface.
    """
    turns, taper = (wave / abs(wave))[..., None], abs(wave).mean(1)
    flattened = replace(responses, elements=responses.elements * turns.conj())
    parts, basis, noise = flattened.components()
    if not len(noise):
        return None
    sound = responding(parts / taper[:, None], noise)
    # Against the strongest wave alone at first, or a whole inverted row would pass for reflections.
    field, _ = _fit_field(parts, taper, sound, ris, most_terms=1)
    sound &= (parts * field.conj()).sum(1).real > 0
    for _ in range(_ROUNDS):
        most_terms = min(int(sound.sum()) // _ELEMENTS_PER_TERM, _MOST_TERMS)
        field, leverage = _fit_field(parts, taper, sound, ris, most_terms)
        freedom = max(sound.sum() - leverage[sound].sum(), 1.0)
        misfit = np.maximum((abs(parts - field)[sound] ** 2).sum(0) / freedom, noise)
        information = (abs(field) ** 2 / misfit).sum(1) + 1e-300
        gains = (parts * field.conj() / misfit).sum(1) / information
        # The components' errors may be correlated, which the sound elements' scatter shows.
        scatter = max((abs(gains - 1) ** 2 * information)[sound].sum() / freedom, 1.0)
        std = np.sqrt(scatter * (1 + leverage) / information)
        before, sound = sound, abs(gains - 1) < np.maximum(_SOUND_DISTANCE, 2.5 * std)
        # Where a dead element cannot be told from a sound one, it must not pull the field down.
        sound &= before | (abs(gains) > _SOUND_DISTANCE)
        if not sound.any() or np.array_equal(sound, before):
            break
    noise_std = np.sqrt((abs(field / misfit) ** 2) @ noise) / information
    shape = ris.rows, ris.columns
    predicted = (field @ basis).reshape(responses.elements.shape) * turns
    return ElementMap(gains.reshape(shape), std.reshape(shape), noise_std.reshape(shape), predicted)


def _fit_field(
    parts: Complex, taper: Real, sound: Mask, ris: Ris, most_terms: int
) -> tuple[Complex, Real]:
    """The field (elements, components) through the `sound` elements, and each element's leverage:
    the variance of its prediction over that of one measurement.

    Plane waves are added, strongest first, while they stand out from what is left.
    """
    row, column = np.divmod(np.arange(len(parts)), ris.columns)
    y, x = 2 * (row + 0.5) / ris.rows - 1, 2 * (column + 0.5) / ris.columns - 1
    terms: list[Complex] = []
    field, count = np.zeros_like(parts), int(sound.sum())
    while True:
        residual = (parts - field) * sound[:, None]
        powers, up, across = spatial_spectrum(residual / (np.linalg.norm(residual) + 1e-300), ris)
        # Each component's chance peak lies elsewhere, so their sum stays below that of one.
        if terms and powers.max() / count < chance_share(len(parts), count) / 2:
            break
        peak = np.unravel_index(powers.argmax(), powers.shape)
        wave = taper * np.exp(2j * math.pi * (up[peak[0]] * row + across[peak[1]] * column))
        # The direct wave also gets slopes and curvature, for the grid, the antennas and the range.
        shapes = [1] if terms else [1, x, y, x * x, y * y, x * y][: max(most_terms, 1)]
        terms += [wave * shape for shape in shapes]
        design = np.column_stack(terms)
        # Unlike a `Projection`, this drops what the sound elements hardly show, such as a slope
        # across a single sound row, so that the other elements are still predicted.
        inverse = np.linalg.pinv(design[sound], 1e-3)
        field = design @ (inverse @ parts[sound])
        if len(terms) >= most_terms:
            break
    leverage = ((design @ (inverse @ inverse.conj().T)) * design.conj()).sum(1).real
    return field, leverage
