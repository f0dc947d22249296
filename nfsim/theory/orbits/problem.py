"""Orbits as a `Problem` for continuation.

An orbit's eigenvalues are the logarithms of its multipliers. So a multiplier that leaves the unit circle is
an eigenvalue that crosses the imaginary axis: at 0 for a fold or a branch point, at pi for a doubling, and
between them for a torus.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError, NfsimError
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
from nfsim.theory.continuation.problem import Tolerances
from nfsim.theory.orbits.multipliers import MOST_PIECES, Multipliers, multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Solution, why_no_orbit
from nfsim.theory.orbits.setting import SMOOTH
from nfsim.theory.orbits.shooting import FEW_UNKNOWNS, Shooting
from nfsim.theory.orbits.step_limits import TOO_SMALL, grazes_threshold, is_too_small
from nfsim.theory.orbits.switching import (
    alternation,
    critical_modes,
    disturbed,
    halved,
    oscillation,
    swapping_shift,
)
from nfsim.theory.orbits.window import in_setting, kept_in_window

#: A piece should multiply a perturbation by about the first number. Beyond the second, pieces are added.
_GROWTH_A_PIECE, _MOST_GROWTH_A_PIECE = 15.0, 300.0
#: The phase conditions are renewed when the orbit's neutral directions have turned by this cosine, and the
#: period's scale when the period has changed by this factor.
_TURNED, _STRETCHED = 0.98, 1.3
#: A period diverges if it has grown by the first factor of a pair, and the parameters have come to a
#: standstill: they move by the second share of their way as it grows by a factor e. The pairs suit a
#: homoclinic orbit, where it grows like a logarithm, and a fold on the cycle, where it grows like a power.
_DIVERGENCES = ((2.5, 1e-3), (10, 1e-2))
#: No step may try a period this many times the last: as a frequency nears 0, one map would take for ever.
_LONGEST_TRIAL = 30
#: An orbit that lingers at a saddle is cut into up to this many pieces for that reason.
_PIECES_AT_SADDLE = 16
#: The halves of an orbit are watched once they differ by less than this share of its oscillation. They are
#: all but one when they differ by the second share of the variables' sizes.
_NEARLY_HALVED, _HALVED = 0.5, 0.05
#: A multiplier's logarithm moves by less than this from one try at a special point to the next.
_SAME_MULTIPLIER = 0.2
#: Without a grid to blame, a forced multiplier that is this far from 1 shows that the others are lost too.
_FORCED_ERROR = 0.05
#: The simpler solutions in which a branch may end.
TO_STEADY_STATE, TO_HALF_PERIOD = "shrinks to a steady state", "ends in an orbit of half its period"


class OrbitProblem(Problem):
    """The orbits near `guess`. It is renewed, by `remeshed`, as a branch leads away from that."""

    def __init__(
        self,
        guess: Orbit,
        pieces: int = 1,
        first: Orbit | None = None,
        noun: str = "orbits",
        moves_window: bool = False,
    ) -> None:
        """`first` is the orbit from which the branch set out. On `moves_window`, see window.py."""
        self.shooting = Shooting(guess, pieces, movable=True)
        self.setting, self.scale = guess.setting, self.shooting.scale
        self.first, self.noun, self.moves_window = first or guess, noun, moves_window
        precision = self.setting.precision
        self.tolerances = Tolerances(precision.orbit, precision.forward, precision.scatter)
        self._is_small = self.shooting.spans[0].stop <= FEW_UNKNOWNS and not self.setting.is_forced
        self._last_residual: tuple[object, np.ndarray] = (None, np.empty(0))
        #: The largest multiplier of the last solution whose spectrum was asked for.
        self._growth = 1.0
        self._signatures: dict[tuple[int, tuple[tuple[str, float], ...]], np.ndarray] = {}

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        key = (x.tobytes(), tuple(params.items()))
        if self._last_residual[0] != key:
            if self.shooting.timing(x, params).period > _LONGEST_TRIAL * self.shooting.guess.period:
                raise ComputationError("its period grows too fast")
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
        if self._is_small and np.abs(found.forced - 1).max(initial=0.0) > _FORCED_ERROR:
            return None
        return None if found.bound >= 1 else {0: np.array(_logarithms(found), complex)}

    def crossing_kind(self, value: complex) -> EventKind:
        if not value.imag:
            return "branch"
        return "doubling" if abs(value.imag) == math.pi else "torus"

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        orbit = self.orbit(x, params)
        if self._period_diverges(orbit):
            if self.setting.is_forced:
                return "the stimulus's period grows without bound"
            return "its period grows without bound, as it does near a homoclinic orbit"
        if self.tolerances.is_rough and is_too_small(orbit):
            return TOO_SMALL
        try:
            self.setting.check(params)
        except NfsimError as error:
            return str(error)
        return why_no_orbit(orbit)

    def _period_diverges(self, orbit: Orbit) -> bool:
        guess = self.shooting.guess
        stretch = math.log(orbit.period / guess.period)
        moves = [abs(value - guess.params[name]) for name, value in orbit.params.items()]
        ways = [abs(value - self.first.params.get(name, value)) for name, value in orbit.params.items()]
        return any(
            orbit.period > factor * self.first.period and max(moves) < share * stretch * max(ways)
            for factor, share in _DIVERGENCES
        )

    def why_rough(self, x: np.ndarray, params: Params) -> str | None:
        if grazes_threshold(self.orbit(x, params)):
            return "the activity goes out for a moment, and there the period's map is not smooth"
        return None

    def signature_at(self, x: np.ndarray, params: Params) -> np.ndarray:
        key = (hash(x.tobytes()), tuple(params.items()))
        if key not in self._signatures:
            # Where the grid's imprint differs from one mesh to the next, the numbers are given less weight.
            weight = min(1.0, 30 * SMOOTH.scatter / self.tolerances.scatter)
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
        if self._is_small and (longer := orbit.period / self.first.period) > _STRETCHED:
            # It may linger at a saddle, which magnifies errors by far more than its multipliers do.
            pieces = max(pieces, min(4 * int(longer), _PIECES_AT_SADDLE))
        is_stretched = abs(math.log(orbit.period / shooting.guess.period)) > math.log(_STRETCHED)
        has_turned = shooting.alignment(orbit) < _TURNED
        setting = kept_in_window(orbit, self.first.setting) if self.moves_window else self.setting
        has_moved = setting is not self.setting or shooting.nodes_have_moved(params)
        if pieces == shooting.pieces and not (is_stretched or has_turned or has_moved):
            return None
        new = OrbitProblem(in_setting(orbit, setting), pieces, self.first, self.noun, self.moves_window)

        def transfer(x: np.ndarray, params: Params) -> np.ndarray:
            return new.shooting.unknowns(in_setting(self.orbit(x, params), setting))

        # The part of the wake that a moved window takes in is only guessed at.
        return Remeshing(new, transfer) if setting is self.setting else Remeshing(new, transfer, radius=1.0)

    def vanishing(self, x: np.ndarray, params: Params) -> Mapping[str, np.ndarray]:
        orbit = self.orbit(x, params)
        if orbit.setting.is_forced and orbit.cycles % 2:
            return {}
        rows = oscillation(orbit)
        found = {} if orbit.setting.is_forced else {TO_STEADY_STATE: rows.ravel()}
        if np.linalg.norm(difference := alternation(rows)) < _NEARLY_HALVED * np.linalg.norm(rows):
            found[TO_HALF_PERIOD] = difference.ravel()
        elif orbit.setting.is_forced and orbit.cycles == 2:
            found[TO_HALF_PERIOD] = difference.ravel()  # What it doubles from may hardly oscillate.
        return found

    def sequels(self, x: np.ndarray, params: Params) -> list[Start]:
        """The orbit of half the period, if this has all but become that."""
        difference = self.vanishing(x, params).get(TO_HALF_PERIOD)
        if difference is None or np.sqrt(np.mean(difference**2)) > _HALVED:
            return []
        problem = OrbitProblem(halved(self.orbit(x, params)), math.ceil(self.shooting.pieces / 2))
        return [Start(problem, problem.shooting.reference)]

    def test_function(
        self, x: np.ndarray, params: Params, kind: EventKind, mode: Eigenmode
    ) -> tuple[float, Eigenmode]:
        """The logarithm of the modulus of the critical multiplier."""
        wanted = "branch" if kind == "fold" else kind
        for count in (1, 4):  # Others may lie nearer the circle, on its inside.
            found = multipliers(self.shooting, x, self.orbit(x, params), count)
            self._growth = abs(found.leading or 0.0)
            values = [
                one for one in _logarithms(found) if one.imag >= 0 and self.crossing_kind(one) == wanted
            ]
            nearest = min(values, key=lambda one: abs(one - mode.value), default=None)
            if nearest is not None and abs(nearest - mode.value) < _SAME_MULTIPLIER:
                break
        if nearest is None:
            raise ComputationError("the critical multiplier has met another")
        return nearest.real, Eigenmode(0, nearest)

    def classify(
        self, x: np.ndarray, params: Params, kind: EventKind, modes: list[Eigenmode]
    ) -> dict[str, Any]:
        return {"angle": modes[0].value.imag if modes else 0.0}

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        """To the doubled orbit, or both ways along the mode whose multiplier is 1."""
        if not modes:
            return []
        orbit, count = self.orbit(x, params), 2 if modes[0].value.imag else 1
        starts, pieces = [], self.shooting.pieces
        multiplier = -1 if count == 2 else 1
        for mode in critical_modes(self.shooting, x, orbit, multiplier):
            guess = disturbed(self.shooting, x, orbit, mode, count)
            if count == 1 and guess.free == orbit.free:
                starts += [Start(self, x, sign * (self.shooting.unknowns(guess) - x)) for sign in (1, -1)]
                continue
            # The other way leads to the same orbits, half a period or half a wavelength on.
            stem = orbit.repeated(count)
            if count == 2 and (shift := swapping_shift(orbit, guess)):
                guess = replace(disturbed(self.shooting, x, orbit, mode, 1), shift=shift)
                stem = replace(orbit, shift=shift)
            problem = OrbitProblem(guess, round(stem.period / orbit.period) * pieces if pieces > 1 else 1)
            origin = problem.shooting.unknowns(stem)
            starts.append(Start(problem, origin, problem.shooting.reference - origin))
        return starts


def start_at(solution: Solution, params: Params, moves_window: bool = False) -> Start:
    """For a branch through this orbit. `params` gives its own values of those that will vary."""
    orbit = replace(solution.orbit, params=dict(params))
    growth = abs(solution.multipliers.leading or 0.0)
    pieces = pieces_for(growth) if growth > _MOST_GROWTH_A_PIECE else 1
    guess = in_setting(orbit, kept_in_window(orbit, orbit.setting)) if moves_window else orbit
    problem = OrbitProblem(guess, pieces, orbit, moves_window=moves_window)
    return Start(problem, problem.shooting.reference)


def pieces_for(growth: float) -> int:
    """How many pieces suit an orbit whose largest multiplier has this modulus."""
    return min(math.ceil(math.log(growth) / math.log(_GROWTH_A_PIECE)), MOST_PIECES)


@lru_cache(maxsize=8)
def _orbit(shooting: Shooting, x: bytes, params: tuple[tuple[str, float], ...]) -> Orbit:
    """Continuation asks several things of one solution in turn."""
    return shooting.orbit(np.frombuffer(x).copy(), dict(params))


def _logarithms(found: Multipliers) -> list[complex]:
    """That of a negative multiplier has the angle pi, and no conjugate."""
    return [complex(math.log(abs(one)), np.angle(one if one.imag else one.real)) for one in found.values]
