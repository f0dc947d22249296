"""Kernels whose sum over the vertices of a surface is not their integral.

For a few receivers the integral is taken between the vertices too, and compared with the sum. A signal of the
angular frequency ω meets the weight w exp(-i ω delay), which may vary much faster than w does.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.model import Model, Node, Surface, walk
from nfsim.model.nodes import make, substitute
from nfsim.model.pointwise import Values
from nfsim.model.surfaces import geodesics
from nfsim.model.surfaces.mesh import LAST, NEXT
from nfsim.model.surfaces.quadrature import CellPoints, cell_points
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TwoPointKernel, names_in
from nfsim.model.two_point.pairs import PairList, pairs_into
from nfsim.model.two_point.reach import reach
from nfsim.runner.checks.fields import TOLERATED, SampledFields, finer_mesh
from nfsim.runner.checks.two_point import connectivities
from nfsim.spec.sections import surface_table
from nfsim.warning import ResultWarning

#: A kernel is tried at up to so many receivers, and at no more once it has been read at so many points.
_MOST_RECEIVERS, _MOST_POINTS = 16, 200_000
#: The points in each part of a cell.
_OUTWARD, _ACROSS = 3, 2
#: Distances of the user's own seem to be in another unit if they differ from the mesh's by this factor.
_OTHER_UNIT = 5


class _Moments(NamedTuple):
    """What a receiver gets, or each of several: the integrals of w exp(-i ω delay), of |w| and of |w| s²."""

    total: np.ndarray
    size: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, masses: np.ndarray, distances: np.ndarray) -> "_Moments":
        masses = np.where(np.isfinite(masses), masses, 0.0)
        return cls(masses.sum(), np.abs(masses).sum(), (np.abs(masses) * distances**2).sum())


def surface_kernel_warnings(model: Model) -> Iterator[ResultWarning]:
    for surface in model.grid.surfaces():
        if not 1 / _OTHER_UNIT < (ratio := _stretch(surface)) < _OTHER_UNIT:
            yield ResultWarning(
                "other-unit",
                f"the `distances` of {surface.name} between neighbours are about {ratio:.2g} times those in "
                "its mesh, from which the areas come. Give both in the same unit",
            )
    for name, operator in {one.node.ref: one for one in connectivities(model)}.items():
        kernel = operator.grid_map.kernel
        for surface in _varying_along(kernel, kernel.weight_formula.node):
            error = sampling_error(kernel, surface)
            if np.isnan(error) and surface.name in names_in(kernel.weight_formula.node):
                error = 0.0 if operator.convolutions or operator.grid_map.table.count else 1.0
            if error > TOLERATED:
                size = f"about {100 * error:.2g}%" if error < 0.9 else "100% or more"
                text = (
                    f"the kernel {name} changes within a few triangles of {surface.name}, so its sum over "
                    f"the vertices misses its {'width' if kernel.normalize else 'integral'} by {size}. "
                    f"{finer_mesh(surface)}"
                )
                yield ResultWarning("unresolved-kernel", text)


def unresolved_delays(fields: SampledFields) -> Iterator[ResultWarning]:
    """Delays that differ between neighbours by too much of the time in which the signal changes."""
    for operator in connectivities(fields.model):
        kernel = operator.grid_map.kernel
        for surface in _varying_along(kernel, kernel.delay_formula.node):
            frequency, share = _fluctuation(fields, operator.node.args[0])
            if share > TOLERATED and share * sampling_error(kernel, surface, frequency) > TOLERATED:
                yield ResultWarning(
                    "unresolved-kernel",
                    f"the delay of the kernel {operator.node.ref} changes too much from one vertex of "
                    f"{surface.name} to the next for a signal that changes in a time of about "
                    f"{1 / frequency:.2g}, so what arrives may be off by 1% or more. {finer_mesh(surface)}",
                )


def _varying_along(kernel: TwoPointKernel, formula: Node) -> list[Surface]:
    """The surfaces on which this depends on where the sender is."""
    used = names_in(formula)
    return [one for one in kernel.grid.surfaces(kernel.along) if used & {one.name, one.name + FROM}]


def _fluctuation(fields: SampledFields, signal: Node) -> tuple[float, float]:
    """The angular frequency of the signal's most lively variable, and the share of its size that varies."""
    found = [(0.0, 0.0)]
    for name in (node.ref for node in walk(signal) if node.op == "var"):
        state = fields.state(name)
        swing, speed = np.linalg.norm(state - state.mean(axis=0)), np.linalg.norm(fields.rate(name))
        if swing > 0 and speed > 0:
            # Rounded, so that the points of a sweep share their estimates.
            frequency = 2 ** (np.round(4 * np.log2(speed / swing)) / 4)
            found.append((float(frequency), float(swing / np.linalg.norm(state))))
    return max(found, key=lambda one: one[0] * one[1])


