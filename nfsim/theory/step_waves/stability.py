"""A wave's eigenvalues: the rightmost zeros of its Evans function, counted by the argument principle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfsim.errors import UsageError
from nfsim.numerics.half_plane import zeros_beyond_line
from nfsim.numerics.panel_cutting import E_FOLDINGS
from nfsim.numerics.zeros import Analytic, Rectangle, upper_zeros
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
#: A line is followed this much higher than a zero can lie, so that the phase at its top is beyond doubt.
_ABOVE_ZEROS = 1.05
#: An Evans function is made for up to so many times the duration and the frequency that one strip needs.
_LOOK_AHEAD = 4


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
    return _StripSearch(linearised).extend(count, until, unstable, most_phase)


def unstable_spectrum(
    linearised: LinearisedWave, until: float, beyond_axis: float, stiffest: float, most_phase: float
) -> WaveSpectrum:
    """`spectrum` up to `until`, and then all that grow, unless one grows faster than `stiffest`.

    That second part of the search ends at `beyond_axis`, and has `most_phase` for its limit.
    """
    if linearised.wave.shape.bumps > 1 and has_matrix(linearised):
        return _spectrum_of_matrix(linearised, until)
    search = _StripSearch(linearised)
    found = search.extend(1, until, False, _MOST_PHASE)
    if found.stable is False and found.left > 0 and found.leading.real < stiffest:
        return search.leap(beyond_axis, most_phase) or search.extend(1, beyond_axis, True, most_phase)
    return found


def _spectrum_of_matrix(linearised: LinearisedWave, until: float) -> WaveSpectrum:
    """The Evans function's cost grows with the square of the edges, and a matrix gives the same at once."""
    try:
        eigenvalues = resting_eigenvalues(linearised)
    except Undetermined as error:
        return WaveSpectrum(obstacle=str(error))
    left = max(linearised.least_growth, until)
    listed = sorted((s for s in eigenvalues if s.real > left), key=lambda s: (-s.real, s.imag))
    return WaveSpectrum(tuple(listed), left, "", _NEUTRAL_GROWTH * linearised.system.fastest_rate)


class _Strip(NamedTuple):
    left: float
    right: float
    #: No zero to the right of `left` lies higher.
    height: float
    #: Samples this far apart resolve the ripple that the delays give the Evans function.
    spacing: float


