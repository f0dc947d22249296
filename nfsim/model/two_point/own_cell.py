"""A weight on a surface that has no value at the distance 0, as besselk(0, s) and 1 / s have none.

A vertex then receives from itself the weight's integral over a disc of the area of its cell.
"""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.pointwise import Values
from nfsim.model.space import Pairs
from nfsim.model.surfaces.surface import Surface
from nfsim.model.two_point.kernel import DIFFERENCE, TwoPointKernel
from nfsim.numerics.quadrature import gauss, ragged

#: The disc is cut into so many rings. Their radii go as this power of Gauss's nodes, to crowd the centre.
_RINGS, _GRADING = 8, 4
#: s² w(s) must fall by this factor between these shares of a triangle's side, or the rings cannot follow it.
_LEAST_FALL, _NEAR, _NEARER = 100, 1e-6, 1e-12


def with_own_cells(kernel: TwoPointKernel, surface: Surface, pairs: Pairs) -> Pairs:
    """With each vertex's pair with itself replaced by one for each ring, if the weight needs that."""
    if not _is_singular(kernel, surface):
        return pairs
    is_own = pairs.offsets == 0
    listed, rings = ragged(np.where(is_own, _RINGS, 1))
    nodes, weights = gauss(_RINGS)
    radii, shares = nodes**_GRADING, 2 * _GRADING * nodes ** (2 * _GRADING - 1) * weights
    areas, is_ring = pairs.volumes[listed], is_own[listed]
    offsets = np.where(is_ring, np.sqrt(areas / np.pi) * radii[rings], pairs.offsets[listed])
    volumes = np.where(is_ring, areas * shares[rings], areas)
    return Pairs(pairs.counts + _RINGS - 1, pairs.sources[listed], offsets, volumes)


def _is_singular(kernel: TwoPointKernel, surface: Surface) -> bool:
    """Refuses a singularity that is too strong."""
    distances = np.array([0.0, _NEARER, _NEAR]) * surface.mesh.side_lengths[0]
    at: dict[str, Values] = {name + kind: 0.0 for name in kernel.along for kind in ("", DIFFERENCE)}
    at |= {over.name: float(np.median(over.rule(1)[0])) for over in kernel.over}
    first = np.zeros(1, int)
    weights = kernel.between(kernel.weight_formula.node, first, first, at | {surface.name: distances})
    at_zero, nearer, near = np.abs(weights) * np.ones(3)
    if np.isfinite(at_zero):
        return False
    if _LEAST_FALL * _NEARER**2 * nearer > _NEAR**2 * near:
        raise SpecError("the weight has a singularity at 0 that is too strong to integrate", kernel.place)
    return True