@lru_cache(maxsize=8)
def _stretch(surface: Surface) -> float:
    """The typical ratio of the user's own distance between neighbours to the length of their side."""
    if not surface.distances:
        return 1.0
    sides = surface.mesh.sides
    chosen = np.linspace(0, len(sides) - 1, _MOST_RECEIVERS).astype(int)
    given = np.array([_distances_from(surface, one, np.inf)[other] for one, other in sides[chosen]])
    ratios = (given / surface.mesh.side_lengths[chosen])[np.isfinite(given)]
    return float(np.median(ratios)) if len(ratios) else 1.0


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def sampling_error(kernel: TwoPointKernel, surface: Surface, frequency: float = 0.0) -> float:
    """The root mean square error of a receiver's sum of weights, as a share of the integral of |w|.

    `normalize` makes that sum right, so then it is the relative error of the kernel's width, or at a
    `frequency` that of the normalised sum. It is NaN if no weight was found.
    """
    reaches = {axis.name: reach(kernel, axis) for axis in kernel.grid.among(kernel.along)}
    sums, integrals, points = [], [], 0
    for target in _receivers(kernel, surface)[:, None]:
        receiver = _Receiver(kernel, surface, pairs_into(kernel, target, reaches), frequency)
        cells, distances = receiver.points_within(reaches[surface.name])
        sums.append(receiver.summed())
        integrals.append(receiver.integrated(cells, distances))
        if (points := points + distances.size) > _MOST_POINTS:
            break
    summed, exact = (_Moments(*map(np.array, zip(*each, strict=True))) for each in (sums, integrals))
    if not kernel.normalize:
        return float(np.linalg.norm(summed.total - exact.total) / np.linalg.norm(exact.size))
    if frequency:
        errors = np.nan_to_num(summed.total / summed.size - exact.total / exact.size)
        return float(np.sqrt(np.mean(np.abs(errors) ** 2)))
    found, widths = (np.nan_to_num(np.sqrt(one.spread / one.size)) for one in (summed, exact))
    return float(np.linalg.norm(found - widths) / np.linalg.norm(widths))


def _receivers(kernel: TwoPointKernel, surface: Surface) -> np.ndarray:
    """They are spread by area, since the coarse parts of a mesh have few of its vertices.

    Multiples of the golden ratio spread evenly, however few of them are then used.
    """
    random = np.random.default_rng(0)
    areas = surface.volume * ((0.5 + np.arange(_MOST_RECEIVERS) * (1 + np.sqrt(5)) / 2) % 1)
    indices = [random.integers(axis.points, size=_MOST_RECEIVERS) for axis in kernel.axes]
    indices[kernel.grid.index(surface.name)] = np.cumsum(surface.weights).searchsorted(areas)
    return np.ravel_multi_index(indices, kernel.grid.shape())


