"""A kernel on the grid: the Fourier multiplier that convolves with it.

Along a periodic axis the multiplier is the weight's own transform, so a field that the grid resolves is
convolved exactly. Along any other axis, and for a weight that jumps (whose transform would ring), it is the
transform of the weight's integrals over cells, which is of second order. Such an axis is padded: with zeros
if `open`, where the end cells count half, and with the end values if `extend`.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.kernel import ORDERS, Kernel
from nfsim.model.nodes import ZERO, make, number, substitute
from nfsim.model.pointwise import STEPS, Values
from nfsim.numerics.quadrature import gauss, lagrange
from nfsim.numerics.separable import is_product, separate

#: A weight is a product along its axes if it is one to rounding: as a formula, and after a pair of FFTs.
_FORMULA_ROUNDING = 1e-13
_GRID_ROUNDING = 1e-11
#: A box is a whole cell if its sides equal the grid's spacings to this share, which is rounding.
_WHOLE_CELL = 1e-9
#: A product of weights below this is too near underflow to divide by.
_UNDERFLOW = 1e-200
#: The places in a cell at which a smooth weight on a ring is gathered.
_PLACES_ON_A_RING = 12


@dataclass(frozen=True)
class Padding:
    """An axis as the FFT sees it: `size` points, of which the last `reach` lie before the grid's first."""

    axis: Axis
    size: int
    reach: int

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """For each padded point, the grid point that it copies, and a factor."""
        n = self.axis.points
        index, factor = np.minimum(np.arange(self.size), n - 1), np.ones(self.size)
        if self.axis.boundary == "extend":
            index[self.size - self.reach :] = 0
        elif self.axis.boundary == "open":
            factor[[0, n - 1]], factor[n:] = 0.5, 0.0
        return index, factor


