"""The lasting shift of a wave under a weak disturbance, to first order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.theory.step_waves.crossing import reach
from nfsim.theory.step_waves.echoes import disturbances, echoes
from nfsim.theory.step_waves.evans import Evans, Undetermined
from nfsim.theory.step_waves.panels import SAMPLES, TO_SERIES, resolve


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Chebyshev series between bounds, as (terms, components, panels)."""

    bounds: np.ndarray
    series: np.ndarray

    @classmethod
    def of(cls, f: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray) -> "Piecewise":
        bounds = resolve(f, bounds, 1e-11)
        values = f(bounds[:-1, None] + np.diff(bounds)[:, None] * SAMPLES)
        return cls(bounds, np.moveaxis(values @ TO_SERIES, -1, 0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Each row of x must lie within one panel."""
        panel = np.clip(self.bounds.searchsorted(x.mean(axis=1)) - 1, 0, self.bounds.size - 2)
        lo, hi = self.bounds[panel, None], self.bounds[panel + 1, None]
        series = self.series[:, :, panel, None]
        return np.polynomial.chebyshev.chebval(
            np.clip(2 * (x - lo) / (hi - lo) - 1, -1, 1), series, tensor=False
        )


@dataclass(frozen=True, eq=False)
class Adjoint:
    """A kick of size k(y) to a variable shifts the wave by the integral of adjoint(y) k(y).

    With n the left null vector of I - M(0), adjoint(y) = sum_i n_i R_i(y) / (n . M'(0) Z'), where
    R_i(y) is the integral over time of the echo at edge i of a unit kick at y.
    """

    evans: Evans

    @cached_property
    def edge_weights(self) -> np.ndarray:
        """The shift for a unit impulse to each step's argument at its edge."""
        evans = self.evans
        matrix, slope = (part[0].real for part in evans.near_zero.matrices(np.zeros(1, complex)))
        left, sizes, _ = np.linalg.svd(np.eye(len(matrix)) - matrix)
        null = left[:, -1]
        norm = null @ slope @ evans.slopes
        degenerate = abs(norm) < 1e-9 * (np.abs(null) @ np.abs(slope) @ np.abs(evans.slopes))
        if degenerate or (len(sizes) > 1 and sizes[-2] < 1e-9):
            raise Undetermined("0 is a multiple eigenvalue of this wave, so a kick does more than shift it")
        return null / norm

    @cached_property
    def point_masses(self) -> np.ndarray:
        """(edges, variables): at rest, a kick on an edge stays there until it has decayed."""
        system, wave = self.evans.system, self.evans.wave
        masses = np.array([one.mass * one.on_the_spot * (not wave.speed) for one in system.channels])
        readout = np.einsum("k,eky->ey", masses, system.readout[wave.shape.owners])
        totals = -readout @ np.linalg.inv(system.matrices[0])
        return self.edge_weights[:, None] * totals[:, : len(system.variables)]

    @cached_property
    def bounds(self) -> np.ndarray:
        """One turn of the ring, or the line as far as the adjoint matters, cut at the edges."""
        system, wave = self.evans.system, self.evans.wave
        if period := system.period:
            lo = system.axis.lo
            return np.union1d(np.linspace(lo, lo + period, 5), lo + (wave.edges - lo) % period)
        far = max(reach(system, wave), *(np.abs(one.bounds).max() for one in system.channels))
        beyond = np.geomspace(system.length, far, int(np.log(far / system.length)) + 2)
        return np.unique([*(wave.edges.min() - beyond), *wave.edges, *(wave.edges.max() + beyond)])

    def _off_the_edges(self, y: np.ndarray) -> np.ndarray:
        """The adjoint jumps at the edges, and a panel's end must take its own side's value."""
        system = self.evans.system
        hair = np.minimum(1e-10 * system.length, np.ptp(y, axis=1, keepdims=True) / 2)
        return np.clip(y, y[:, :1] + hair, y[:, -1:] - hair)

    def at(self, variable: int, y: np.ndarray) -> np.ndarray:
        evans = self.evans
        profile, horizon, edges = evans.profile, evans.horizon(0.0), evans.wave.edges.size
        values = []
        for places in np.array_split(y.ravel(), 1 + y.size // (10 if evans.system.distributed else 100)):
            ages = -profile.heading * places
            passed = profile.passage[0].passed(np.zeros(places.size, int), ages)
            kicks = np.tile(np.eye(evans.system.matrices.shape[1])[variable], (places.size, 1))
            chain = disturbances(profile, ages, passed, kicks, horizon)
            heard = echoes(profile, places, chain, horizon, np.inf, evans.accuracy)
            pair = np.append(heard.pair, heard.points[0])
            masses = np.append(heard.masses.sum(axis=0), heard.points[2])
            values.append(
                np.bincount(pair, masses, places.size * edges).reshape(-1, edges) @ self.edge_weights
            )
        return np.concatenate(values).reshape(y.shape)

    def tabulate(self, kicked: Sequence[int], read: Sequence[int]) -> Piecewise:
        """The adjoints of the variables `kicked`, then the profiles of the variables `read`."""
        evans = self.evans
        outputs = evans.system.steps + np.array(read, int)[:, None, None]

        def both(y: np.ndarray) -> np.ndarray:
            y = self._off_the_edges(y)
            profiles = evans.profile.field(np.array(0), outputs, y, evans.accuracy)
            return np.array([*(self.at(variable, y) for variable in kicked), *profiles])

        return Piecewise.of(both, self.bounds)
