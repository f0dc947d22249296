"""A smooth wave's eigenvalues: every one to the right of a line, which stays clear of the essential spectrum.

They are located on a mesh of moderate size. With no delay they are those of a matrix, and all are computed.
With delays they are counted by the argument principle. Each that is listed is then followed onto meshes that
resolve its own eigenfunction, until it no longer moves.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nfsim.errors import ComputationError
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.numerics.tolerances import ROOT_RESOLUTION
from nfsim.numerics.zeros import upper_zeros
from nfsim.theory.smooth_waves.determinant import Determinant, inner_unknowns
from nfsim.theory.smooth_waves.essential import essential_edge
from nfsim.theory.smooth_waves.refinement import coarsened, refined_mesh
from nfsim.theory.smooth_waves.solving import phase_condition
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.stability import WaveSpectrum

#: The tolerances of the mesh on which eigenvalues are located, and of those that follow each.
_LOCATING, _FOLLOWING = 1e-4, 1e-6
#: An eigenfunction may ripple where the wave is flat. So within the wave no element is longer than this many
#: kernel lengths, unless that would take more than so many of them.
_LONGEST_ELEMENT, _MOST_EVEN = 5.0, 24
#: An eigenvalue has settled when a finer mesh moves it by less than this share of its size.
_SETTLED = 1e-7
#: One that a finer mesh moves by more than this share was not resolved where it was located.
_WANDERED = 0.03
#: Beside a smaller eigenvalue, those are shares of this. In natural units the model's rates are near 1.
_SMALL = 1e-2
#: A growth rate below this cannot be told from 0.
_NEUTRAL = 1e-8
#: The search stays this share of its distance from the axis away from the essential spectrum, where
#: eigenvalues crowd and move with the mesh: when all are computed, and when they are counted.
_CLEAR_IF_COMPUTED, _CLEAR_IF_COUNTED = 0.02, 0.1
#: At rest nothing is carried along, and those of a matrix are well conditioned up to the edge.
_CLEAR_AT_REST = 1e-3


@dataclass(frozen=True)
class SmoothSpectrum(WaveSpectrum):
    #: The edge of the essential spectrum. If it is positive, the wave is unstable whatever its eigenvalues.
    essential: float = np.nan

    @property
    def stable(self) -> bool | None:
        return False if self.essential > self.margin else super().stable

    @property
    def leading(self) -> complex:
        if not self.eigenvalues and self.essential > self.margin:
            return complex(self.essential, np.nan)
        return super().leading


def spectrum(
    wave: SmoothWave,
    count: int = 1,
    until: float = -np.inf,
    unstable: bool = False,
    *,
    free: bool = True,
    polish: bool = True,
) -> SmoothSpectrum:
    """The `count` rightmost eigenvalues, and with `unstable` all that grow, but none left of `until`.

    A `free` wave's translation is left out. Without `polish` they are those of the wave's own mesh, and all
    that were met are listed.
    """
    try:
        probe, edge = _for_locating(wave) if polish else wave, essential_edge(wave)
    except ComputationError as error:
        return SmoothSpectrum(obstacle=str(error))
    if any(map(probe.equations.is_delayed, probe.equations.paths)):
        found = _counted(probe, edge, until, count, unstable, free)
    else:
        left = max(until, _clear_of(edge, _CLEAR_IF_COMPUTED if wave.speed else _CLEAR_AT_REST))
        found = SmoothSpectrum(tuple(s for s in _computed(probe, free, left - 1) if s.real > left), left)
    found = replace(found, margin=_NEUTRAL, essential=edge)
    if not polish:
        return found
    if unstable:
        count = max(count, sum(s.real > -_NEUTRAL for s in found.eigenvalues))
    if len(found.eigenvalues) > count:
        found = replace(found, eigenvalues=found.eigenvalues[:count], left=found.eigenvalues[count].real)
    return _polished(wave, probe, found)


def eigenvalues_within(
    wave: SmoothWave, left: float, right: float, top: float, free: bool = True
) -> SmoothSpectrum:
    """Those in a rectangle that stands on the real axis, to the right of the essential spectrum."""
    probe, edge = _for_locating(wave), essential_edge(wave)
    if any(map(probe.equations.is_delayed, probe.equations.paths)):
        determinant = Determinant(probe)
        least = max(_clear_of(edge, _CLEAR_IF_COMPUTED), determinant.least_growth)
        left = max(left, least)
        values = _zeros(determinant, _translation(probe) if free else None, edge, left, right, top)
    else:
        left = max(left, _clear_of(edge, _CLEAR_IF_COMPUTED if wave.speed else _CLEAR_AT_REST))
        values = [s for s in _computed(probe, free, left - 1) if left <= s.real <= right and s.imag <= top]
    return _polished(wave, probe, SmoothSpectrum(tuple(values), left, "", _NEUTRAL, edge))


def _clear_of(edge: float, share: float) -> float:
    return edge + max(share * abs(edge), 100 * _NEUTRAL)


def _for_locating(wave: SmoothWave) -> SmoothWave:
    mesh = coarsened(wave, _LOCATING).mesh
    heights = np.abs(mesh.by_element((wave.on(mesh).values - wave.values[:, -1:]) / wave.sizes))
    within = np.ones(len(mesh.lengths), bool)
    if not mesh.periodic:
        varies = np.flatnonzero(np.ptp(heights[0], axis=1) > 0.05)
        within[: varies.min(initial=len(within))] = within[varies.max(initial=0) + 1 :] = False
    longest = max(_LONGEST_ELEMENT * wave.system.kernel_length, mesh.lengths[within].sum() / _MOST_EVEN)
    return wave.on(mesh.split(np.where(within, np.ceil(mesh.lengths / longest), 1).astype(int)))


def _computed(wave: SmoothWave, free: bool, aside: float) -> list[complex]:
    """With no delay: all of them, by falling growth. The translation's is moved to `aside` (Wielandt)."""
    inner = inner_unknowns(wave)
    matrix = wave.equations.jacobian()[np.ix_(inner, inner)]
    if free:
        matrix += min(aside, -1) * np.outer(wave.equations.slope.ravel()[inner], phase_condition(wave)[inner])
    values = scipy.linalg.eigvals(matrix, overwrite_a=True)
    values = np.where(np.abs(values.imag) < ROOT_RESOLUTION * np.abs(values), values.real, values)
    return sorted(map(complex, values[values.imag >= 0]), key=lambda s: (-s.real, s.imag))


