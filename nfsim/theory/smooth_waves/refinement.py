"""Fits a mesh to a wave: elements are cut where it is rough and joined where it is not, and tails are added.

An element's error is the size of the last two Legendre coefficients, of each variable and of each term that
the system watches, as a share of how much that varies. Speeds and eigenvalues are integrals over the wave, so
their errors are far smaller than that: about its square.
"""

from dataclasses import replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.smooth_waves.mesh import GROWTH, ORDER, Mesh
from nfsim.theory.smooth_waves.wave import SmoothWave, sizes_of

#: The error allowed in an element: for what is printed, and while searching.
FINE, COARSE = 1e-6, 1e-3
#: Behind a wave, where it is within this share of rest, nothing acts back on it, and this error is allowed.
_NEAR_REST, _IN_THE_WAKE = 0.03, 1e-4
#: The matrices are dense, so the unknowns are limited. At this number one takes 100 MB.
MOST_UNKNOWNS = 3600
MOST_DELAY_NODES = 64
#: No element is more than this many times as long as its neighbour, or a steep tail could hide in its end.
_MOST_RATIO = 4.01
_FEWEST_ON_RING = 6
#: A tail that has not come to rest within this many kernel lengths never will.
_LONGEST_TAIL = 1e7


class Unresolved(ComputationError):
    """No mesh within the limits resolves the wave."""


def watched_fields(wave: SmoothWave, also: np.ndarray | None = None) -> np.ndarray:
    """All that the mesh must resolve, each divided by its size. Rows of `also` are taken as they are."""
    fields = np.array([*wave.values, *map(wave.equations.field, wave.system.watched)])
    fields = fields[np.isfinite(fields).all(axis=1)]
    return np.vstack([fields / sizes_of(fields), *([] if also is None else [also])])


def refined_mesh(wave: SmoothWave, tolerance: float = FINE, also: np.ndarray | None = None) -> Mesh:
    """A mesh one step nearer to the tolerance, or the wave's own (the same object) if that meets it.

    `also` holds further fields to resolve, of a size near 1, such as an eigenfunction or an adjoint.
    """
    mesh, fields = wave.mesh, watched_fields(wave, also)
    excess = mesh.roughness(fields).max(axis=0) / _allowed(wave, fields, tolerance)
    parts = np.clip(np.ceil(excess ** (1 / (ORDER - 1))), 1, 3).astype(int)
    finer = mesh.split(parts) if parts.max() > 1 else mesh
    if not mesh.periodic:
        finer = _with_tails(finer, _unrest(mesh, fields)[:, [0, -1]].diagonal() > tolerance)
        if np.ptp(finer.faces) > _LONGEST_TAIL * wave.system.kernel_length:
            raise Unresolved("its tail does not come to rest")
    if finer is mesh:
        return _with_more_delay_nodes(wave, tolerance)
    finer = _balanced(finer)
    if finer.size * len(wave.values) > MOST_UNKNOWNS:
        raise Unresolved(f"it needs more than {MOST_UNKNOWNS} unknowns")
    return finer


def _allowed(wave: SmoothWave, fields: np.ndarray, tolerance: float) -> np.ndarray:
    """The error allowed in each element. A wake that rings on would otherwise take most of them."""
    allowed = np.full(len(wave.mesh.lengths), tolerance)
    if wave.speed and not wave.mesh.periodic:
        way = 1 if wave.speed > 0 else -1
        unrest = _unrest(wave.mesh, fields)[0 if way > 0 else 1]
        first = wave.mesh.by_element(fields[0]).max(axis=1)
        if first.max() > fields[0, [0, -1]].max() + tolerance:
            unrest[np.argmax(first)] = 1  # The peak is printed, even if it is a slight overshoot.
        allowed[np.maximum.accumulate(unrest[::way])[::way] < _NEAR_REST] = max(tolerance, _IN_THE_WAKE)
    return allowed


def _unrest(mesh: Mesh, fields: np.ndarray) -> np.ndarray:
    """How far each element is from the state at the left end, and from that at the right."""
    ends = fields[:, [0, -1]].T[:, :, None, None]
    return np.abs(mesh.by_element(fields) - ends).max(axis=(1, 3))


