"""The waves that fit a domain, one of each set that the model's symmetry makes equivalent."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.model import Kernel, Model
from nfsim.model.operators import Integral, LinearOperator
from nfsim.theory.autonomous import autonomous
from nfsim.theory.scales import kernel_extent
from nfsim.theory.uniform.kernel_symmetry import is_even, is_invariant, is_radial, on_axis

#: On a line, wavenumbers are sampled from 1 / (this many times the widest kernel's width), where every
#: transform is near its value at 0, up to this many over the narrowest's, beyond which they fall away.
_LONGEST_WAVE, _SHORTEST_WAVE = 16, 6
#: The limit k → 0 is taken at this k times the greatest length. Growth differs from it by the square.
_LIMIT = 1e-5


@dataclass(frozen=True, eq=False)
class Wavevectors:
    """Wavevectors in classes, whose members have the same roots, or conjugate ones."""

    #: One of each class, shaped (classes, axes), by rising length.
    vectors: np.ndarray
    #: Every wavevector, and the class of each.
    members: np.ndarray
    classes: np.ndarray
    #: The axes' lengths, if these are the waves that fit them.
    periods: np.ndarray | None = None

    def fitted(self, model: Model) -> "Wavevectors":
        """The same modes of a domain whose size may have changed."""
        if self.periods is None:
            return self
        periods = np.array([axis.length for axis in model.grid.only_lines()])
        stretch = self.periods / periods
        return Wavevectors(self.vectors * stretch, self.members * stretch, self.classes, periods)

    @classmethod
    def given(cls, vectors: np.ndarray) -> "Wavevectors":
        """Just these, each in a class of its own."""
        return cls(vectors, vectors, np.arange(len(vectors)))

    @property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.vectors, axis=1)


def own_wavevectors(models: Sequence[Model], on_grid: bool = False) -> Wavevectors:
    """2 pi n / length along each axis, up to the grid's shortest wave, grouped as all models allow."""
    axes = models[0].grid.only_lines()
    if not axes:
        return Wavevectors.given(np.zeros((1, 0)))
    ranges = [np.arange(axis.points // 2, -((axis.points + 1) // 2), -1) for axis in axes]
    numbers = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(axes))
    members = numbers * [2 * np.pi / axis.length for axis in axes]
    # Each symmetry brings the mode numbers to a standard form, which is then the key of their class.
    keys = numbers.copy()
    for index, axis in enumerate(axes):
        if all(_is_even(model, axis.name) for model in models):
            keys[:, index] = np.abs(keys[:, index])
    first_nonzero = keys[np.arange(len(keys)), np.argmax(keys != 0, axis=1)]
    keys *= np.sign(first_nonzero)[:, None]  # k and -k have conjugate roots.
    for i, j in itertools.combinations(range(len(axes)), 2):
        if (keys[:, [i, j]] >= 0).all() and all(_can_swap(model, i, j) for model in models):
            keys[:, [i, j]] = np.sort(keys[:, [i, j]], axis=1)[:, ::-1]
    lengths = np.round(np.linalg.norm(members, axis=1) * axes[0].length, 7)
    isotropic = not on_grid and len(axes) > 1 and all(is_isotropic(model) for model in models)
    keys = lengths[:, None] if isotropic else np.column_stack([lengths, -keys])
    _, first, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Wavevectors(members[first], members, classes.ravel(), np.array([axis.length for axis in axes]))


def line_samples(model: Model) -> Wavevectors:
    """Ascending wavenumbers along the first axis, which stand for all those of an endless line.

    They are the axis's own, four times denser among the 32 longest waves, where bands lie. Since the line has
    neither ends nor a grid, they go on in equal ratios as far either way as the kernels call for. What
    derivatives call for depends on the state, and `with_derivative_waves` adds it.
    """
    axis = model.grid.only_lines()[0]
    numbers = np.union1d(np.arange(4 * min(32, axis.points // 2)) / 4, np.arange(axis.points // 2 + 1))
    own = 2 * np.pi * numbers / axis.length
    widths = _kernel_widths(model) or [axis.length]
    longer = own[1] * _ratios_up_to(own[1] * max(widths) * _LONGEST_WAVE) ** -1
    shorter = own[-1] * _ratios_up_to(_SHORTEST_WAVE / min(widths) / own[-1])
    wavenumbers = np.union1d(own, [*longer, *shorter])
    if _mean_is_apart(model, axis.name):
        wavenumbers = np.union1d(wavenumbers, _limit_wavenumber(model))
    return Wavevectors.given(np.outer(wavenumbers, np.eye(len(model.grid))[0]))


def _ratios_up_to(most: float) -> np.ndarray:
    """Powers of √2, until `most` is passed."""
    return 2 ** (np.arange(1, np.ceil(2 * np.log2(most)) + 1) / 2)


def _kernel_widths(model: Model) -> list[float]:
    return [width for kernel in _kernels(model) if (width := kernel_extent(kernel).width)]


def _mean_is_apart(model: Model, name: str) -> bool:
    """Whether k = 0 differs from the limit k → 0 along this axis: an integral over it sees k = 0 alone."""
    integrals = [operator for operator in _operators(model) if isinstance(operator, Integral)]
    return any(model.grid.line(name) in operator.along for operator in integrals)


def _limit_wavenumber(model: Model) -> float:
    """The wavenumber that stands for the limit k → 0."""
    return _LIMIT / max([*_kernel_widths(model), *(axis.length for axis in model.grid.only_lines())])


def least_wavenumber(model: Model) -> float:
    """A wave longer than this one is taken for the limit k → 0."""
    return 100 * _limit_wavenumber(model)


def is_long_wave_limit(vector: np.ndarray, model: Model) -> bool:
    """Whether this wavevector stands for the limit k → 0. Any other is far longer, or is 0 itself."""
    return bool(vector.any()) and bool(np.linalg.norm(vector) < least_wavenumber(model))


def with_long_wave_limits(waves: Wavevectors, model: Model) -> Wavevectors:
    """With the limit k → 0 along each endless axis on which that differs from k = 0, which comes first."""
    apart = [not axis.periodic and _mean_is_apart(model, axis.name) for axis in model.grid.only_lines()]
    if not any(apart):
        return waves
    limits = _limit_wavenumber(model) * np.eye(len(apart))[apart]
    if is_continuum(model):
        limits = limits[:1]
    classes = np.where(waves.classes > 0, waves.classes + len(limits), 0)
    return Wavevectors(
        np.insert(waves.vectors, 1, limits, axis=0),
        np.vstack([waves.members, limits]),
        np.append(classes, 1 + np.arange(len(limits))),
        waves.periods,
    )


def _operators(model: Model) -> list[LinearOperator]:
    return [model.operator(node) for node in autonomous(model).operators]


def _kernels(model: Model) -> list[Kernel]:
    return [operator.kernel for operator in _operators(model) if operator.kernel]


def _directed_axes(model: Model) -> set[str]:
    """The axes along which some operator, such as `grad`, has a preferred direction."""
    return {axis.name for operator in _operators(model) if not operator.isotropic for axis in operator.along}


def _is_even(model: Model, name: str) -> bool:
    if name in _directed_axes(model):
        return False
    return all(
        is_even(kernel, kernel.along.index(name)) for kernel in _kernels(model) if name in kernel.along
    )


def _treats_alike(model: Model, names: set[str]) -> bool:
    """Whether every variable and operator has all of these axes or none, and none prefers a direction."""
    spans = [set(axes) for axes in model.variables.values()]
    spans += [{axis.name for axis in operator.along} for operator in _operators(model)]
    return not names & _directed_axes(model) and all(names <= span or not names & span for span in spans)


def _can_swap(model: Model, i: int, j: int) -> bool:
    """Whether exchanging these two axes leaves the equations as they are."""
    a, b = model.grid.only_lines()[i], model.grid.only_lines()[j]
    if (a.length, a.points, a.periodic) != (b.length, b.points, b.periodic):
        return False
    other = {a.name: b.name, b.name: a.name}

    def symmetric(kernel: Kernel) -> bool:
        return is_invariant(kernel, lambda z: [z[kernel.along.index(other.get(n, n))] for n in kernel.along])

    return _treats_alike(model, set(other)) and all(map(symmetric, _kernels(model)))


def is_isotropic(model: Model) -> bool:
    kernels = [kernel for kernel in _kernels(model) if kernel.axes]
    return _treats_alike(model, set(model.grid.names)) and all(map(is_radial, kernels))


def is_isotropic_nearby(model: Model) -> bool:
    """Whether no direction is preferred within half a period, whatever the kernels' tails beyond it."""

    def depends_on_distance(kernel: Kernel) -> bool:
        return is_invariant(kernel, lambda z: on_axis(kernel, 0, np.linalg.norm(z, axis=0)))

    return _treats_alike(model, set(model.grid.names)) and all(map(depends_on_distance, _kernels(model)))


def is_continuum(model: Model) -> bool:
    """Whether the waves that fit are those of every length along one direction."""
    unbounded = len(model.grid) and not any(axis.periodic for axis in model.grid.only_lines())
    return bool(unbounded and (len(model.grid) == 1 or is_isotropic(model)))
