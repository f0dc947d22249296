"""Where `--of orbits` sets out: from Hopf points, from the spec's own orbits, and from runs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.bifurcations.initial_solutions import SUBJECTS
from nfsim.analyze.shared.orbit_search import chosen_orbits, find_orbits
from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Model, build
from nfsim.theory.autonomous import is_delayed, steps_in_space
from nfsim.theory.continuation import Eigenmode, Event, Params, Start, trace_diagram
from nfsim.theory.continuation.arclength import ScaledProblem
from nfsim.theory.continuation.diagram import carried_into
from nfsim.theory.orbits.from_hopf import (
    Birth,
    birth_from_pattern,
    birth_on_ring_of_nodes,
    births_from_uniform,
)
from nfsim.theory.orbits.locked import state_of_profile
from nfsim.theory.orbits.problem import OrbitProblem, start_at
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.step_limits import TOO_SMALL, is_too_small
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.states import is_homogeneous

#: Hopf points are located to a far smaller share of their parameter and period than this.
_SAME_HOPF_POINT = 1e-7


class OrbitStarts(NamedTuple):
    births: list[Birth]
    #: The orbits that were found, by the value of the parameter that varies.
    starts: dict[float, list[Start]]
    notes: list[str]
    #: Sentences on Hopf points from which no orbit can be followed.
    dropped: list[str]


def orbit_starts(
    setting: Setting, levels: Sequence[float], held: Params, samples: Sequence[Params], options: Bifurcations
) -> OrbitStarts:
    """`levels` are the values of the parameter at which to run, and `held` gives that of --then."""
    found, span = OrbitStarts([], {}, [], []), options.spans()[0]
    own = float(setting.model.params[span.name])
    is_inside, wants_one = span.lo <= own <= span.hi, options.nearest or options.speed is not None

    def starts_at(value: float, run_only: bool) -> list[Start]:
        params = {span.name: value, **held}
        orbits = find_orbits(setting, params, options.cycles, turns=options.turns, run_only=run_only)
        chosen = [one for _, one in chosen_orbits(orbits, options.turns, options.speed)]
        resolved = [start_at(one, params, moves_window=True) for one in chosen if not is_too_small(one.orbit)]
        if not resolved:
            raise ComputationError(f"an orbit was found, but {TOO_SMALL}")
        return resolved

    if wants_one:
        start = starts_at(own, options.nearest)[0]
        value, starts = (own, [start]) if is_inside else carried_into(span, start, own, held, options.step)
        if not starts:
            raise ComputationError(
                f"the branch of the orbit at {span.name} = {own:g} does not reach the range"
            )
        found.starts[value] = starts
        found.notes.append(f"One orbit at {span.name} = {own:g} was followed, and no other was sought.")
        return found

    # Runs alone would not find the states of other turns, if the spec's own value is not there to give them.
    searches = {own: False} if is_inside else {}
    searches |= {value: is_inside or not setting.is_forced for value in levels if value != own}
    reasons = {}
    for value, run_only in searches.items():
        try:
            found.starts[value] = starts_at(value, run_only)
        except NfsimError as error:
            reasons[value] = f"At {span.name} = {value:.4g}, {error}."
    values = ", ".join(f"{value:.4g}" for value in sorted(searches))
    found.notes.append(f"Orbits were sought from runs at {span.name} = {values}. Others may exist.")
    if not (setting.is_forced or setting.forcing.axis or options.turns):
        _add_births(found, setting, [{span.name: level, **held} for level in levels], samples, options)
    if not (found.starts or found.births):
        found.notes.append(next(iter(reasons.values())))
    return found


def _add_births(
    found: OrbitStarts,
    setting: Setting,
    levels: Sequence[Params],
    samples: Sequence[Params],
    options: Bifurcations,
) -> None:
    model = build(options.spec)
    try:
        of = _steady_subject(model, samples)
        points = list(_hopf_points(of, model, levels, samples, options))
    except NfsimError as error:
        found.notes.append(f"No Hopf points were sought: {error}")
        return
    where = "; ".join(dict.fromkeys(system.where(event.z) for system, event in points)) or "none"
    found.notes.append(f"Hopf points of {SUBJECTS[of].title.lower()} (--of {of}): {where}.")
    families = []
    for system, event in points:
        try:
            families.append(_births(setting, system, event, is_on_grid=SUBJECTS[of].on_grid))
            if model.node_axes and len(event.modes) == 2:
                found.dropped.append(f"The standing waves from {system.where(event.z)} were not followed.")
        except NfsimError as error:
            found.dropped.append(
                f"No orbit was followed from the Hopf point at {system.where(event.z)}: {error}."
            )
    found.births.extend(_without_images(families, found.starts))
    if len(found.births) < sum(map(len, families)):
        found.notes.append("Of Hopf points that share their parameter and their frequency, one was taken.")


def _without_images(families: list[list[Birth]], starts: dict[float, list[Start]]) -> list[Birth]:
    """One of each set of Hopf points that a symmetry relates: that nearest an orbit of a run."""
    problems = [start.problem for some in starts.values() for start in some]
    known = [one.shooting.guess.signature for one in problems if isinstance(one, OrbitProblem)]

    def remoteness(family: list[Birth]) -> float:
        return min((float(np.linalg.norm(family[0].guess.signature - one)) for one in known), default=0.0)

    def key(family: list[Birth]) -> list[float]:
        return [family[0].guess.period, *family[0].guess.params.values()]

    kept: list[list[Birth]] = []
    for family in sorted(families, key=remoteness):
        if not any(np.allclose(key(family), key(other), rtol=_SAME_HOPF_POINT, atol=0) for other in kept):
            kept.append(family)
    return [birth for family in families if any(family is one for one in kept) for birth in family]


def _steady_subject(model: Model, samples: Sequence[Params]) -> str:
    """The key of `SUBJECTS` whose solutions are steady states of the model as it is run."""
    if steps_in_space(model):
        if len(model.grid) > 1:
            raise ComputationError("orbits of a step rate on a sheet are found from runs alone.")
        return "waves"
    models = [model.at(params) for params in samples]
    # With delays, the eigenvalues of a pattern are costly.
    is_flat = model.grid.is_torus and is_delayed(models) and is_homogeneous(models)
    return "uniform" if is_flat or not len(model.grid) else "steady"


def _hopf_points(
    of: str, model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> Iterator[tuple[ScaledProblem, Event]]:
    span = options.spans()[0]
    initial = SUBJECTS[of].seek(model, levels, samples, options)
    starts = {params[span.name]: some for params, some in zip(levels, initial.starts, strict=True)}
    for value, own in initial.own.items():
        starts[value] = [*starts.get(value, []), *own]
    held = {name: value for name, value in levels[0].items() if name != span.name}
    diagram = trace_diagram(starts, span, held, step=options.step, depth=options.depth)
    for number, event in diagram.special_points():
        if event.kind == "hopf":
            yield diagram.branches[number].system_of(event), event


def _births(setting: Setting, system: ScaledProblem, event: Event, is_on_grid: bool) -> list[Birth]:
    problem, (x, params) = system.problem, system.split(event.z)
    if isinstance(problem, UniformProblem):
        values = dict(zip(problem.model.variables, x.tolist(), strict=True))
        return births_from_uniform(setting, params, values, problem.critical_waves(x, params, event.modes))
    profile, model = problem.profile(x, params), setting.at(params).model
    if profile is None:
        raise ComputationError("the wave has no profile there")
    if is_on_grid:
        state, speed = model.packing.pack({name: np.squeeze(one) for name, one in profile[1].items()}), 0.0
    else:
        state, speed = state_of_profile(setting, params, profile)(0.0), problem.columns(x, params)["speed"]
    if isinstance(problem, PatternProblem) and not model.grid.is_regular:
        if len(event.modes) > 2 or problem.is_multiple(x, params, event.modes):
            raise ComputationError("several modes are critical at once, and many branches leave")
        if len(event.modes) == 2 and model.node_axes:
            modes = [_packed_mode(model, problem, problem.track(x, params, mode)) for mode in event.modes]
            return [birth_on_ring_of_nodes(setting, params, state, event.modes[0].value.imag, modes)]
    velocity = {model.grid.names[0]: speed} if speed else {}
    eigenvalues = np.concatenate([np.empty(0, complex), *(problem.spectrum(x, params) or {}).values()])
    return [birth_from_pattern(setting, params, state, velocity, event.modes[0].value.imag, eigenvalues)]


def _packed_mode(model: Model, problem: PatternProblem, mode: Eigenmode) -> np.ndarray:
    """The eigenvector as a complex state of the engine."""
    assert mode.vector is not None
    fields = problem.family.layout.unpack(problem.sectors[mode.sector].expand(mode.vector))
    real, imaginary = (
        model.packing.pack({name: np.squeeze(part(field)) for name, field in fields.items()})
        for part in (np.real, np.imag)
    )
    return real + 1j * imaginary
