"""The solutions from which continuation sets out, for each thing that `--of` can name.

Each search takes the model; `levels`, the parameters at which to look; `samples`, generic parameters at which
the model's form is judged; and the options.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.shared.steady_states import (
    find_steady_states,
    has_uniform_states,
    initial_state,
    own_value,
)
from nfsim.errors import ComputationError, NfsimError, UsageError
from nfsim.model import Model
from nfsim.theory.continuation import Params, Start
from nfsim.theory.continuation.diagram import carried_into
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.flat import FlatProblem
from nfsim.theory.patterns.problem import UNIFORM, PatternProblem
from nfsim.theory.patterns.starts import on_grid_point
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import (
    is_continuum,
    line_samples,
    own_wavevectors,
    with_long_wave_limits,
)

#: A state with a smaller rms is the zero state, which says nothing of the model's scale.
_ZERO_STATE = 1e-6
#: A variable below this share of the typical size is 0 in every state, and has no scale of its own.
_ZERO_VARIABLE = 1e-5
#: A state with an eigenvalue under this share of the model's rate is taken to be singular.
_SINGULAR = 1e-6
#: A pattern is moved onto a grid point if that changes it by less than this share. At the parameters of
#: `initial` the state that a run settles on must itself be listed, and the second share holds.
_SAME_PATTERN = 0.05
_SAME_STATE = 1e-3


class InitialSolutions(NamedTuple):
    #: The solutions at each level.
    starts: list[list[Start]]
    #: The end of the sentence "They were sought at p = 0, 1, ...".
    how: str
    #: The solutions that `initial` stands for at its own parameters, by the value of the one that varies.
    own: Mapping[float, list[Start]] = {}
    #: Sentences on states that were met and cannot be followed.
    dropped: Sequence[str] = ()
    #: False if the state that `initial` stands for was found at no level.
    complete: bool = True
    #: The model on its grid, if the solutions lie on that.
    family: ModelFamily | None = None


def _uniform_states(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    window, waves = options.window, options.wavevectors(model)
    models = [model.at(params) for params in samples]
    for one in models:
        Homogeneous(one).check()
    searched = [Homogeneous(model.at(params)) for params in levels]
    found = [equations.states(window) for equations in searched]
    span = options.spans()[0]
    value = float(model.params[span.name])
    own_states = _own_uniform_states(model, {**levels[0], span.name: value}, options)
    continuum = waves is None and all(map(is_continuum, models))
    if waves is None:
        waves = line_samples(model) if continuum else with_long_wave_limits(own_wavevectors(models), model)
    scales = _variable_scales([x for states in found for x in states] or own_states)
    problem = UniformProblem(model, waves, scales, continuum, window)
    how = window.describe(model)
    if unbounded := " and ".join(axis.name for axis in model.grid.bounded):
        how += f", on a domain taken to be unbounded along {unbounded} (--of steady keeps its ends)"
    if causes := dict.fromkeys(cause for equations in searched for cause in equations.left_out):
        how += f", without the states at which {' or '.join(causes)}"
    own = {value: [Start(problem, x) for x in own_states]} if own_states else {}
    return InitialSolutions([[Start(problem, x) for x in states] for states in found], how, own)


def _own_uniform_states(model: Model, params: Params, options: Bifurcations) -> list[np.ndarray]:
    """The uniform states at the spec's own value of the parameter, if that is in the range.

    That value tends to be round, and the model singular there. No branch can set out from a singular state,
    so those are left to the other levels. So are those on the window's edge, which a branch stops short of.
    """
    span = options.spans()[0]
    if not span.lo <= params[span.name] <= span.hi:
        return []
    try:
        equations = Homogeneous(model.at(params))
        ends = options.window.binding(equations.names)
        inside = [x for x in equations.states(options.window) if not np.isclose(x, ends).any()]
        return [x for x in inside if _is_regular(equations.jacobian(x))]
    except NfsimError:
        return []


def _is_regular(jacobian: np.ndarray) -> bool:
    return bool(np.isfinite(jacobian).all() and np.abs(np.linalg.eigvals(jacobian)).min() > _SINGULAR)


def _steady_states(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    family, span = ModelFamily(model, samples), options.spans()[0]
    value = own_value(family, span.name)
    own_level = {**levels[0], span.name: value}  # The parameter of --then keeps the spec's value.
    if options.nearest:
        levels = []
    searches = [
        find_steady_states(family, one, initial_state(family, one), options.window, like_a_run=False)
        for one in levels
    ]
    own_states, why_not = _own_states(family, own_level, options)

    states = [state for search in searches for state in search.states]
    has_patterns = any(np.ptp(state) > _ZERO_STATE for state in states)
    family.size = _typical_size(states if has_patterns else [*states, *own_states])
    uniform_problem = FlatProblem(family) if has_uniform_states(family) else None

    def starts_at(params: Params, states: Sequence[np.ndarray], within: float = _SAME_PATTERN) -> list[Start]:
        return [_start(family, uniform_problem, on_grid_point(family, params, one, within)) for one in states]

    own_starts, dropped = starts_at(own_level, own_states, _SAME_STATE), []
    if not options.nearest:
        # The spec's value tends to be round, and singular. Uniform states are found well at the other levels.
        own_starts = [start for start in own_starts if start.problem is not uniform_problem]
    if why_not:
        dropped.append(f"At {span.name} = {value:g}, {why_not}.")
    own = {}
    if own_starts and span.lo <= value <= span.hi:
        own[value] = own_starts
    elif own_starts and _insists_on_start(options):
        held = {name: one for name, one in own_level.items() if name != span.name}
        end, carried = carried_into(span, own_starts[0], value, held, options.step)
        own[end] = carried
        if not carried:
            dropped.append(f"The branch of the start, at {span.name} = {value:g}, did not reach the range.")
    drifting = [f"{one[span.name]:.4g}" for one, found in zip(levels, searches, strict=True) if found.drifts]
    if drifting:
        dropped.append(f"At {span.name} = {', '.join(drifting)}, `initial` leads to a pattern that drifts.")
    return InitialSolutions(
        [starts_at(one, found.states) for one, found in zip(levels, searches, strict=True)],
        "from `initial`" if options.nearest else "from `initial` and from the uniform states",
        own,
        dropped,
        complete=not why_not or any(search.nearest is not None for search in searches),
        family=family,
    )


def _insists_on_start(options: Bifurcations) -> bool:
    """Whether the user has named the state to follow, so that no other will do."""
    return options.nearest or options.spec.start is not None


def _own_states(family: ModelFamily, params: Params, options: Bifurcations) -> tuple[list[np.ndarray], str]:
    """The states at the parameters of `initial`, the nearest first; and why that is missing, if it is."""
    try:
        found = find_steady_states(family, params, initial_state(family, params), options.window)
    except NfsimError as error:
        states, why_not = [], str(error)
    else:
        if found.nearest is not None:
            others = [] if options.nearest else [one for one in found.states if one is not found.nearest]
            return [found.nearest, *others], ""
        states, why_not = found.states, found.why_no_nearest()
    if _insists_on_start(options):
        where = ", ".join(f"{name} = {value:g}" for name, value in params.items())
        raise ComputationError(f"at {where}, {why_not}")
    return states, why_not


def _start(family: ModelFamily, uniform: FlatProblem | None, state: np.ndarray) -> Start:
    """A steady state as a solution of the `uniform` problem if it can be, and else of a pattern's."""
    fields = family.layout.unpack(state).values()
    if uniform and all(np.ptp(field) < UNIFORM * family.size for field in fields):
        return Start(uniform, np.array([field.mean() for field in fields]))
    problem = PatternProblem(family, state)
    return Start(problem, problem.coordinates(state))


