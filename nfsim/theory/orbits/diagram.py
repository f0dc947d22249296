"""A diagram of orbits: first the branches from Hopf points, and then those through orbits that were found."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.theory.continuation import Branch, Diagram, Event, Params, Span, Start, trace_diagram
from nfsim.theory.continuation.arclength import Point, ScaledProblem, correct, tangent, unit
from nfsim.theory.continuation.branch import trace, trace_both_ways, with_spectrum
from nfsim.theory.continuation.diagram import add_descendants, first_point
from nfsim.theory.orbits.from_hopf import Birth, resolved_orbit
from nfsim.theory.orbits.problem import TO_STEADY_STATE, OrbitProblem, start_at

#: A branch that shrinks away does so at a known Hopf point if its last orbit differs by less than this from
#: a small one there: in its signature, and in the parameter as a share of the range.
_SAME_HOPF_POINT = 0.06


def trace_orbits(
    births: Sequence[Birth],
    starts: Mapping[float, Iterable[Start]],
    span: Span,
    fixed: Params,
    *,
    step: float,
    depth: int,
    most: int,
    progress: Callable[[float, float], None] | None = None,
) -> Diagram:
    """As `trace_diagram`. A branch has a `hopf` event at each end at which it is one of the `births`."""
    diagram, reached = Diagram(), set[int]()
    points = [_hopf_point(birth, span, fixed) for birth in births]

    def close_ends() -> None:
        for branch in diagram.branches:
            reached.update(_end_in_hopf_points(branch, births, points))

    for index, point in enumerate(points):
        assert point.system
        where = point.system.where(point.z)
        if index in reached:
            continue
        if len(diagram.branches) >= most:
            diagram.dropped.append(
                f"The orbits from the Hopf point at {where} were left: --branches is {most}."
            )
            continue
        try:
            found = _first_orbit(births[index], point, step)
            if found is None:
                diagram.notes.append(f"The orbits from the Hopf point at {where} lie outside the range.")
                continue
            system, first = found
            follow = trace if system is point.system else trace_both_ways
            branch = follow(system, with_spectrum(system, first), diagram.branches, step)
        except NfsimError as error:
            diagram.dropped.append(f"No orbit was followed from the Hopf point at {where}: {error}.")
            continue
        branch.path.insert(0, point)
        diagram.notes.append(f"Branch {len(diagram.branches)} begins at the Hopf point at {where}.")
        if system is not point.system:
            diagram.notes[-1] += f" Its first orbit is at {system.where(branch.points[0].z)}."
        diagram.branches.append(branch)
        add_descendants(diagram, branch, step, depth, most)
        close_ends()
    trace_diagram(starts, span, fixed, step=step, depth=depth, most=most, progress=progress, diagram=diagram)
    close_ends()
    return diagram


def _hopf_point(birth: Birth, span: Span, fixed: Params) -> Event:
    """With the way out as its tangent."""
    start = birth.start
    assert start.direction is not None
    system, normal = ScaledProblem(start.problem, (span,), fixed), start.direction / start.problem.scale
    z = system.join(start.x, birth.guess.params)
    return Event("hopf", z, np.append(normal, 0) / np.linalg.norm(normal), [], system)


def _first_orbit(birth: Birth, point: Event, step: float) -> tuple[ScaledProblem, Point] | None:
    """With its system, and heading away from the Hopf point. None if it lies outside the range."""
    system = point.system
    assert system
    if not system.problem.tolerances.is_rough:
        first = first_point(system, point.z, point.tangent, step)
        return (system, first) if first else None
    solution = resolved_orbit(birth, system.spans[0])
    if solution is None:
        raise ComputationError(
            "a step rate's small orbits are found by runs, and none leads to one. They may be unstable, or "
            "need more `points` or a wider range; with a steep `sigmoid` for `H` they are always followed"
        )
    start = start_at(solution, solution.orbit.params)
    system = ScaledProblem(start.problem, system.spans, system.fixed)
    z = system.join(start.x, solution.orbit.params)
    away = np.sign(z[-1] - point.z[-1]) * unit(len(z))
    z = correct(system, z, away)
    return system, Point(z, tangent(system, z, away))


def _end_in_hopf_points(branch: Branch, births: Sequence[Birth], points: Sequence[Event]) -> list[int]:
    """Adds the Hopf points into which a branch shrinks to its path, and returns their indices."""
    reached = []
    for side in range(-len(branch.ends), 0):
        ending, is_last = branch.ends[side], side == -1
        last = branch.path[-1 if is_last else 0]
        if branch.system.problem.tolerances.is_rough:
            continue  # Its small orbits are not reached.
        if not (ending.limit and ending.limit[0] == TO_STEADY_STATE and isinstance(last, Point) and births):
            continue
        system = branch.system_of(last)
        assert isinstance(system.problem, OrbitProblem)
        signature, fraction = system.problem.orbit(*system.split(last.z)).signature, ending.limit[1]
        gaps = [
            max(np.abs(birth.guess.signature - signature).max(), abs(point.z[-1] - fraction))
            for birth, point in zip(births, points, strict=True)
        ]
        if min(gaps) < _SAME_HOPF_POINT:
            reached.append(index := int(np.argmin(gaps)))
            branch.path.insert(len(branch.path) if is_last else 0, points[index])
            reason = f"ends in the Hopf point at {system.where(points[index].z)}"
            branch.ends[side] = ending._replace(reason=reason)
    return reached