@dataclass(frozen=True, eq=False)
class Stencil:
    """A quadrature rule for the kernel, and the map from its points to *slots*.

    A slot is a cell of the padded grid, and one of a few fixed places within it. Each point's mass is shared
    among the slots of its cell by interpolation, so that a few FFTs give sum_j mass_j exp(-i k z_j).
    """

    paddings: tuple[Padding, ...]
    #: Shaped (axes, points).
    offsets: np.ndarray
    volumes: np.ndarray
    #: The places within a cell along each axis, as fractions of the spacing.
    places: tuple[np.ndarray, ...]
    #: The map, as the entries of a sparse matrix.
    slots: np.ndarray
    points: np.ndarray
    shares: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(padding.size for padding in self.paddings)

    @property
    def slot_count(self) -> int:
        return math.prod(self.shape) * math.prod(map(len, self.places))

    def gather(self, masses: np.ndarray) -> np.ndarray:
        """From the points' masses to the slots'."""
        if np.iscomplexobj(masses):
            return self.gather(masses.real) + 1j * self.gather(masses.imag)
        return np.bincount(self.slots, self.shares * masses[self.points], self.slot_count)

    def transform(self, slots: np.ndarray, half: bool = False) -> np.ndarray:
        """The multiplier, laid out as by `fftn`, or by `rfftn` if `half`."""
        values = slots.reshape(
            [n for size, p in zip(self.shape, self.places, strict=True) for n in (size, len(p))]
        )
        for index in reversed(range(len(self.shape))):
            size = self.shape[index]
            if half and index == len(self.shape) - 1:
                values, turns = np.fft.rfft(values, axis=2 * index), np.fft.rfftfreq(size)
            else:
                values, turns = np.fft.fft(values, axis=2 * index), np.fft.fftfreq(size)
            phases = np.exp(-2j * np.pi * np.outer(turns, self.places[index]))
            if size % 2 == 0:
                # The Nyquist mode stands for both +k and -k, and so takes the mean of their phases.
                phases[size // 2] = phases[size // 2].real
            front, back = values.shape[: 2 * index + 1], values.shape[2 * index + 2 :]
            values = np.einsum("akqb,kq->akb", values.reshape(-1, *phases.shape, math.prod(back)), phases)
            values = values.reshape(front + back)
        return values + 0j


def fast_size(least: int) -> int:
    """The least even length from `least` up that has no prime factor above 5."""
    lengths = []
    for odd in (3**b * 5**c for b in range(8) for c in range(6)):
        length = 2 * odd
        while length < least:
            length *= 2
        lengths.append(length)
    return min(lengths)


def _quadrature_rule(kernel: Kernel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets shaped (axes, points), their volumes, and which are the nodes of a whole cell of a sheet."""
    axes = kernel.axes
    if kernel.sampled or not axes:
        offsets, volumes = kernel.samples()
        return offsets, volumes, np.zeros(len(volumes), dtype=bool)
    boxes = kernel.boxes()
    offsets, volumes = boxes.nodes(ORDERS[len(axes)])
    full = np.isclose(boxes.hi - boxes.lo, [axis.spacing for axis in axes], rtol=_WHOLE_CELL, atol=0)
    whole = np.repeat(full.all(axis=1) & (len(axes) > 1), volumes.shape[1])
    return offsets.reshape(len(axes), -1), volumes.ravel(), whole


@lru_cache(maxsize=8)
def stencil(kernel: Kernel) -> Stencil:
    """The kernel's quadrature rule, laid on its grid. Slots are numbered by (cell, place) along each axis."""
    axes = kernel.axes
    offsets, volumes, whole = _quadrature_rule(kernel)
    smooth = not kernel.sampled and not kernel.weight_formula.node.ops & STEPS
    # The points of a whole cell are at its places already; all others are shared out by interpolation.
    direct, shared = np.flatnonzero(whole), np.flatnonzero(~whole)
    direct_slots = np.zeros(len(direct), dtype=np.int64)
    slots, shares = np.zeros((len(shared), 1), dtype=np.int64), np.ones((len(shared), 1))
    paddings, places = [], []
    for axis, offset in zip(axes, offsets, strict=True):
        cell = np.round(offset / axis.spacing)
        within = offset / axis.spacing - cell
        cell = np.clip(cell, 1 - axis.points, axis.points - 1).astype(np.int64)
        paddings.append(_padding(axis, int(np.abs(cell).max())))
        count = 1
        if smooth and axis.periodic:
            count = _PLACES_ON_A_RING if len(axes) == 1 else ORDERS[len(axes)]
        places.append(gauss(count)[0] - 0.5)
        first, length = cell % paddings[-1].size * count, paddings[-1].size * count
        nearest = np.searchsorted((places[-1][1:] + places[-1][:-1]) / 2, within[direct])
        direct_slots = direct_slots * length + first[direct] + nearest
        slots = slots[:, :, None] * length + (first[shared, None] + np.arange(count))[:, None, :]
        shares = shares[:, :, None] * lagrange(places[-1], within[shared])[:, None, :]
        slots, shares = slots.reshape(len(shared), -1), shares.reshape(len(shared), -1)
    return Stencil(
        tuple(paddings),
        offsets,
        volumes,
        tuple(places),
        np.concatenate([direct_slots, slots.ravel()]),
        np.concatenate([direct, np.repeat(shared, slots.shape[1])]),
        np.concatenate([np.ones(len(direct)), shares.ravel()]),
    )


def _padding(axis: Axis, reach: int) -> Padding:
    """The padding for a kernel that extends `reach` cells to each side."""
    if axis.periodic:
        return Padding(axis, axis.points, 0)
    # Zeros serve both ends at once, but an axis that extends needs room for each end's own value.
    extra = 2 * reach if axis.boundary == "extend" else reach
    return Padding(axis, fast_size(axis.points + extra), reach)


def multiplier(kernel: Kernel, rate: complex = 0.0, panels: int = 8) -> np.ndarray:
    """What multiplies each padded Fourier mode (in `fftn`'s order) of a field that goes as exp(rate t).

    That is the mean of ∫ w(z) exp(-i k z - rate d(z)) dz, with `panels` for each distribution.
    """
    if rate == 0:
        return _steady_multiplier(kernel)
    rule = stencil(kernel)
    offsets = list(rule.offsets)
    weight = None if kernel.weight_formula.uses("over") else kernel.weight(offsets)
    total: Values = 0.0
    for over, share in kernel.choices(panels):
        here = kernel.weight(offsets, over) if weight is None else weight
        total = total + share * here * np.exp(-rate * kernel.delay(offsets, over))
    return rule.transform(rule.gather(total * rule.volumes))


@lru_cache(maxsize=32)
def _steady_multiplier(kernel: Kernel) -> np.ndarray:
    if (product := _product_multiplier(kernel)) is not None:
        return product
    rule = stencil(kernel)
    masses = kernel.mean_weight(list(rule.offsets)) * rule.volumes
    if not np.isfinite(masses).all():
        raise SpecError("the weight is not a finite number at every grid point", kernel.place)
    return rule.transform(rule.gather(masses))


@lru_cache(maxsize=16)
def absolute_multiplier(kernel: Kernel) -> np.ndarray:
    """That of |w|."""
    if not kernel.axes:
        return np.abs(multiplier(kernel))
    rule = stencil(kernel)
    return rule.transform(rule.gather(np.abs(kernel.mean_weight(list(rule.offsets)) * rule.volumes)))


def _product_multiplier(kernel: Kernel) -> np.ndarray | None:
    """For a weight that is a product along periodic axes, the product of the transforms along each.

    Those are far more exact than a rule in the plane, and keep the structure that the fast methods look for.
    """
    if (
        len(kernel.axes) < 2
        or kernel.sampled
        or kernel.over
        or not all(axis.periodic for axis in kernel.axes)
    ):
        return None
    rule = stencil(kernel)
    weights = np.broadcast_to(kernel.weight(list(rule.offsets)), rule.volumes.shape)
    peak = rule.offsets[:, np.argmax(np.abs(weights * rule.volumes))]
    formula, lines = kernel.weight_formula, []
    for axis in kernel.axes:
        others = {
            make("axis", ref=a, axes=[a]): number(z)
            for a, z in zip(kernel.along, peak, strict=True)
            if a != axis.name
        }
        along = replace(formula, node=substitute(formula.node, others))
        lines.append(
            replace(kernel, axes=(axis,), weight_formula=along, delay_formula=Formula(ZERO), normalize=False)
        )
    at_peak = math.prod(line.weight([z]) for line, z in zip(lines, peak, strict=True))
    if not _UNDERFLOW < abs(at_peak) < np.inf:
        return None
    scale = kernel.weight(list(peak)) / at_peak
    product = scale * math.prod(line.weight([z]) for line, z in zip(lines, rule.offsets, strict=True))
    if not is_product(product * rule.volumes, weights * rule.volumes, _FORMULA_ROUNDING):
        return None
    return scale * reduce(np.multiply.outer, map(_steady_multiplier, lines))


def axis_matrices(kernel: Kernel) -> dict[str, np.ndarray] | None:
    """For a kernel that is a product along its axes, a matrix for each axis. Its rows are targets."""
    lines = separate(np.fft.ifftn(multiplier(kernel)).real, _GRID_ROUNDING)
    if lines is None:
        return None
    return {
        padding.axis.name: apply_multiplier(
            np.fft.fft(line), (padding,), np.eye(padding.axis.points), (0,)
        ).real
        for padding, line in zip(stencil(kernel).paddings, lines, strict=True)
    }


def apply_multiplier(
    factors: np.ndarray, paddings: tuple[Padding, ...], field: np.ndarray, positions: tuple[int, ...]
) -> np.ndarray:
    """Convolves along the dimensions `positions` of `field`, which ascend. The result is complex."""
    shape = [1] * field.ndim
    for padding, position in zip(paddings, positions, strict=True):
        shape[position] = padding.size
        if not padding.axis.periodic:
            index, factor = padding.sources()
            field = np.take(field, index, position) * factor.reshape(-1, *[1] * (field.ndim - position - 1))
    result = np.fft.ifftn(np.fft.fftn(field, axes=positions) * factors.reshape(shape), axes=positions)
    kept = {
        position: slice(padding.axis.points) for padding, position in zip(paddings, positions, strict=True)
    }
    return result[tuple(kept.get(position, slice(None)) for position in range(field.ndim))]
