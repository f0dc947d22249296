"""The symmetries that a state shares with its model, and the subspaces that they keep.

A symmetry here moves grid points onto grid points: it reflects, shifts or swaps axes, and may swap variables
or change every sign. Working in the subspace that a state's symmetries fix makes its pitchforks regular
points and takes away its freedom to slide; splitting by parity makes double eigenvalues simple.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.theory.patterns.field import Layout

TOLERANCE = 1e-6
_MOST_SHIFTS = 24


@dataclass(frozen=True, eq=False)
class Symmetry:
    source: np.ndarray
    sign: int = 1

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return self.sign * vector[..., self.source]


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
        return x.take(self.orbit, axis=-1) * self.weight

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """The coordinates of vectors that lie in the subspace."""
        return vector.take(self.first, axis=-1) / self.weight[self.first]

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
        halves = [one.source, one.source + size]
        moves.append(np.concatenate(halves[:: one.sign]))
    while True:
        before = labels
        for move in moves:
            for _ in range(size.bit_length()):
                labels, move = np.minimum(labels, labels[move]), move[move]
        if np.array_equal(before, labels):
            break
    own, twin = labels[:size], labels[size:]
    alive = np.flatnonzero(own != twin)
    _, first, index, counts = np.unique(np.minimum(own, twin)[alive], True, True, True)
    orbit, weight = np.zeros(size, int), np.zeros(size)
    orbit[alive], weight[alive] = index, np.where(own < twin, 1, -1)[alive] / np.sqrt(counts[index])
    return Subspace(orbit, weight, alive[first])


def shift(layout: Layout, cells: Sequence[int]) -> Symmetry:
    fields = layout.unpack(np.arange(layout.size))
    moved = [
        np.roll(z, cells, tuple(range(len(cells)))).ravel() if len(cells) else z.ravel()
        for z in fields.values()
    ]
    return Symmetry(np.concatenate(moved))


def _turns(layout: Layout) -> Iterator[np.ndarray]:
    """Every reflection and swap of axes, with every swap of variables: the simplest first."""
    axes, fields = layout.grid.axes, layout.unpack(np.arange(layout.size))
    kinds = [(axis.points, round(axis.length, 9), axis.boundary) for axis in axes]
    orders = [o for o in itertools.permutations(range(len(axes))) if [kinds[i] for i in o] == kinds]
    flips = sorted(itertools.product((1, -1), repeat=len(axes)), key=lambda flip: flip.count(-1))
    for order, names, flip in itertools.product(orders, _swaps(layout), flips):
        moved = [fields[name].transpose(order)[tuple(slice(None, None, f) for f in flip)] for name in names]
        if [z.shape for z in moved] == list(layout.shapes.values()):
            yield np.concatenate([np.ravel(z) for z in moved])


def _swaps(layout: Layout) -> list[tuple[str, ...]]:
    names = tuple(layout.shapes)
    if len(names) > 6:
        return [names]
    pairings = (
        p for p in itertools.permutations(range(len(names))) if all(p[j] == i for i, j in enumerate(p))
    )
    return [tuple(names[i] for i in pairing) for pairing in pairings]


def find_symmetries(
    layout: Layout, marks: np.ndarray, commutes: Callable[[Symmetry], bool]
) -> tuple[list[Symmetry], list[Symmetry]]:
    """Generators of the symmetries that keep each row of `marks`, and up to three commuting reflections.

    For each turn, the shifts that complete it are read off a cross-correlation; `commutes` then tests
    whether the equations have that symmetry too.
    """
    grid = layout.grid
    sizes = np.linalg.norm(marks, axis=1, keepdims=True)
    marks = (marks / np.maximum(sizes, 1e-300))[sizes[:, 0] > 0]
    periodic = tuple(i - len(grid) for i, axis in enumerate(grid) if axis.periodic)
    shape = tuple(axis.points if axis.periodic else 1 for axis in grid)

    def spectra(vectors: np.ndarray) -> np.ndarray:
        fields = [np.broadcast_to(z, (len(vectors), *grid.shape())) * np.sqrt(z[:1].size / grid.size())
                  for z in layout.unpack(vectors).values()]  # fmt: skip
        return np.fft.fftn(np.concatenate(fields), axes=periodic)

    own, identity = spectra(marks), np.arange(layout.size)
    others = (0, *(i + 1 for i, axis in enumerate(grid) if not axis.periodic))
    generators: list[Symmetry] = []
    mirrors: list[Symmetry] = []
    space, probe = fixed_subspace(layout.size, []), np.random.default_rng(0).normal(size=layout.size)
    for turn in _turns(layout):
        cross = (own * spectra(marks[:, turn]).conj()).sum(axis=others, keepdims=True)
        overlaps = np.fft.ifftn(cross, axes=periodic).real.reshape(shape)
        for sign in (1, -1):
            shifts = np.argwhere(len(marks) - sign * overlaps < TOLERANCE**2 + 1e-13)
            # Single steps along each axis come first: they generate all the rest.
            shifts = shifts[np.argsort(shifts.sum(axis=1), kind="stable")]
            straight = np.array_equal(turn, identity) and sign == 1
            for cells in shifts[: None if straight else _MOST_SHIFTS][: 40 * _MOST_SHIFTS]:
                one = Symmetry(turn[shift(layout, cells).source], sign)
                kept = space.expand(space.project(probe)) if space.size else 0 * probe
                new = not np.allclose(one(kept), kept)
                splits = not straight and len(mirrors) < 3 and _splits(one, mirrors, probe)
                if not (new or splits):
                    continue
                if not commutes(one):
                    if not straight:
                        break
                    continue
                if new:
                    generators.append(one)
                    space = fixed_subspace(layout.size, generators)
                if splits:
                    mirrors.append(one)
                    break
    return generators, mirrors


def _splits(one: Symmetry, mirrors: Sequence[Symmetry], probe: np.ndarray) -> bool:
    """Whether this is a reflection that commutes with the others, and is no product of them."""
    if not np.array_equal(one(one(probe)), probe):
        return False
    if any(not np.array_equal(one(other(probe)), other(one(probe))) for other in mirrors):
        return False
    for other in mirrors:
        probe = probe + other(probe)
    return not (np.allclose(one(probe), probe) or np.allclose(one(probe), -probe))


def parities(size: int, mirrors: Sequence[Symmetry]) -> dict[tuple[int, ...], Subspace]:
    """The subspaces in which each mirror acts as 1 or as -1. Together they span everything."""
    found = {}
    for signs in itertools.product((1, -1), repeat=len(mirrors)):
        signed = [Symmetry(one.source, one.sign * sign) for one, sign in zip(mirrors, signs, strict=True)]
        if (space := fixed_subspace(size, signed)).size:
            found[signs] = space
    return found