def _waves(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    from nfsim.analyze.bifurcations.wave_starts import step_wave_starts
    from nfsim.theory.smooth_waves.system import has_smooth_rates

    if options.on_sheet:
        return _spots(model, levels, options)
    if has_smooth_rates(model.at(samples[0])):
        from nfsim.analyze.bifurcations.smooth_starts import smooth_wave_starts

        return smooth_wave_starts(model, levels, options)
    return InitialSolutions(*step_wave_starts(model, levels, options))


def _spots(model: Model, levels: Sequence[Params], options: Bifurcations) -> InitialSolutions:
    from nfsim.analyze.shared.spots import advice_on_refusal, refuse_options_of_one_axis
    from nfsim.theory.spots.branches import spot_starts

    refuse_options_of_one_axis(options)
    if options.speed or "range" in options.given:
        raise UsageError("on a sheet only spots at rest are followed: choose among them with --radius")
    with advice_on_refusal(model):
        starts = [spot_starts(model.at(params), options.radius) for params in levels]
    return InitialSolutions(starts, "as by `analyze speeds`: round spots at rest on an endless plane")


class Subject(NamedTuple):
    """A kind of solution that can be followed."""

    #: What the notes call such solutions.
    title: str
    seek: Callable[[Model, Sequence[Params], Sequence[Params], Bifurcations], InitialSolutions]
    #: Whether they lie on the model's grid, so that the spec's tracks can be evaluated on them.
    on_grid: bool


SUBJECTS = {
    "uniform": Subject("Uniform states", _uniform_states, on_grid=True),
    "steady": Subject("Steady states", _steady_states, on_grid=True),
    "waves": Subject("Waves", _waves, on_grid=False),
}


def _typical_size(states: Sequence[np.ndarray]) -> float:
    """The size in which steps are measured: the upper quartile of the states' rms."""
    sizes = [float(np.sqrt(np.mean(state**2))) for state in states]
    sizes = [size for size in sizes if size > _ZERO_STATE]
    return float(np.quantile(sizes, 0.75)) if sizes else 1.0


def _variable_scales(states: Sequence[np.ndarray]) -> np.ndarray | float:
    """The size of each variable: the typical one, or its own if far smaller, as a rate beside a voltage."""
    typical = _typical_size(states)
    if not states:
        return typical
    own = 10 * np.abs(states).max(axis=0)
    return np.where(own > _ZERO_VARIABLE * typical, np.minimum(own, typical), typical)