class _Receiver:
    """One point, with its senders on the surface. On other axes they lie where the kernel is strongest."""

    def __init__(self, kernel: TwoPointKernel, surface: Surface, pairs: PairList, frequency: float) -> None:
        self.kernel, self.surface, self.frequency, self.target = kernel, surface, frequency, pairs.targets[:1]
        index = kernel.grid.index(surface.name)
        self.vertex, self.stride = int(kernel.index_along(index, self.target)[0]), kernel.stride(index)
        self.uses_distance = surface.name in names_in(kernel.weight_formula.node, kernel.delay_formula.node)
        means = {over.name: float(np.dot(*over.rule(1))) for over in kernel.over}
        at = {**pairs.at, **{name + DIFFERENCE: offsets for name, offsets in pairs.at.items()}}
        weights = kernel.between(kernel.weight_formula.node, pairs.targets, pairs.sources, at | means)
        strongest = np.argmax(np.nan_to_num(np.abs(pairs.volumes * weights)))
        senders = kernel.index_along(index, pairs.sources)
        elsewhere = pairs.sources - self.stride * senders
        kept = elsewhere == elsewhere[strongest]
        for name in pairs.at.keys() - {surface.name}:
            kept &= pairs.at[name] == pairs.at[name][strongest]
        #: What the other axes add to a sender's number, and the offsets along them.
        self.elsewhere = elsewhere[strongest]
        self.at: Mapping[str, Values] = {name: values[strongest] for name, values in at.items()} | means
        self.senders, self.distances = senders[kept], at[surface.name][kept]
        # The volumes along the other axes are no part of this integral.
        volumes = pairs.volumes[kept]
        self.areas = volumes * surface.weights[np.unique(self.senders)].sum() / volumes.sum()

    def summed(self) -> _Moments:
        distances = self.distances
        if not self.uses_distance:
            distances = self._straight(self.surface.mesh_as_written.vertices[self.senders])
        return self._moments(self.senders, self.areas, distances, {})

    def integrated(self, cells: CellPoints, distances: np.ndarray) -> _Moments:
        name = self.surface.name
        positions = {surface_table(name, part): cells.positions[..., i] for i, part in enumerate("xyz")}
        return self._moments(cells.vertices, cells.areas, distances, positions)

    def _moments(
        self,
        senders: np.ndarray,
        areas: np.ndarray,
        distances: np.ndarray,
        positions: Mapping[str, np.ndarray],
    ) -> _Moments:
        """`positions` take the place of the senders' own, which are read from the arrays of those names."""
        kernel, name = self.kernel, self.surface.name
        at = {**self.at, **positions, name: distances}

        def value(formula: Node) -> Values:
            moved = {
                node: make("axis", ref=node.ref)
                for node in walk(formula)
                if node.op == "data" and node.ref in positions and node.args[0].ref == name + FROM
            }
            sources = self.elsewhere + self.stride * senders
            return kernel.between(substitute(formula, moved), self.target, sources, at)

        masses = areas * value(kernel.weight_formula.node)
        if self.frequency:
            masses = masses * np.exp(-1j * self.frequency * value(kernel.delay_formula.node))
        return _Moments.of(masses, distances)

    def points_within(self, reach: float) -> tuple[CellPoints, np.ndarray]:
        """Those of the triangles that the kernel may reach, with their distances."""
        surface, mesh = self.surface, self.surface.mesh
        if not self.uses_distance:
            reached = np.isin(mesh.triangles, self.senders).all(axis=1)
            cells = cell_points(surface, np.flatnonzero(reached), _OUTWARD, _ACROSS)
            return cells, self._straight(cells.positions)
        longest = _stretch(surface) * mesh.side_lengths.max()
        known = _distances_from(surface, self.vertex, reach + 2 * longest)[mesh.triangles]
        triangles = np.flatnonzero(known.min(axis=1) < reach + longest)
        cells = cell_points(surface, triangles, _OUTWARD, _ACROSS)
        if surface.radius is not None:
            halves = np.minimum(self._straight(cells.positions) / (2 * surface.radius), 1)
            return cells, 2 * surface.radius * np.arcsin(halves)
        # In a plane, the squared distance of the point with the barycentric coordinates b is
        # Σ b_i s_i² - Σ b_j b_k l_i², where l_i is the side from corner j to corner k.
        sides = _stretch(surface) * mesh.side_lengths[mesh.opposite_sides[triangles]]
        products = cells.shares[..., NEXT] * cells.shares[..., LAST]
        squares = (cells.shares * known[triangles, None] ** 2 - products * sides[:, None] ** 2).sum(axis=2)
        # Where the user's own distances end, a cell is wholly connected or not at all.
        at_vertices = np.repeat(known[triangles], 2 * _OUTWARD * _ACROSS, axis=1)
        distances = np.where(np.isfinite(squares), np.sqrt(np.abs(squares)), at_vertices)
        is_joined = np.isfinite(distances)
        return cells._replace(areas=cells.areas * is_joined), np.where(is_joined, distances, 0.0)

    def _straight(self, positions: np.ndarray) -> np.ndarray:
        """The lengths of the straight lines to these positions."""
        own = self.surface.mesh_as_written.vertices[self.vertex]
        return np.linalg.norm(positions - own, axis=-1) / self.surface.unit


def _distances_from(surface: Surface, vertex: int, reach: float) -> np.ndarray:
    """To every vertex, and infinite beyond the reach. No table of all the mesh's distances is made for it."""
    distances = np.full(surface.points, np.inf)
    if surface.radius is None and not surface.distances:
        vertices, lengths = geodesics.from_vertex(surface.mesh_as_written, vertex, reach * surface.unit)
        distances[vertices] = lengths / surface.unit
    else:
        pairs = surface.pairs(np.array([vertex]), reach)
        distances[pairs.sources] = pairs.offsets
    return distances