def _counted(
    wave: SmoothWave, edge: float, until: float, count: int, unstable: bool, free: bool
) -> SmoothSpectrum:
    """With delays: strip by strip towards the left, each as tall as a zero in it can lie."""
    determinant, translation = Determinant(wave), _translation(wave) if free else None
    floor = max(until, _clear_of(edge, _CLEAR_IF_COUNTED), determinant.least_growth)
    # No simple fraction, so that the strips' sides miss the zeros of simple models.
    width = 0.31 * min(1 / determinant.delay, max(abs(edge), _SMALL))
    zeros: list[complex] = []
    right, obstacle = np.inf, ""
    try:
        while right > floor and (len(zeros) < count or (unstable and right > 0)):
            left = max(floor, _next_side(determinant, right, width))
            height = determinant.height(left, max(width, left / 4))
            side = determinant.right_side(max(width, 2 * left), height) if np.isinf(right) else right
            new = _zeros(determinant, translation, edge, left, side, height)
            # A side that met a zero was moved, and the last strip may have that zero already.
            zeros += [s for s in new if all(abs(s - other) > ROOT_RESOLUTION * height for other in zeros)]
            right = left
    except ComputationError as error:
        obstacle = str(error)
    return SmoothSpectrum(tuple(sorted(zeros, key=lambda s: (-s.real, s.imag))), right, obstacle)


