"""The symmetries that a state shares with its model, and the subspaces that they keep.

A symmetry here moves grid points onto grid points: it reflects, shifts or swaps axes, or exchanges like
nodes, and may swap variables or change every sign. Working in the subspace that a state's symmetries fix
makes its pitchforks regular points and takes away its freedom to move; splitting by parity makes double
eigenvalues simple.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsim.model import Axis
from nfsim.model.surfaces.symmetry import vertex_permutations
from nfsim.theory.patterns.linearisation import StateLayout

#: A state has a symmetry if that changes it by less than about this share.
TOLERANCE = 1e-6
#: The most shifts that are tried with each reflection or swap, and alone.
_MOST_SHIFTS = 24
_MOST_PURE_SHIFTS = 960
#: Each mirror doubles the number of eigenvalue problems.
_MOST_MIRRORS = 3
#: With more variables than this, there are too many ways to swap them, and none is tried.
_MOST_SWAPPED = 6


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Entry i of the image is `sign` times entry source[i] of the vector."""

    source: np.ndarray
    sign: int = 1

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return self.sign * vector[..., self.source]


class Symmetries(NamedTuple):
    #: These generate all that were found.
    generators: list[Symmetry]
    #: Up to three that are their own inverses and commute, by which eigenvectors are odd or even.
    mirrors: list[Symmetry]


@dataclass(frozen=True, eq=False)
class Subspace:
    """Orthonormal coordinates: entry i of a vector is weight[i] times coordinate orbit[i]."""

    orbit: np.ndarray
    weight: np.ndarray
    #: One entry of each orbit.
    first: np.ndarray

    @property
    def size(self) -> int:
        return len(self.first)

    def expand(self, x: np.ndarray) -> np.ndarray:
        """The vectors with these coordinates."""
        return x.take(self.orbit, axis=-1) * self.weight

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """The coordinates of vectors that lie in the subspace."""
        return vector.take(self.first, axis=-1) / self._first_weights

    @cached_property
    def _first_weights(self) -> np.ndarray:
        return self.weight[self.first]

    @cached_property
    def is_whole(self) -> bool:
        """Whether its coordinates are just the entries of a vector."""
        return np.array_equal(self.orbit, np.arange(len(self.orbit))) and bool((self.weight == 1).all())

    def project(self, vector: np.ndarray) -> np.ndarray:
        """The coordinates of the nearest vector that lies in the subspace."""
        if np.iscomplexobj(vector):
            return self.project(vector.real) + 1j * self.project(vector.imag)
        return np.bincount(self.orbit, vector * self.weight, max(self.size, 1))[: self.size]


def fixed_subspace(size: int, symmetries: Sequence[Symmetry]) -> Subspace:
    """The vectors that all these symmetries leave as they are."""
    # Entry i has a twin i + size for its negative. Each takes the lowest label in its orbit.
    labels, moves = np.arange(2 * size), []
    for one in symmetries:
        entries, twins = one.source, one.source + size
        moves.append(np.concatenate([entries, twins] if one.sign > 0 else [twins, entries]))
    while True:
        before = labels
        for move in moves:
            for _ in range(size.bit_length()):  # Squaring the move covers a whole cycle in few steps.
                labels, move = np.minimum(labels, labels[move]), move[move]
        if np.array_equal(before, labels):
            break
    own, twin = labels[:size], labels[size:]
    # An entry in the orbit of its own negative must be 0.
    free = np.flatnonzero(own != twin)
    _, first, index, counts = np.unique(
        np.minimum(own, twin)[free], return_index=True, return_inverse=True, return_counts=True
    )
    orbit, weight = np.zeros(size, int), np.zeros(size)
    orbit[free], weight[free] = index, np.where(own < twin, 1, -1)[free] / np.sqrt(counts[index])
    return Subspace(orbit, weight, free[first])


def shift(layout: StateLayout, cells: Sequence[int]) -> Symmetry:
    """The translation by this many cells along each axis."""
    fields = layout.unpack(np.arange(layout.size))
    moved = [
        np.roll(z, cells, tuple(range(len(cells)))).ravel() if len(cells) else z.ravel()
        for z in fields.values()
    ]
    return Symmetry(np.concatenate(moved))