class _StripSearch:
    """`zeros` holds all the zeros in the upper half plane that lie right of `searched_to`."""

    #: The latest Evans function. It is replaced when a strip leaves the region in which it is accurate.
    function: EvansFunction

    def __init__(self, linearised: LinearisedWave) -> None:
        self.linearised = linearised
        self.zeros: list[complex] = []
        self.searched_to = np.inf
        #: Those for the bounds far to the right, by their growth.
        self._far_functions: dict[float, EvansFunction] = {}
        system = linearised.system
        #: The width of the strips near the imaginary axis.
        self.width = system.slowest_rate / 3
        if system.longest_delay:
            self.width = min(self.width, 0.3 / system.longest_delay)

    def extend(self, count: int, until: float, unstable: bool, most_phase: float) -> WaveSpectrum:
        """Search on from where the search stands. The arguments are those of `spectrum`."""
        obstacle = ""
        try:
            if np.isinf(self.searched_to):
                self._start_right_of_all_zeros()
            floor = max(self.linearised.least_growth, until)
            while self.searched_to > floor and (
                len(self.zeros) < count or (unstable and self.searched_to > 0)
            ):
                self._next_strip(floor, most_phase)
        except (Undetermined, TooCostly) as error:
            obstacle = str(error)
        return self._so_far(obstacle)

    def leap(self, until: float, most_phase: float) -> WaveSpectrum | None:
        """All the strips up to the first beyond the axis, taken as one. None if its zeros were not found."""
        floor, left = max(self.linearised.least_growth, until), self.searched_to
        while left > max(floor, 0):
            left = self._next_left_side(left, floor)
        try:
            zeros = self._zeros_by_line(self._strip(left, floor, most_phase))
        except (Undetermined, TooCostly) as error:
            return self._so_far(str(error))
        if zeros is None:
            return None
        self.zeros, self.searched_to = self.zeros + zeros, left
        return self._so_far("")

    def _so_far(self, obstacle: str) -> WaveSpectrum:
        zeros = sorted(self.zeros, key=lambda s: (-s.real, s.imag))
        margin = _NEUTRAL_GROWTH * self.linearised.system.fastest_rate
        return WaveSpectrum(tuple(zeros), self.searched_to, obstacle, margin)

    def _start_right_of_all_zeros(self) -> None:
        self.function = self.linearised.near_zero
        # No simple fraction, so that the strips' sides miss the zeros of simple models.
        self.searched_to = 0.71 * self.width
        while self._loop_gain(self.searched_to) > _SAFE_GAIN:
            self.searched_to *= 2 if self.searched_to < self.linearised.system.fastest_rate else 4

    def _loop_gain(self, growth: float) -> float:
        if growth < self.linearised.system.fastest_rate:
            return self.function.loop_gain(growth)
        # The nodes near 0 do not resolve a much faster decay.
        return self._far_function(growth).loop_gain(growth)

    def _far_function(self, growth: float) -> EvansFunction:
        if growth not in self._far_functions:
            self._far_functions[growth] = self.linearised.evans_function(growth, growth)
        return self._far_functions[growth]

    def _next_strip(self, floor: float, most_phase: float) -> None:
        """Its zeros are counted on the left side alone, and if they are then not found, on all four."""
        strip = self._strip(self._next_left_side(self.searched_to, floor), floor, most_phase)
        zeros = self._zeros_by_line(strip)
        self.zeros += self._zeros_by_halving(strip) if zeros is None else zeros
        self.searched_to = strip.left

    def _strip(self, left: float, floor: float, most_phase: float) -> _Strip:
        """From this side to where the search stands. It also makes `function` accurate there."""
        system = self.linearised.system
        height = max(self._frequency_bound(left), self.width)
        right = min(self.searched_to, left + height)
        if height * effective_delay(system, left) > most_phase:
            raise TooCostly(f"there may be over {most_phase // 3:g} eigenvalues further left")
        radius = float(np.hypot(_ABOVE_ZEROS * height, max(abs(left), abs(right))))
        if radius > self.function.radius:
            self._renew_function(left, radius, floor)
        spacing = max(1 / system.longest_delay, left / 2) if system.longest_delay else np.inf
        return _Strip(left, right, height, spacing)

    def _renew_function(self, left: float, radius: float, floor: float) -> None:
        """It is made to serve the strips up to the axis too, unless that would cost far more."""
        linearised, lowest = self.linearised, max(min(left, -self.width), floor)
        if linearised.response_duration(lowest) < _LOOK_AHEAD * linearised.response_duration(left):
            left = lowest
            ahead = _ABOVE_ZEROS * self.function.frequency_bound(max(left, self.function.left))
            if ahead < _LOOK_AHEAD * radius:
                radius = max(radius, ahead)
        self.function = linearised.evans_function(left, 1.1 * radius)

    def _zeros_by_line(self, strip: _Strip) -> list[complex] | None:
        """Those that are not yet known."""
        top = _ABOVE_ZEROS * strip.height
        corner = complex(strip.left, top)
        phase = self.function.outer_phase(corner)
        if self.linearised.can_translate:
            phase -= float(np.angle(corner))
        return zeros_beyond_line(
            without_translation(self.linearised, self.function),
            Rectangle(strip.left, strip.right, -top, top),
            strip.spacing,
            phase,
            [s for s in self.zeros if s.real > strip.left],
        )

    def _zeros_by_halving(self, strip: _Strip) -> list[complex]:
        zeros = upper_zeros(without_translation(self.linearised, self.function), *strip)
        # A side that met a zero was moved, and the last strip may have that zero already.
        known = [s for s in self.zeros if s.real < self.searched_to + 0.02 * (strip.right - strip.left)]
        return [s for s in zeros if all(abs(s - other) > _SAME_ZERO * strip.height for other in known)]

    def _next_left_side(self, right: float, floor: float) -> float:
        """Strips widen with their distance from the imaginary axis, and no side lies close to that."""
        left = right / 4 if right > 2 * self.width else right - max(self.width, -right / 3)
        left = max(left, floor)
        if abs(left) < 0.1 * self.width:
            left = max(-0.1 * self.width, floor)
        return left

    def _frequency_bound(self, left: float) -> float:
        if left < self.function.left:
            near_zero = self.linearised.near_zero
            is_served = left >= near_zero.left
            self.function = (
                near_zero if is_served else self.linearised.evans_function(left, self.function.radius)
            )
        function = self._far_function(left) if left > self.function.radius else self.function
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
