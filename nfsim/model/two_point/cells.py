"""A two-point kernel's weight, integrated over the sender's cell for many pairs at once.

Each cell is halved until Gauss's and Lobatto's rules agree, so that kinks, jumps and integrable singularities
may lie anywhere, and elsewhere for each receiver. Around the offset 0 cells are halved regardless, to find a
narrow peak there. One that lies elsewhere, and between the nodes of a cell, is missed.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.grid import Axis
from nfsim.model.pointwise import Values
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TwoPointKernel, names_in, offset_names
from nfsim.model.two_point.pairs import TAIL_LENGTHS, PairList
from nfsim.numerics.quadrature import gauss, halved, lobatto, product_rule

#: By the number of lines: the Gauss nodes along each side of a box, the error allowed in a box as a share of
#: all that the receiver gets, and how often the boxes at the offset 0 are halved regardless.
ORDERS = {1: 6, 2: 3, 3: 2}
_TOLERANCES = {1: 1e-13, 2: 1e-8, 3: 1e-5}
_HALVINGS_AT_ZERO = {1: 24, 2: 6, 3: 3}
#: About how many nodes the halving near 0 adds for a receiver.
NODES_NEAR_ZERO = {1: 600, 2: 5000, 3: 5000}
_MOST_HALVINGS = 60
#: On a sheet a jump follows a curve, and each halving doubles the work. So a box is left once it is this
#: small, against a cell and against its distance from 0, unless its error is still above `_COARSE_TOLERANCE`.
_SMALL_ON_A_SHEET, _COARSE_TOLERANCE = 1 / 8, 1e-4
#: The most boxes that one round halves, for each receiver. The worst go first.
_MOST_HALVED = 2000
#: A box narrower than this share of its offset holds too few floating-point numbers to be halved.
_NARROWEST = 1e-12
#: A weight is taken to have no integral if more than a share of its mass lies in boxes that cannot be halved
#: further, or in the last tenth of the way out along an axis that extends.
_MOST_UNRESOLVED, _MOST_FAR_AWAY = 1e-4, 1e-7
#: With this share out there it is refused before any halving, which an endless oscillation would prolong.
_PLAINLY_FAR_AWAY = 0.1


@dataclass(frozen=True, eq=False)
class QuadratureNodes:
    """Boxes, each within one pair's cell. The last dimensions of the arrays are (boxes, nodes of a box)."""

    #: For each box, its pair's place in the list.
    owners: np.ndarray
    #: For each of the lines.
    offsets: np.ndarray
    masses: np.ndarray
    #: 0 where the mass is.
    delays: np.ndarray

    def where(self, kept: np.ndarray) -> "QuadratureNodes":
        return QuadratureNodes(self.owners[kept], self.offsets[:, kept], self.masses[kept], self.delays[kept])


def integrated_lines(kernel: TwoPointKernel) -> tuple[Axis, ...]:
    """The lines along which the weight or the delay varies within a cell, or whose cells go on for ever."""
    used = names_in(kernel.weight_formula.node, kernel.delay_formula.node)
    lines = () if kernel.sampled else kernel.lines
    return tuple(line for line in lines if used & offset_names(line.name) or line.boundary == "extend")


def quadrature_nodes(kernel: TwoPointKernel, pairs: PairList, moving: Collection[str]) -> QuadratureNodes:
    """A rule for each pair's cell. x_from stays at the grid point, except along the rings in `moving`."""
    lines = integrated_lines(kernel)
    integrand = _Integrand(kernel, pairs, lines, moving)
    if lines:
        with np.errstate(all="ignore"):
            nodes = _refined(integrand)
    else:
        nodes = integrand.at(np.arange(len(pairs)), np.empty((0, len(pairs), 1)), np.ones((len(pairs), 1)))
    integrand.check(nodes)
    return nodes