def _rearrangements(layout: StateLayout) -> Iterator[np.ndarray]:
    """The `source` of every reflection and swap of axes, with every swap of variables: the simplest first."""
    axes, fields = layout.grid.axes, layout.unpack(np.arange(layout.size))
    kinds = [(a.points, round(a.length, 9), a.boundary) if isinstance(a, Axis) else (a.name,) for a in axes]
    orders = [o for o in itertools.permutations(range(len(axes))) if [kinds[i] for i in o] == kinds]
    flips = sorted(itertools.product((1, -1), repeat=len(axes)), key=lambda flip: flip.count(-1))
    for order, names, flip in itertools.product(orders, _swaps(layout), flips):
        moved = [fields[name].transpose(order)[tuple(slice(None, None, f) for f in flip)] for name in names]
        if [z.shape for z in moved] == list(layout.shapes.values()):
            yield np.concatenate([np.ravel(z) for z in moved])


def _swaps(layout: StateLayout) -> list[tuple[str, ...]]:
    """The orders of the variables that exchanging some pairs of them gives."""
    names = tuple(layout.shapes)
    if len(names) > _MOST_SWAPPED:
        return [names]
    pairings = (
        p for p in itertools.permutations(range(len(names))) if all(p[j] == i for i, j in enumerate(p))
    )
    return [tuple(names[i] for i in pairing) for pairing in pairings]


def find_symmetries(
    layout: StateLayout, states: np.ndarray, commutes: Callable[[Symmetry], bool]
) -> Symmetries:
    """The symmetries that keep each row of `states`, and that the equations have too, as `commutes` says."""
    candidates = list(_candidates(layout, states))
    generators = _generators(layout, candidates, commutes)
    generators += filter(commutes, _node_cycles(layout, states))
    generators += _generators(layout, list(_motions_of_surfaces(layout, states)), commutes)
    return Symmetries(generators, _mirrors(layout, candidates, commutes))


def _renumbered(layout: StateLayout, dimension: int, source: np.ndarray) -> Symmetry:
    """The map under which point i of one axis takes the values of its point source[i]."""
    entries = layout.unpack(np.arange(layout.size)).values()
    moved = [z.take(source, dimension) if z.shape[dimension] > 1 else z for z in entries]
    return Symmetry(np.concatenate([z.ravel() for z in moved]))


def _motions_of_surfaces(layout: StateLayout, states: np.ndarray) -> Iterator["_Candidate"]:
    """The rotations and reflections of a mesh that keep all the states, or change their signs."""
    allowed, no_shift = TOLERANCE * np.linalg.norm(states, axis=1), np.zeros((1, len(layout.grid)), int)
    for surface in layout.grid.surfaces():
        for source, sign in itertools.product(vertex_permutations(surface.mesh), (1, -1)):
            motion = Symmetry(_renumbered(layout, layout.grid.index(surface.name), source).source, sign)
            if (np.linalg.norm(motion(states) - states, axis=1) <= allowed).all():
                yield _Candidate(motion, no_shift)


def _node_cycles(layout: StateLayout, states: np.ndarray) -> Iterator[Symmetry]:
    """For each cluster of nodes that are alike in all the states, the cycle through them."""
    sizes = np.abs(states).max(axis=1, keepdims=True)
    scaled = layout.unpack(states / np.where(sizes > 0, sizes, 1.0))
    for dimension, axis in enumerate(layout.grid):
        names = [name for name, shape in layout.shapes.items() if shape[dimension] > 1]
        if axis.is_continuum or not names:
            continue
        values = np.hstack([np.moveaxis(scaled[n], 1 + dimension, 0).reshape(axis.points, -1) for n in names])
        # Nodes that are alike are neighbours in the order of any weighted sum of their values.
        order = np.argsort(values @ np.random.default_rng(0).uniform(size=values.shape[1]), kind="stable")
        differs = np.abs(np.diff(values[order], axis=0)).max(axis=1) > TOLERANCE
        for cluster in np.split(order, 1 + np.flatnonzero(differs)):
            if len(cluster) > 1:
                moved, members = np.arange(axis.points), np.sort(cluster)
                moved[members] = np.roll(members, 1)
                yield _renumbered(layout, dimension, moved)


class _Candidate(NamedTuple):
    """A rearrangement, which keeps the states when it is combined with any one of the `shifts`."""

    rearrangement: Symmetry
    #: In cells along each axis, the shortest first.
    shifts: np.ndarray

    @property
    def is_pure_shift(self) -> bool:
        source = self.rearrangement.source
        return self.rearrangement.sign == 1 and np.array_equal(source, np.arange(len(source)))

    def symmetries(self, layout: StateLayout) -> Iterator[Symmetry]:
        most = _MOST_PURE_SHIFTS if self.is_pure_shift else _MOST_SHIFTS
        for cells in self.shifts[:most]:
            yield Symmetry(self.rearrangement.source[shift(layout, cells).source], self.rearrangement.sign)


