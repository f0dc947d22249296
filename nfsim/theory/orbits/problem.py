"""Orbits as a `Problem` for continuation.

An orbit's eigenvalues are the logarithms of its multipliers. So a multiplier that leaves the unit circle is
an eigenvalue that crosses the imaginary axis: at 0 for a fold or a branch point, at pi for a doubling, and
between them for a torus.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import NfsimError
from nfsim.numerics.krylov import LinearMap
from nfsim.theory.continuation import (
    Eigenmode,
    EventKind,
    Params,
    Problem,
    Profile,
    Remeshing,
    Spectrum,
    Start,
)
from nfsim.theory.continuation.problem import Resolution
from nfsim.theory.orbits.grazing import grazes_threshold
from nfsim.theory.orbits.multipliers import MOST_PIECES, Multipliers, multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Solution, why_no_orbit
from nfsim.theory.orbits.setting import SMOOTH
from nfsim.theory.orbits.shooting import Shooting

#: A piece should multiply a perturbation by about the first number. Beyond the second, pieces are added.
_GROWTH_A_PIECE, _MOST_GROWTH_A_PIECE = 15.0, 300.0
#: The phase conditions are renewed when the orbit's neutral directions have turned by this cosine, and the
#: period's scale when the period has changed by this factor.
_TURNED, _STRETCHED = 0.98, 1.3
#: A branch ends when its period is this many times that with which it began.
_LONGEST_PERIOD = 30


class OrbitProblem(Problem):
    """The orbits near `guess`. It is renewed, by `remeshed`, as a branch leads away from that."""

    noun = "orbits"

    def __init__(self, guess: Orbit, pieces: int = 1, first_period: float | None = None) -> None:
        self.shooting = Shooting(guess, pieces, movable=True)
        self.setting, self.scale = guess.setting, self.shooting.scale
        self.first_period = first_period or guess.period
        precision = self.setting.precision
        self.resolution = Resolution(precision.orbit, precision.forward, precision.scatter)
        self._last_residual: tuple[object, np.ndarray] = (None, np.empty(0))
        #: The largest multiplier of the last solution whose spectrum was asked for.
        self._growth = 1.0
        self._signatures: dict[tuple[int, tuple[tuple[str, float], ...]], np.ndarray] = {}

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        key = (x.tobytes(), tuple(params.items()))
        if self._last_residual[0] != key:
            self._last_residual = key, self.shooting.residual(x, params)
        return self._last_residual[1]

    def jacobian(self, x: np.ndarray, params: Params) -> LinearMap:
        return self.shooting.jacobian(x, params, self.residual(x, params))

    def orbit(self, x: np.ndarray, params: Params) -> Orbit:
        return _orbit(self.shooting, x.tobytes(), tuple(params.items()))

    def multipliers(self, x: np.ndarray, params: Params, *, with_vectors: bool = False) -> Multipliers:
        return multipliers(self.shooting, x, self.orbit(x, params), with_vectors=with_vectors)

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        found = self.multipliers(x, params)
        self._growth = abs(found.leading or 0.0)
        if found.bound >= 1:
            return None
        # A negative multiplier has two logarithms, which are listed as a conjugate pair.
        values = [np.log(abs(one)) + 1j * angle for one in found.values for angle in _angles(one)]
        return {0: np.array(values, complex)}

    def crossing_kind(self, value: complex) -> EventKind:
        if not value.imag:
            return "branch"
        return "doubling" if abs(value.imag) == math.pi else "torus"

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        orbit = self.orbit(x, params)
        if not self.setting.is_forced and orbit.period > _LONGEST_PERIOD * self.first_period:
            return f"its period has grown {_LONGEST_PERIOD} times, as it does near a homoclinic orbit"
        try:
            self.setting.check(params)
        except NfsimError as error:
            return str(error)
        return why_no_orbit(orbit)

    def why_rough(self, x: np.ndarray, params: Params) -> str | None:
        if grazes_threshold(self.orbit(x, params)):
            return "the activity goes out for a moment, and there the period's map is not smooth"
        return None

    def signature_at(self, x: np.ndarray, params: Params) -> np.ndarray:
        key = (hash(x.tobytes()), tuple(params.items()))
        if key not in self._signatures:
            # Where the grid's imprint differs from one mesh to the next, the numbers are given less weight.
            weight = min(1.0, 30 * SMOOTH.scatter / self.resolution.scatter)
            self._signatures[key] = weight * self.orbit(x, params).signature
        return self._signatures[key]

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        return self.orbit(x, params).columns()

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return self.orbit(x, params).profile(whole_period=False)

    def remeshed(self, x: np.ndarray, params: Params) -> Remeshing | None:
        shooting, orbit = self.shooting, self.orbit(x, params)
        pieces = shooting.pieces
        if self._growth ** (1 / pieces) > _MOST_GROWTH_A_PIECE:
            pieces = pieces_for(self._growth)
        is_stretched = abs(math.log(orbit.period / shooting.guess.period)) > math.log(_STRETCHED)
        has_turned = shooting.alignment(orbit) < _TURNED
        if pieces == shooting.pieces and not (
            is_stretched or has_turned or shooting.nodes_have_moved(params)
        ):
            return None
        new = OrbitProblem(orbit, pieces, self.first_period)
        return Remeshing(new, lambda x, params: new.shooting.unknowns(self.orbit(x, params)))

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        return []


def start_at(solution: Solution, params: Params) -> Start:
    """For a branch through this orbit. `params` gives its own values of those that will vary."""
    orbit = replace(solution.orbit, params=dict(params))
    growth = abs(solution.multipliers.leading or 0.0)
    problem = OrbitProblem(orbit, pieces_for(growth) if growth > _MOST_GROWTH_A_PIECE else 1)
    return Start(problem, problem.shooting.reference)


def pieces_for(growth: float) -> int:
    """How many pieces suit an orbit whose largest multiplier has this modulus."""
    return min(math.ceil(math.log(growth) / math.log(_GROWTH_A_PIECE)), MOST_PIECES)


@lru_cache(maxsize=8)
def _orbit(shooting: Shooting, x: bytes, params: tuple[tuple[str, float], ...]) -> Orbit:
    """Continuation asks several things of one solution in turn."""
    return shooting.orbit(np.frombuffer(x).copy(), dict(params))


def _angles(multiplier: complex) -> list[float]:
    is_negative = multiplier.real < 0 and not multiplier.imag
    return [math.pi, -math.pi] if is_negative else [float(np.angle(multiplier))]