def _next_side(determinant: Determinant, right: float, width: float) -> float:
    """Strips widen with their distance from the imaginary axis, and no side lies close to that."""
    if right < 0:
        return right - max(width, min(-2 * right, 1 / determinant.delay))
    # What grows fast without the delayed terms does so with them, and then the rest need not be counted.
    left = 0.6 * min(right, float(determinant.poles.real.max()))
    return left if left * determinant.delay > 1 else -width


def _zeros(
    determinant: Determinant, translation: complex | None, edge: float, left: float, right: float, top: float
) -> list[complex]:
    if left >= right:
        return []
    # A pole just outside could hide a zero just inside, so those are cleared too.
    function = determinant.function(left - min((left - edge) / 2, 1 / determinant.delay), translation)
    # Far to the right the long delays have no weight, and put no ripple on it.
    return upper_zeros(function, left, right, top, max(1 / determinant.delay, left / 4))


def _translation(wave: SmoothWave) -> complex:
    """The eigenvalue that is 0 but for the mesh's error."""
    try:
        return eigenvalue_near(wave, 0.0, wave.equations.slope)[0]
    except ComputationError:  # It is double, at a fold or where a bump begins to drift.
        return 0j


def eigenvalue_near(
    wave: SmoothWave, s: complex, vector: np.ndarray | None = None
) -> tuple[complex, np.ndarray]:
    """An eigenvalue of the wave's own mesh, and its eigenfunction, shaped like the wave's values.

    Newton's method on T(s) V = 0 is inverse iteration. It needs a good start, and a real one stays real.
    """
    inner, size = inner_unknowns(wave), max(abs(s), _SMALL)
    start = np.random.default_rng(0).normal(size=len(inner)) if vector is None else vector.ravel()[inner]
    start = np.append(start, s) if complex(s).imag else np.append(start, s).real

    def solve(iterate: Iterate) -> Step:
        shape, value = iterate.x[:-1], iterate.x[-1]
        matrix, by_s = (one[np.ix_(inner, inner)] for one in wave.equations.characteristic(value))
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        for _ in range(3):
            before = shape / np.linalg.norm(shape)
            shape = scipy.linalg.lu_solve(factors, by_s @ before, check_finite=False)
        change = -1 / np.vdot(before, shape)
        return Step(np.append(-shape * change - iterate.x[:-1], change))

    def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
        # The next step would be about the square of this one.
        return Verdict(converged=abs(step.change[-1]) < 10 * _SETTLED * size)

    with np.errstate(all="ignore"):
        root = newton(start, solve, test, most_iterations=8).root("the eigenvalue was lost")
    function = np.zeros(wave.values.size, root.dtype)
    function[inner] = root[:-1]
    return complex(root[-1]), function.reshape(wave.values.shape)


def _polished(wave: SmoothWave, probe: SmoothWave, found: SmoothSpectrum) -> SmoothSpectrum:
    """The list ends before the first eigenvalue that finer meshes do not confirm."""
    values: list[complex] = []
    for s in found.eigenvalues:
        try:
            values.append(_followed(wave, probe, s))
        except ComputationError:
            found = replace(found, left=s.real, obstacle="an eigenfunction is too fine for the mesh")
            break
    return replace(found, eigenvalues=tuple(sorted(values, key=lambda s: (-s.real, s.imag))))


def _followed(wave: SmoothWave, probe: SmoothWave, located: complex) -> complex:
    size = max(abs(located), _SMALL)
    s, function = eigenvalue_near(probe, located)
    for _ in range(5):
        scaled = function / wave.sizes
        scaled /= np.abs(scaled).max()
        mesh = refined_mesh(probe, _FOLLOWING, np.vstack([scaled.real, scaled.imag]))
        if mesh is probe.mesh:
            return s
        start, probe, before = probe.mesh.interpolate(function, mesh.points), wave.on(mesh), s
        s, function = eigenvalue_near(probe, s, start)
        if abs(s - located) > _WANDERED * size:
            break
        if abs(s - before) < 10 * _SETTLED * size:
            return s
    raise ComputationError("the eigenvalue moves with the mesh")