def _generators(
    layout: StateLayout, candidates: Sequence[_Candidate], commutes: Callable[[Symmetry], bool]
) -> list[Symmetry]:
    """Each symmetry that is not a product of those before it.

    A random vector is given all the symmetries found so far, and no other. Just their products keep it.
    """
    generators: list[Symmetry] = []
    probe = symmetric_probe = _random_vector(layout)
    for candidate in candidates:
        for one in candidate.symmetries(layout):
            if np.allclose(one(symmetric_probe), symmetric_probe):
                continue
            if commutes(one):
                generators.append(one)
                space = fixed_subspace(layout.size, generators)
                symmetric_probe = space.expand(space.project(probe)) if space.size else np.zeros_like(probe)
            elif not candidate.is_pure_shift:  # A stimulus that forbids one shift may allow a longer one.
                break
    return generators


def _mirrors(
    layout: StateLayout, candidates: Sequence[_Candidate], commutes: Callable[[Symmetry], bool]
) -> list[Symmetry]:
    """For each rearrangement, the first of its symmetries that splits the parities found so far."""
    mirrors: list[Symmetry] = []
    probe = _random_vector(layout)
    for candidate in candidates:
        if candidate.is_pure_shift:
            continue
        splitting = (one for one in candidate.symmetries(layout) if _splits(one, mirrors, probe))
        mirror = next(splitting, None)
        if mirror and commutes(mirror):
            mirrors.append(mirror)
        if len(mirrors) == _MOST_MIRRORS:
            break
    return mirrors


def _random_vector(layout: StateLayout) -> np.ndarray:
    return np.random.default_rng(0).normal(size=layout.size)


def _candidates(layout: StateLayout, states: np.ndarray) -> Iterator[_Candidate]:
    """Each rearrangement and sign, with the shifts that complete it to a symmetry of all the states.

    Those shifts are where the cross-correlation of the states with their images is perfect.
    """
    grid = layout.grid
    sizes = np.linalg.norm(states, axis=1)
    states = states[sizes > 0] / sizes[sizes > 0, None]
    periodic = tuple(i - len(grid) for i, axis in enumerate(grid) if axis in grid.rings)
    summed = (0, *(i + 1 for i, axis in enumerate(grid) if axis not in grid.rings))
    shape = tuple(axis.points if axis in grid.rings else 1 for axis in grid)

    def spectra(vectors: np.ndarray) -> np.ndarray:
        fields = []
        for z in layout.unpack(vectors).values():
            # A variable that lacks some axes is spread over them, in a way that keeps its norm.
            fields.append(
                np.broadcast_to(z, (len(vectors), *grid.shape())) * np.sqrt(z[:1].size / grid.size())
            )
        return np.fft.fftn(np.concatenate(fields), axes=periodic)

    own = spectra(states)
    for source in _rearrangements(layout):
        cross = (own * spectra(states[:, source]).conj()).sum(axis=summed, keepdims=True)
        overlaps = np.fft.ifftn(cross, axes=periodic).real.reshape(shape)
        for sign in (1, -1):
            shifts = np.argwhere(len(states) - sign * overlaps < TOLERANCE**2 + 1e-13)
            if len(shifts):
                # Single steps along each axis come first: they generate all the rest.
                order = np.argsort(shifts.sum(axis=1), kind="stable")
                yield _Candidate(Symmetry(source, sign), shifts[order])


def _splits(one: Symmetry, mirrors: Sequence[Symmetry], probe: np.ndarray) -> bool:
    """Whether this is a reflection that commutes with the others, and is no product of them."""
    if not np.array_equal(one(one(probe)), probe):
        return False
    if any(not np.array_equal(one(other(probe)), other(one(probe))) for other in mirrors):
        return False
    for other in mirrors:
        probe = probe + other(probe)
    return not (np.allclose(one(probe), probe) or np.allclose(one(probe), -probe))


def parities(size: int, mirrors: Sequence[Symmetry]) -> dict[Hashable, Subspace]:
    """The subspaces in which each mirror acts as 1 or as -1, by those signs. They span everything."""
    found: dict[Hashable, Subspace] = {}
    for signs in itertools.product((1, -1), repeat=len(mirrors)):
        signed = [Symmetry(one.source, one.sign * sign) for one, sign in zip(mirrors, signs, strict=True)]
        if (space := fixed_subspace(size, signed)).size:
            found[signs] = space
    return found
