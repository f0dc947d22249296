"""The fluctuations of each plane wave of a field, about a uniform state."""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Node, show, walk
from nfsim.numerics.adaptive_panels import integrate
from nfsim.theory.autonomous import varies
from nfsim.theory.power.fluctuations import Fluctuations
from nfsim.theory.power.resolvent import ByPlaneWaves

#: Of each mode's integral over the frequencies, as a share of the largest among those taken together.
_TOLERANCE = 1e-9
_MODES_AT_ONCE = 32
#: The integral ends this many times beyond the fastest local rate. The rest is taken to fall as 1 / f^2.
_FAR = 1e5
#: Spread delays are left out beyond this many times their own strength. That changes a variance by 1e-5.
_SPREAD_REACH = 48


class ModePowers:
    """For a `variable` on all axes: |its Fourier coefficients|^2, which add up to its mean square."""

    def __init__(self, linear: Fluctuations, variable: str) -> None:
        assert isinstance(linear.resolvent, ByPlaneWaves)
        self.linear, self.resolvent, self.units = linear, linear.resolvent, linear.model.units
        self.row, self.size = list(linear.rates).index(variable), self.units.size(variable)
        #: B times the root of each noise's power, shaped (modes, variables, noises).
        self.forces = np.stack([self._force(noise) for noise in linear.covariances], axis=-1)

    def keep_only(self, modes: np.ndarray) -> None:
        """The other modes are given no noise, so that no time is spent on their variances."""
        self.forces[~np.isin(np.arange(len(self.forces)), modes)] = 0

    def _force(self, noise: Node) -> np.ndarray:
        """From the response to noise at one point, if that is the same wherever the point lies."""
        linear, grid = self.linear, self.linear.model.grid
        for node in walk(linear.noise_terms.values()):
            has_no_symbol = node.operator and not node.operator.has_symbol()
            if has_no_symbol or (node.axes and "noise" not in node.ops and _is_uneven(linear, node)):
                cause = f"the noise is not the same everywhere, because of {show(node, 60)}"
                raise SpecError(f"{cause}, so plane waves do not fluctuate apart; take a track")
        fields = {other: np.zeros(one.shape) for other, one in linear.covariances.items()}
        fields[noise].flat[0] = 1
        responses = linear.layout.unpack(linear.force(fields)).values()
        stack = np.array([np.broadcast_to(z, grid.shape()) for z in responses])
        gains = np.fft.fftn(stack, axes=range(1, stack.ndim)) * grid.size(noise.axes) / grid.size()
        powers = np.zeros(grid.shape())
        powers[tuple(map(slice, fields[noise].shape))] = linear.covariances[noise].mode_powers()
        return (gains * np.sqrt(powers)).reshape(len(stack), -1).T

    def _response(self, matrices: np.ndarray, modes: np.ndarray) -> np.ndarray:
        amplitudes = np.linalg.solve(matrices, self.forces[modes][:, None] + 0 * matrices[..., :1])
        return self.size**2 * np.sum(np.abs(amplitudes[..., self.row, :]) ** 2, axis=-1)

    def densities(self, f: float) -> np.ndarray:
        """Each mode's one-sided density at a frequency, in the spec's units."""
        modes, s = np.arange(len(self.forces)), np.array([2j * np.pi * f * self.units.time])
        return 2 * self._response(self.resolvent.matrices(modes, s), modes)[:, 0]

    def variances(self) -> np.ndarray:
        """Their integrals over f. Those of k and -k make sense only as a sum, as a shell has it."""
        lengths = np.linalg.norm(self.resolvent.characteristic.wavevectors, axis=1)
        driven = np.flatnonzero(self.forces.any(axis=(1, 2)))
        driven = driven[np.argsort(lengths[driven])]
        found = np.zeros(len(lengths))
        for first in range(0, len(driven), _MODES_AT_ONCE):
            modes = driven[first : first + _MODES_AT_ONCE]
            found[modes] = self._integrals(modes) / (np.pi * self.units.time)
        return found

    def _integrals(self, modes: np.ndarray) -> np.ndarray:
        """∫ |response|^2 over the angular frequency from 0."""
        characteristic = self.resolvent.characteristic
        instant, delayed = characteristic.instant[modes], characteristic.delayed
        rates = np.abs(np.linalg.eigvals(instant))
        strength = sum(np.abs(matrix).max() * np.abs(term.gain[modes]).max() for matrix, term in delayed)
        top = _FAR * max(1.0, strength, rates[rates < 1e11].max(initial=0))
        reach = _SPREAD_REACH * max(1.0, strength) if any(term.kernels for _, term in delayed) else top
        table = characteristic.tabulate(modes, 0.0, reach)

        def density(rows: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
            each, s = np.repeat(rows, frequencies.shape[1]), 1j * frequencies.ravel()
            matrices = s[:, None, None] * np.eye(instant.shape[1]) - instant[each]
            for matrix, term in delayed:
                if not term.kernels:
                    matrices -= (term.gain[modes[each]] * np.exp(-s * term.lag))[:, None, None] * matrix
            if reach < top and (near := s.imag < reach).any():
                matrices[near] = table.matrices(each[near], s[near])[0]
            return self._response(matrices[:, None], modes[each]).reshape(frequencies.shape)

        bounds = np.unique([0, reach, *np.geomspace(1e-3, top, int(np.log2(top * 1e3) / 2))])
        rows = np.arange(len(modes))
        tails = top * density(rows, np.full((len(rows), 1), top))[:, 0]
        return integrate(density, np.tile(bounds, (len(rows), 1)), _TOLERANCE) + tails


def _is_uneven(linear: Fluctuations, node: Node) -> bool:
    return "var" not in node.ops and varies(np.asarray(linear.value(node)))
