"""Adaptive Gauss quadrature on boxes, for weights with kinks, jumps and integrable singularities."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

#: The error allowed in a box, as a share of the whole integral: on a line, near rounding. Each further
#: dimension allows 100 times as much, since halving a box there makes many more.
_TOLERANCE = 1e-13
#: A box narrower than this share of its position holds too few floating-point numbers to be halved.
_NARROWEST = 1e-13
_MOST_HALVINGS = 60
#: The boxes that halving may add, which bounds the work on a jump along a curve.
_SPARE_BOXES = 20_000
#: The points at which the integrand is evaluated at once.
_BATCH = 1 << 15
#: Lobatto's end nodes are moved inwards by this share, off any singularity at a box's face.
_INSET = 1e-14

#: Takes an array of coordinates for each dimension, and gives the values there.
Integrand = Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Boxes:
    #: Corners, shaped (boxes, dimensions).
    lo: np.ndarray
    hi: np.ndarray
    #: The integral of the integrand's size over each box.
    mass: np.ndarray

    def nodes(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss points, shaped (dimensions, boxes, nodes), and their volumes, shaped (boxes, nodes)."""
        return product_rule(self.lo, self.hi, gauss(order))

    def where(self, keep: np.ndarray) -> "Boxes":
        return Boxes(self.lo[keep], self.hi[keep], self.mass[keep])


@cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def lobatto(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The rule of the same degree as `gauss(order)` that includes the ends, and so sees a jump near one."""
    legendre = np.polynomial.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], legendre.deriv().roots().real, [1.0]])
    return (nodes * (1 - _INSET) + 1) / 2, 1 / (order * (order + 1) * legendre(nodes) ** 2)


def lagrange(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weights, along a new last axis, that interpolate values at `nodes`."""
    weights = np.ones((len(nodes), *at.shape))
    for i, j in itertools.permutations(range(len(nodes)), 2):
        weights[i] *= (at - nodes[j]) / (nodes[i] - nodes[j])
    return np.moveaxis(weights, 0, -1)


def product_rule(
    lo: np.ndarray, hi: np.ndarray, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1], applied along every side of each box. Shaped as in `Boxes.nodes`."""
    dimensions = lo.shape[1]
    unit = np.array(list(itertools.product(rule[0], repeat=dimensions))).T
    weights = reduce(np.kron, [rule[1]] * dimensions)
    points = lo.T[:, :, None] + (hi - lo).T[:, :, None] * unit[:, None, :]
    return points, np.prod(hi - lo, axis=1)[:, None] * weights


def _masses_and_errors(
    f: Integrand, lo: np.ndarray, hi: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each box, ∫ |f| by Gauss's rule, and how far Lobatto's rule differs from it on ∫ f."""
    masses, errors = [], []
    batch = _BATCH // (order + 1) ** lo.shape[1]
    for start in range(0, len(lo), batch):
        terms = []
        for rule in (gauss(order), lobatto(order)):
            points, volumes = product_rule(lo[start : start + batch], hi[start : start + batch], rule)
            terms.append(f(list(points)) * volumes)
        mass, error = np.abs(terms[0]).sum(axis=1), np.abs(terms[0].sum(axis=1) - terms[1].sum(axis=1))
        masses.append(mass)
        errors.append(np.where(np.isfinite(error), error, mass))
    return np.concatenate(masses), np.concatenate(errors)


def halved(lo: np.ndarray, hi: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each box cut in two along every side. `corners` says, for each part, on which sides it is the upper."""
    lo, hi = lo[:, None], hi[:, None]
    middle, shape = (lo + hi) / 2, (-1, corners.shape[1])
    return np.where(corners, middle, lo).reshape(shape), np.where(corners, hi, middle).reshape(shape)


def refine(f: Integrand, edges: Sequence[np.ndarray], order: int, centre_depth: int = 0) -> Boxes:
    """Halves the boxes between `edges` until Gauss and Lobatto rules agree on each, to 1e-13 of the whole.

    Boxes that touch the origin are halved `centre_depth` times regardless, to find a narrow peak there. The
    worst boxes go first and their number is limited, so a jump along a curve is resolved to about 1e-5 only.
    A peak away from the origin that falls between the nodes of the first boxes is missed.
    """
    dimensions = len(edges)
    lo = np.stack(np.meshgrid(*[e[:-1] for e in edges], indexing="ij"), axis=-1).reshape(-1, dimensions)
    hi = np.stack(np.meshgrid(*[e[1:] for e in edges], indexing="ij"), axis=-1).reshape(-1, dimensions)
    corners = np.array(list(itertools.product((False, True), repeat=dimensions)))
    done: list[Boxes] = []
    settled, spare = 0.0, _SPARE_BOXES
    tolerance = _TOLERANCE * 100 ** (dimensions - 1)
    with np.errstate(all="ignore"):
        for depth in range(_MOST_HALVINGS + 1):
            mass, error = _masses_and_errors(f, lo, hi, order)
            split = error > tolerance * (settled + mass.sum())
            # No round spends more than a third of the spare boxes, so that some are left for deeper ones.
            allowed = spare // 3 // len(corners)
            if split.sum() > allowed:
                split &= error > np.sort(error)[-allowed - 1]
            if depth < centre_depth:
                split |= ((lo <= 0) & (hi >= 0)).all(axis=1)
            split &= (hi - lo > _NARROWEST * np.abs(hi)).all(axis=1) & (depth < _MOST_HALVINGS)
            done.append(Boxes(lo, hi, mass).where(~split))
            settled += done[-1].mass.sum()
            if not split.any():
                break
            lo, hi = halved(lo[split], hi[split], corners)
            spare = max(0, spare - len(lo))
    return Boxes(*(np.concatenate([getattr(part, name) for part in done]) for name in ("lo", "hi", "mass")))


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end: each member's group, and its rank within it."""
    group = np.arange(counts.size).repeat(counts)
    return group, np.arange(group.size) - (counts.cumsum() - counts)[group]
