"""A wave's eigenvalues: the rightmost zeros of its Evans function, counted by the argument principle."""

from dataclasses import dataclass

import numpy as np

from nfsim.errors import UsageError
from nfsim.numerics.panel_cutting import E_FOLDINGS
from nfsim.numerics.zeros import Analytic, upper_zeros
from nfsim.theory.step_waves.evans import EvansFunction, LinearisedWave, Undetermined
from nfsim.theory.step_waves.impulse_response import TooCostly
from nfsim.theory.step_waves.resting_spectrum import has_matrix, resting_eigenvalues
from nfsim.theory.step_waves.system import StepSystem

#: The limit on frequency times delay, which is about pi times the number of zeros below that frequency.
_MOST_PHASE = 3000
#: A growth rate within this share of the fastest rate cannot be told from 0.
_NEUTRAL_GROWTH = 1e-8
#: Zeros of neighbouring strips are one if they are closer than this share of the strip's height.
_SAME_ZERO = 1e-9
#: No zero lies where the loop gain is below 1. This leaves room for the error of its quadrature.
_SAFE_GAIN = 0.95


@dataclass(frozen=True)
class WaveSpectrum:
    """Every eigenvalue right of `left`, but a translation's: one of a conjugate pair, by falling growth."""

    eigenvalues: tuple[complex, ...] = ()
    left: float = np.inf
    #: Why the search ended before it had what was asked for, unless it met the essential spectrum.
    obstacle: str = ""
    #: Growth this close to 0 cannot be told from it.
    margin: float = 0.0

    @property
    def stable(self) -> bool | None:
        """None where it is not determined."""
        if not self.eigenvalues:
            return True if self.left < 0 else None
        growth = self.eigenvalues[0].real
        return growth < 0 if abs(growth) > self.margin else None

    @property
    def leading(self) -> complex:
        return self.eigenvalues[0] if self.eigenvalues else complex(np.nan, np.nan)


