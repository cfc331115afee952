"""A plain transcription of the chain in Hong et al., arXiv:2302.04499: the baseline for speed.

It evaluates the paper's formulas on the full slots x subcarriers x BS antennas array, with NumPy's
array operations and SciPy's optimisers, and shares no code with `estimator`. It covers the paper's
set-up: its mounting and frame, half-wavelength arrays, 2-D rotation and a known number of paths.
Where the paper slips, atoms are normalised and fitted to the observation, and the surface's
spatial frequencies are wrapped after the known outgoing ones are added.

A path is eta = (delay, departure theta, zenith angle phi, azimuth psi, real gain, imaginary gain),
with the delay as a length in metres. A pose is (MS x, y, z, alpha, beta, each scatterer's x, y, z).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize, minimize_scalar

from estimator import Frame, Layout

C = 299_792_458.0
MS_GRID, RIS_GRID, MAX_SWEEPS = 128, 12, 20
# SAGE stops when a sweep lowers the residual by less than this share.
TOLERANCE = 1e-6


def steering(sine: NDArray | float, count: int) -> NDArray:
    """f(u, N) at half-wavelength spacing: (count,), or one column for each of several sines."""
    return np.exp(-1j * np.pi * np.multiply.outer(np.arange(count), sine))


def wave_vector(phi: float, psi: float) -> NDArray:
    return np.array([np.sin(phi) * np.cos(psi), np.sin(phi) * np.sin(psi), np.cos(phi)])


def unit(vector: NDArray) -> NDArray:
    return vector / np.linalg.norm(vector)


def peak(function: Callable[[float], float], centre: float, reach: float) -> float:
    limits = centre - reach, centre + reach
    return minimize_scalar(lambda x: -function(x), bounds=limits, method="bounded").x


def somp(atoms: NDArray, observed: NDArray, count: int) -> tuple[list[int], NDArray]:
    """Algorithm 1, DCS-SOMP: the chosen columns of `atoms`, and their coefficients."""
    normalised = atoms / np.linalg.norm(atoms, axis=0)
    chosen, residual = [], observed
    for _ in range(count):
        chosen.append(int((abs(normalised.conj().T @ residual) ** 2).sum(1).argmax()))
        coefficients = np.linalg.pinv(atoms[:, chosen]) @ observed
        residual = observed - atoms[:, chosen] @ coefficients
    return chosen, coefficients


class PlainChain:
    """The constructor does the work that depends on the frame alone."""

    def __init__(self, layout: Layout, frame: Frame, scatterers: int = 1) -> None:
        self.paths = scatterers + 1
        self.shape = layout.ris.rows, layout.ris.columns
        self.ris = np.array(layout.ris.position_m)
        feed = np.array(layout.bs.position_m) - self.ris
        self.feed_m, self.outgoing = np.linalg.norm(feed), unit(feed)
        self.a_bs = steering(self.outgoing[0], layout.bs.antennas)
        self.pilots, self.profiles = frame.pilots, frame.profiles.reshape(frame.slots, -1)
        self.offsets_hz = frame.frequencies_hz - frame.frequencies_hz[0]
        self.cell_m = C / (self.offsets_hz[1] * len(self.offsets_hz))
        starts = frame.block_starts()
        self.blocks = np.split(np.arange(frame.slots), starts[1:])
        self.ms_grid = np.linspace(-1, 1, MS_GRID, endpoint=False)
        self.ris_grid = np.linspace(-1, 1, RIS_GRID, endpoint=False)
        self.ms_atoms = self.sent(self.ms_grid)[self.blocks[0]]
        dictionary = np.kron(*(steering(self.ris_grid, count) for count in self.shape))
        self.ris_atoms = self.profiles[starts] @ dictionary

    def sent(self, sine: NDArray | float) -> NDArray:
        """a_M^H x_t for every slot."""
        return self.pilots @ steering(sine, self.pilots.shape[1]).conj()

    def reflected(self, phi: float, psi: float) -> NDArray:
        """g_t^T a_R for every slot: the diagonal of Sigma."""
        _, across, up = wave_vector(phi, psi) - self.outgoing
        return self.profiles @ np.kron(steering(up, self.shape[0]), steering(across, self.shape[1]))

    def delayed(self, length_m: NDArray | float) -> NDArray:
        return np.exp(-2j * np.pi * np.multiply.outer(self.offsets_hz, length_m) / C)

    def signal(self, eta: NDArray) -> NDArray:
        """One path's (slots, subcarriers, BS antennas)."""
        slots = complex(*eta[4:]) * self.sent(np.sin(eta[1])) * self.reflected(*eta[2:4])
        return np.outer(slots, self.delayed(eta[0]))[:, :, None] * self.a_bs

    def departures(self, y: NDArray) -> NDArray:
        """DCS-SOMP on the fixed slots, then the likelihood's maximum over all departures."""
        first = y[self.blocks[0]]
        chosen, _ = somp(self.ms_atoms, first.reshape(len(first), -1), self.paths)

        def misfit(thetas: NDArray) -> float:
            sent = self.sent(np.sin(thetas))[self.blocks[0]]
            gains = np.linalg.solve(
                len(self.a_bs) * sent.conj().T @ sent, sent.conj().T @ (first @ self.a_bs.conj())
            )
            return np.linalg.norm(first - (sent @ gains)[:, :, None] * self.a_bs) ** 2

        start = np.arcsin(self.ms_grid[chosen])
        return minimize(misfit, start, method="Nelder-Mead").x

    def coarse(self, y: NDArray) -> NDArray:
        thetas = self.departures(y)
        combined, sent = y @ self.a_bs.conj() / len(self.a_bs), self.sent(np.sin(thetas))
        separated = np.array([np.linalg.pinv(sent[b]) @ combined[b] for b in self.blocks])
        return np.array([self.coarse_path(separated[:, q], t) for q, t in enumerate(thetas)])

    def coarse_path(self, blocks: NDArray, theta: float) -> list[float]:
        """The angles at the surface by DCS-SOMP, then the delay by DFT and rotation."""
        (atom,), (spectrum,) = somp(self.ris_atoms, blocks, 1)
        differences = self.ris_grid[list(divmod(atom, RIS_GRID))]
        up, across = (differences + self.outgoing[[2, 1]] + 1) % 2 - 1
        phi = np.arccos(up)
        psi = np.pi - np.arcsin(np.clip(across / max(np.sin(phi), 1e-9), -1, 1))
        nearest_m = abs(np.fft.ifft(spectrum)).argmax() * self.cell_m
        length_m = peak(
            lambda x: abs(np.vdot(self.delayed(x), spectrum)), nearest_m, self.cell_m / 2
        )
        gain = np.vdot(self.delayed(length_m), spectrum) / len(spectrum)
        return [length_m, theta, phi, psi, gain.real, gain.imag]

    def likelihood(self, own: NDArray, eta: NDArray) -> tuple[float, complex]:
        """The paper's F for one path's complete data, and the gain that goes with it."""
        slots = self.sent(np.sin(eta[1])) * self.reflected(*eta[2:4])
        match = slots.conj() @ (self.delayed(eta[0]).conj() @ own) @ self.a_bs.conj()
        energy = own[0].size * np.vdot(slots, slots).real
        return abs(match) ** 2 / energy, match / energy

    def sage(self, y: NDArray, etas: NDArray) -> NDArray:
        """Algorithm 2: each path in turn, one coordinate at a time, within a main lobe."""
        reaches = self.cell_m / 2, 2 / self.pilots.shape[1], 2 / self.shape[0], 2 / self.shape[1]
        cost = np.inf
        for _ in range(MAX_SWEEPS):
            for q, eta in enumerate(etas):
                own = y - sum(self.signal(other) for other in np.delete(etas, q, axis=0))
                for i, reach in enumerate(reaches):

                    def along(
                        x: float, eta: NDArray = eta, i: int = i, own: NDArray = own
                    ) -> float:
                        eta[i] = x
                        return self.likelihood(own, eta)[0]

                    eta[i] = peak(along, eta[i], reach)
                gain = self.likelihood(own, eta)[1]
                eta[4:] = gain.real, gain.imag
            before, cost = cost, np.linalg.norm(y - sum(map(self.signal, etas))) ** 2
            if before - cost <= TOLERANCE * cost:
                break
        return etas[etas[:, 0].argsort()]

    def closed_form(self, etas: NDArray) -> NDArray:
        lengths = etas[:, 0] - self.feed_m
        waves = [wave_vector(*eta[2:4]) for eta in etas]
        mobile = self.ris - lengths[0] * waves[0]
        scatterers = [
            self.ris - e * (d**2 - lengths[0] ** 2) / (2 * (d - (self.ris - mobile) @ e))
            for d, e in zip(lengths[1:], waves[1:], strict=True)
        ]
        # Two planes meet in a line. Either point where it cuts the unit sphere fits.
        normals = np.array([unit(self.ris - mobile), unit(scatterers[0] - mobile)])
        foot = np.linalg.pinv(normals) @ np.sin(etas[:2, 1])
        axis = unit(foot + np.sqrt(max(1 - foot @ foot, 0)) * unit(np.cross(*normals)))
        angles = np.arctan2(-axis[1], axis[0]), np.arccos(axis[2])
        return np.concatenate([mobile, angles, *scatterers])

    def mapping(self, pose: NDArray) -> NDArray:
        """The paper's G: each path's delay and three angles."""
        mobile, (alpha, beta), rows = pose[:3], pose[3:5], []
        for q, source in enumerate([mobile, *pose[5:].reshape(-1, 3)]):
            arriving, first = self.ris - source, source - mobile
            length_m = self.feed_m + np.linalg.norm(arriving) + np.linalg.norm(first)
            theta = np.arcsin(unit(first if q else arriving) @ wave_vector(beta, -alpha))
            psi = np.pi - np.arcsin(unit(arriving[:2])[1])
            rows.append([length_m, theta, np.arccos(unit(arriving)[2]), psi])
        return np.array(rows)

    def refine(self, etas: NDArray) -> NDArray:
        """Levenberg-Marquardt on the pose and the gains, weighted by the Fisher matrix."""
        slopes = []
        for eta in etas:
            here = self.signal(eta)
            slopes += [(self.signal(eta + step) - here).ravel() / 1e-6 for step in 1e-6 * np.eye(6)]
        fisher = (np.conj(slopes) @ np.transpose(slopes)).real
        scale = np.sqrt(fisher.diagonal())
        values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
        weight = np.sqrt(values.clip(0))[:, None] * vectors.T * scale

        def residuals(x: NDArray) -> NDArray:
            gains, pose = np.split(x, [2 * self.paths])
            return weight @ (etas - np.hstack([self.mapping(pose), gains.reshape(-1, 2)])).ravel()

        start = np.concatenate([etas[:, 4:].ravel(), self.closed_form(etas)])
        return least_squares(residuals, start, method="lm").x[2 * self.paths :]

    def estimate(self, snapshots: NDArray) -> NDArray:
        """The pose, from (slots, subcarriers, BS antennas)."""
        y = snapshots / np.sqrt(np.mean(abs(snapshots) ** 2))
        return self.refine(self.sage(y, self.coarse(y)))
