"""The fold of a locked wave on a line, as the extreme of the parameter over the wave's lag.

Near that fold a small change of the parameter moves the wave far, and hardly changes its shape. Newton's
method then fails at a fixed parameter, but not at a fixed lag. So the wave is moved, and the parameter found.
Moves of whole cells keep the grid's imprint the same.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nfsim.errors import NfsimError
from nfsim.theory.continuation.arclength import Point, ScaledProblem, correct
from nfsim.theory.orbits.problem import OrbitProblem
from nfsim.theory.orbits.translation import slope

#: The longest and the shortest move, in cells.
_LONGEST, _SHORTEST = 8.0, 0.25
#: Newton's method stays this near the moved wave.
_RADIUS = 0.1


class Slid(NamedTuple):
    #: Its `tangent` is the wave's translation.
    point: Point
    #: Whether the parameter falls back on both sides of it.
    is_fold: bool


def slide(system: ScaledProblem, z: np.ndarray, axis: str, sign: int) -> Iterator[Slid]:
    """Solutions at which the parameter is ever further the way of `sign`, until no move takes it further."""
    cells, best = _LONGEST, None
    while abs(cells) >= _SHORTEST:
        fallen = 0
        for move in (cells, -cells):
            found = _moved(system, z, axis, move)
            if found and sign * (found.z[-1] - z[-1]) > 0:
                z, cells, best = found.z, move, found
                yield Slid(found, is_fold=False)
                break
            fallen += found is not None
        else:
            cells /= 2
            if abs(cells) < _SHORTEST and fallen == 2 and (best := best or _moved(system, z, axis, 0)):
                yield Slid(best, is_fold=True)


def _moved(system: ScaledProblem, z: np.ndarray, axis: str, cells: float) -> Point | None:
    problem = system.problem
    assert isinstance(problem, OrbitProblem)
    orbit, shooting = problem.orbit(*system.split(z)), problem.shooting
    x = shooting.unknowns(orbit.translated({axis: cells * orbit.model.grid.line(axis).spacing}))
    normal = np.zeros_like(z)
    rows = x[shooting.histories].reshape(-1, orbit.model.packing.size)
    normal[shooting.histories] = slope(orbit.model, rows, axis).ravel() / shooting.scale[shooting.histories]
    normal /= np.linalg.norm(normal)
    try:
        with np.errstate(all="ignore"):
            moved = correct(system, np.append(x / problem.scale, z[-1]), normal, _RADIUS)
    except NfsimError:
        return None
    return None if system.fault(moved) else Point(moved, normal)