def without_translation(linearised: LinearisedWave, function: EvansFunction) -> Analytic:
    """E(λ) / λ for a wave whose translation is a zero at 0. If a stimulus holds it, E itself."""
    if not linearised.can_translate:
        return function

    def divided(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.where(s == 0, 1e-12, s)
        values, log_derivatives = function(s)
        return values / s, log_derivatives - 1 / s

    return divided


def effective_delay(system: StepSystem, growth: float) -> float:
    """The delay, or 0 at a growth rate at which exp(-λ delay) is too small to ripple the Evans function."""
    return system.longest_delay if growth * system.longest_delay < E_FOLDINGS else 0.0


def spectrum(
    linearised: LinearisedWave,
    count: int = 1,
    until: float = -np.inf,
    unstable: bool = False,
    most_phase: float = _MOST_PHASE,
) -> WaveSpectrum:
    """The `count` rightmost eigenvalues or more, with `unstable` all that grow, but none left of `until`.

    It starts where the loop gain shows that no zero lies further right, and moves left in strips. Each is as
    tall as a zero in it can lie, and its zeros are counted by the argument principle, so none is missed.
    """
    if linearised.wave.shape.bumps > 1 and has_matrix(linearised):
        return _spectrum_of_matrix(linearised, until)
    search, obstacle = _StripSearch(linearised, until, most_phase), ""
    try:
        search.start_right_of_all_zeros()
        while search.can_go_on() and (len(search.zeros) < count or (unstable and search.searched_to > 0)):
            search.next_strip()
    except (Undetermined, TooCostly) as error:
        obstacle = str(error)
    zeros = sorted(search.zeros, key=lambda s: (-s.real, s.imag))
    return WaveSpectrum(
        tuple(zeros), search.searched_to, obstacle, _NEUTRAL_GROWTH * linearised.system.fastest_rate
    )


def _spectrum_of_matrix(linearised: LinearisedWave, until: float) -> WaveSpectrum:
    """The Evans function's cost grows with the square of the edges, and a matrix gives the same at once."""
    try:
        eigenvalues = resting_eigenvalues(linearised)
    except Undetermined as error:
        return WaveSpectrum(obstacle=str(error))
    left = max(linearised.least_growth, until)
    listed = sorted((s for s in eigenvalues if s.real > left), key=lambda s: (-s.real, s.imag))
    return WaveSpectrum(tuple(listed), left, "", _NEUTRAL_GROWTH * linearised.system.fastest_rate)


class _StripSearch:
    """`zeros` holds all the zeros in the upper half plane that lie right of `searched_to`."""

    #: The latest Evans function. It is replaced when a strip leaves the region in which it is accurate.
    function: EvansFunction
    #: The search ends here.
    floor: float

    def __init__(self, linearised: LinearisedWave, until: float, most_phase: float) -> None:
        self.linearised, self.until, self.most_phase = linearised, until, most_phase
        self.zeros: list[complex] = []
        self.searched_to = np.inf
        system = linearised.system
        #: The width of the strips near the imaginary axis.
        self.width = system.slowest_rate / 3
        if system.longest_delay:
            self.width = min(self.width, 0.3 / system.longest_delay)

    def start_right_of_all_zeros(self) -> None:
        self.function = self.linearised.near_zero
        self.floor = max(self.linearised.least_growth, self.until)
        # No simple fraction, so that the strips' sides miss the zeros of simple models.
        self.searched_to = 0.71 * self.width
        while self._loop_gain(self.searched_to) > _SAFE_GAIN:
            self.searched_to *= 2 if self.searched_to < self.linearised.system.fastest_rate else 4

    def _loop_gain(self, growth: float) -> float:
        if growth < self.linearised.system.fastest_rate:
            return self.function.loop_gain(growth)
        # The nodes near 0 do not resolve a much faster decay.
        return self.linearised.evans_function(growth, growth).loop_gain(growth)

    def can_go_on(self) -> bool:
        return self.searched_to > self.floor

    def next_strip(self) -> None:
        linearised, system = self.linearised, self.linearised.system
        left = self._next_left_side()
        height = max(self._frequency_bound(left), self.width)
        right = min(self.searched_to, left + height)
        if height * effective_delay(system, left) > self.most_phase:
            raise TooCostly(f"there may be over {self.most_phase // 3:g} eigenvalues further left")
        radius = float(np.hypot(height, max(abs(left), abs(right))))
        if radius > self.function.radius:
            # Near the axis it is made to serve the next strips too.
            lowest = left if left > 2 * self.width else max(min(left, -self.width), self.floor)
            self.function = linearised.evans_function(lowest, 1.2 * radius)
        spacing = max(1 / system.longest_delay, left / 2) if system.longest_delay else np.inf
        zeros = upper_zeros(without_translation(linearised, self.function), left, right, height, spacing)
        # A side that met a zero was moved, and the last strip may have that zero already.
        known = [s for s in self.zeros if s.real < self.searched_to + 0.02 * (right - left)]
        self.zeros += [s for s in zeros if all(abs(s - other) > _SAME_ZERO * height for other in known)]
        self.searched_to = left

    def _next_left_side(self) -> float:
        """Strips widen with their distance from the imaginary axis, and no side lies close to that."""
        right = self.searched_to
        left = right / 4 if right > 2 * self.width else right - max(self.width, -right / 3)
        left = max(left, self.floor)
        if abs(left) < 0.1 * self.width:
            left = max(-0.1 * self.width, self.floor)
        return left

    def _frequency_bound(self, left: float) -> float:
        if left < self.function.left:
            self.function = self.linearised.evans_function(left, self.function.radius)
        function = (
            self.linearised.evans_function(left, left) if left > self.function.radius else self.function
        )
        bound = function.frequency_bound(left)
        if np.isinf(bound):
            raise Undetermined("terms that act on the spot allow eigenvalues of any frequency further left")
        return bound


def zeros_within(linearised: LinearisedWave, left: float, right: float, top: float) -> list[complex]:
    """Every eigenvalue in a rectangle that stands on the real axis, but a free wave's translation."""
    if left < linearised.least_growth:
        raise UsageError(
            f"the Evans function of this wave is known only right of "
            f"{linearised.least_growth * linearised.system.units.rate:.4g}"
        )
    delay = effective_delay(linearised.system, left)
    if top * delay > _MOST_PHASE:
        raise UsageError(f"the rectangle may hold over {_MOST_PHASE // 3} eigenvalues; make it less tall")
    _ = linearised.near_zero  # for its check
    margin = 0.01 * min(right - left, top, linearised.system.slowest_rate)
    function = linearised.evans_function(left - margin, float(np.hypot(top, max(-left, right))) + margin)
    return upper_zeros(
        without_translation(linearised, function), left, right, top, 1 / delay if delay else np.inf
    )