def _with_tails(mesh: Mesh, wanted: np.ndarray) -> Mesh:
    if not wanted.any():
        return mesh
    beyond = np.cumsum(GROWTH ** np.arange(1, 4))
    left = mesh.faces[0] - mesh.lengths[0] * beyond[::-1] if wanted[0] else []
    right = mesh.faces[-1] + mesh.lengths[-1] * beyond if wanted[1] else []
    return mesh.with_faces(np.concatenate([left, mesh.faces, right]))


def _shorter_neighbour(mesh: Mesh) -> np.ndarray:
    padded = np.pad(mesh.lengths, 1, "wrap" if mesh.periodic else "edge")
    return np.minimum(padded[:-2], padded[2:])


def _balanced(mesh: Mesh) -> Mesh:
    while (long := mesh.lengths > _MOST_RATIO * _shorter_neighbour(mesh)).any():
        mesh = mesh.split(1 + long)
    return mesh


def _with_more_delay_nodes(wave: SmoothWave, tolerance: float) -> Mesh:
    """The mesh with twice the nodes for distributed delays, if that changes the equations."""
    mesh, kernels = wave.mesh, wave.system.model.kernels.values()
    if mesh.delay_nodes >= MOST_DELAY_NODES or all(one.discrete for kernel in kernels for one in kernel.over):
        return mesh
    return replace(mesh, delay_nodes=2 * mesh.delay_nodes) if delay_error(wave) > tolerance else mesh


def delay_error(wave: SmoothWave) -> float:
    """How much a convolution changes with twice the nodes for its distributions, as a share of its size."""
    finer = replace(wave, mesh=replace(wave.mesh, delay_nodes=2 * wave.mesh.delay_nodes))
    nodes = {node for path in wave.equations.paths for node in path.operators}
    spread = [n for n in nodes if (kernel := wave.system.model.operator(n).kernel) and kernel.over]
    if not spread:
        return 0.0
    own, other = (np.array([one.equations.field(node) for node in spread]) for one in (wave, finer))
    return float(np.max(np.abs(own - other) / sizes_of(own)))


def coarsened(wave: SmoothWave, tolerance: float = FINE) -> SmoothWave:
    """The wave on a mesh without the elements that this tolerance does not need."""
    mesh, fields = wave.mesh, watched_fields(wave)
    if not mesh.periodic:
        left, right = _unrest(mesh, fields) > tolerance / 100
        if left.any() and right.any():
            first, last = np.flatnonzero(left)[0] - 1, np.flatnonzero(right)[-1] + 2
            mesh = mesh.with_faces(mesh.faces[max(first, 0) : last + 1]) if last > first + 2 else mesh
    unchanged, parity = 0, 0
    while unchanged < 2:
        joined = _joined(mesh, parity, wave.mesh, fields, tolerance / 2)
        unchanged = unchanged + 1 if len(joined.faces) == len(mesh.faces) else 0
        mesh, parity = joined, 1 - parity
    mesh = _balanced(mesh)
    return wave.on(mesh) if mesh.size < wave.mesh.size else wave


def _joined(mesh: Mesh, parity: int, source: Mesh, fields: np.ndarray, tolerance: float) -> Mesh:
    """Without every other face, where one polynomial fits the fields on both sides of it."""
    inner = np.arange(1 + parity, len(mesh.faces) - 1, 2)
    trial = mesh.with_faces(np.delete(mesh.faces, inner))
    sampled = source.interpolate(fields, trial.points)
    errors = trial.roughness(sampled).max(axis=0)
    misfit = np.abs(trial.interpolate(sampled, source.points) - fields).max(axis=0)
    np.maximum.at(
        errors, np.clip(np.searchsorted(trial.faces, source.points) - 1, 0, len(errors) - 1), misfit
    )
    fits = (errors < tolerance) & (trial.lengths < (mesh.period or np.inf) / _FEWEST_ON_RING)
    return mesh.with_faces(
        np.delete(mesh.faces, inner[fits[np.searchsorted(trial.faces, mesh.faces[inner]) - 1]])
    )