class _Integrand:
    def __init__(
        self, kernel: TwoPointKernel, pairs: PairList, lines: Sequence[Axis], moving: Collection[str]
    ) -> None:
        self.kernel, self.pairs, self.lines, self.moving = kernel, pairs, lines, moving
        self.used = names_in(kernel.weight_formula.node, kernel.delay_formula.node)
        self.volumes = pairs.volumes
        for line in kernel.lines:
            if line not in lines:
                self.volumes = self.volumes * pairs.widths[line.name]

    def at(self, owners: np.ndarray, offsets: np.ndarray, volumes: np.ndarray) -> QuadratureNodes:
        kernel, pairs = self.kernel, self.pairs
        targets, sources = pairs.targets[owners, None], pairs.sources[owners, None]
        at: dict[str, Values] = {name: values[owners, None] for name, values in pairs.at.items()}
        at |= {line.name: along for line, along in zip(self.lines, offsets, strict=True)}
        shortest = {}
        for ring in (line for line in kernel.lines if line.periodic):
            receiver = ring.coordinates[kernel.index_along(kernel.grid.index(ring.name), targets)]
            if ring.name + DIFFERENCE in self.used or ring.name in self.moving:
                sender = receiver - at[ring.name]
                # A sampled sender at the seam must not be rounded to the far side of it.
                slack = ring.spacing / 4 if kernel.sampled else 0.0
                turns = ring.length * np.floor((sender + slack - ring.lo) / ring.length)
                at[ring.name + DIFFERENCE] = at[ring.name] + turns
                if ring.name in self.moving:
                    at[ring.name + FROM] = sender - turns
            if kernel.periodize:
                shortest[ring.name] = at[ring.name] - ring.length * np.round(at[ring.name] / ring.length)
        masses = kernel.between(kernel.weight_formula.node, targets, sources, at) * volumes
        masses *= self.volumes[owners, None]
        for line, along in zip(self.lines, offsets, strict=True):
            if line.boundary == "extend":
                # Far out a formula may overflow, as cosh does, though the weight there is nothing.
                masses[~np.isfinite(masses) & (np.abs(along) > 2 * line.length)] = 0.0
        delays = kernel.between(kernel.delay_formula.node, targets, sources, at | shortest)
        return QuadratureNodes(owners, offsets, masses, np.where(masses != 0, delays, 0.0))

    def check(self, nodes: QuadratureNodes) -> None:
        if not np.isfinite(nodes.masses).all():
            box, node = np.argwhere(~np.isfinite(nodes.masses))[0]
            cause = f"a weight must be a finite number, but is {nodes.masses[box, node]:g}"
            raise self.refusal(cause, nodes.owners[box], nodes.offsets[:, box, node])
        is_bad = ~((nodes.delays >= 0) & np.isfinite(nodes.delays))
        if is_bad.any():
            box, node = np.argwhere(is_bad)[0]
            cause = f"a delay must be finite and not negative, but is {nodes.delays[box, node]:g}"
            raise self.refusal(cause, nodes.owners[box], nodes.offsets[:, box, node])
        self.check_decay(nodes, _MOST_FAR_AWAY)

    def check_decay(self, nodes: QuadratureNodes, most_far_away: float) -> None:
        for line, along in zip(self.lines, nodes.offsets, strict=True):
            if line.boundary != "extend":
                continue
            sizes = np.abs(nodes.masses)
            if sizes[np.abs(along) > TAIL_LENGTHS / 10 * line.length].sum() > most_far_away * sizes.sum():
                cause = f"the weight must decay with the offset {line.name}, since that axis extends"
                raise SpecError(cause, self.kernel.place)

    def refusal(self, cause: str, owner: int, offsets: np.ndarray) -> SpecError:
        """For a fault in one pair's cell, at these offsets along the lines."""
        kernel, target = self.kernel, self.pairs.targets[owner]
        pair = kernel.pair_in_words(target, self.pairs.sources[owner])
        for line, offset in zip(self.lines, offsets, strict=True):
            sender = line.coordinates[kernel.index_along(kernel.grid.index(line.name), target)] - offset
            if line.boundary == "extend" and not line.lo <= sender <= line.hi:
                pair += f". That point also sends for {line.name} = {sender:.6g}, since the axis extends"
        return SpecError(f"{cause} at {pair}", self.kernel.place)


def _integrals(nodes: QuadratureNodes) -> np.ndarray:
    """What the two rules must agree on. The second factor makes them notice kinks and jumps of the delay."""
    return (nodes.masses * (1 + 1 / (1 + np.abs(np.nan_to_num(nodes.delays))))).sum(axis=1)


def _refined(integrand: _Integrand) -> QuadratureNodes:
    pairs, lines, count = integrand.pairs, integrand.lines, len(integrand.lines)
    middles, widths = (np.stack([part[line.name] for line in lines], 1) for part in (pairs.at, pairs.widths))
    lo, hi, owners = middles - widths / 2, middles + widths / 2, np.arange(len(pairs))
    targets, receivers = np.unique(pairs.targets, return_inverse=True)
    spacings = np.array([line.spacing for line in lines])
    corners = np.array(list(itertools.product((False, True), repeat=count)))
    settled = np.zeros(len(targets))
    done = []
    for depth in range(_MOST_HALVINGS + 1):
        nodes = integrand.at(owners, *product_rule(lo, hi, gauss(ORDERS[count])))
        rival = integrand.at(owners, *product_rule(lo, hi, lobatto(ORDERS[count])))
        # A value that is not finite may be at a singular point. At all the nodes of a box it is a fault.
        is_finite = np.isfinite(nodes.masses)
        integrand.check(nodes.where(~is_finite.any(axis=1)))
        if depth == 0:
            integrand.check_decay(nodes, _PLAINLY_FAR_AWAY)
        sizes = np.abs(nodes.masses).sum(axis=1, where=is_finite)
        errors = np.abs(_integrals(nodes) - _integrals(rival))
        errors = np.where(np.isfinite(errors), errors, np.where(is_finite.all(axis=1), sizes, np.inf))
        totals = (settled + np.bincount(receivers[owners], sizes, len(targets)))[receivers[owners]]

        split = errors > _TOLERANCES[count] * totals
        if count > 1:
            distances = np.maximum(np.maximum(lo, -hi), 0) / spacings
            is_small = 0.5**depth <= _SMALL_ON_A_SHEET * np.minimum(distances.max(axis=1), 1)
            split &= ~is_small | (errors > _COARSE_TOLERANCE * totals)
        if split.sum() > (most := _MOST_HALVED * len(targets)):
            split &= errors / totals >= np.sort((errors / totals)[split])[-most]
        if depth < _HALVINGS_AT_ZERO[count]:
            split |= ((lo <= 0) & (hi >= 0)).all(axis=1)
        is_stuck = split & ((hi - lo <= _NARROWEST * np.abs(hi)).any(axis=1) | (depth == _MOST_HALVINGS))
        if (too_strong := is_stuck & (sizes > _MOST_UNRESOLVED * totals)).any():
            cause = "the weight has a singularity that is too strong to integrate"
            raise integrand.refusal(cause, owners[too_strong][0], lo[too_strong][0])
        split &= ~is_stuck

        done.append(nodes.where(~split))
        settled += np.bincount(receivers[owners[~split]], sizes[~split], len(targets))
        if not split.any():
            break
        lo, hi = halved(lo[split], hi[split], corners)
        owners = np.repeat(owners[split], len(corners))
    return QuadratureNodes(
        np.concatenate([part.owners for part in done]),
        np.concatenate([part.offsets for part in done], axis=1),
        np.concatenate([part.masses for part in done]),
        np.concatenate([part.delays for part in done]),
    )
