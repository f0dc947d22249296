"""The solutions from which continuation sets out, for each thing that `--of` can name.

Each search takes the model; `levels`, the parameters at which to look; `samples`, generic parameters at which
the model's form is judged; and the options.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.shared.steady_states import find_steady_states, has_uniform_states, initial_state
from nfsim.model import Model
from nfsim.theory.continuation import Params, Start
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.flat import FlatProblem
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import (
    is_continuum,
    line_samples,
    own_wavevectors,
    with_long_wave_limits,
)

#: A state that varies by less than this share of the typical size is followed as a uniform one.
_UNIFORM = 1e-6
#: A state with a smaller rms is the zero state, which says nothing of the model's scale.
_ZERO_STATE = 1e-6
#: A variable below this share of the typical size is 0 in every state, and has no scale of its own.
_ZERO_VARIABLE = 1e-5


class InitialSolutions(NamedTuple):
    #: The solutions at each level.
    starts: list[list[Start]]
    #: The end of the sentence "They were sought at p = 0, 1, ...".
    how: str


def _uniform_states(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    window, waves = options.window, options.wavevectors(model)
    models = [model.at(params) for params in samples]
    for one in models:
        Homogeneous(one).check()
    found = [Homogeneous(model.at(params)).states(window) for params in levels]
    continuum = waves is None and all(map(is_continuum, models))
    if waves is None:
        waves = line_samples(model) if continuum else with_long_wave_limits(own_wavevectors(models), model)
    scales = _variable_scales([x for states in found for x in states])
    problem = UniformProblem(model, waves, scales, continuum, window)
    how = window.describe(model)
    if unbounded := " and ".join(axis.name for axis in model.grid if not axis.periodic):
        how += f", on a domain taken to be unbounded along {unbounded} (--of steady keeps its ends)"
    return InitialSolutions([[Start(problem, x) for x in states] for states in found], how)


def _steady_states(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    family, window = ModelFamily(model, samples), options.window
    found = [find_steady_states(family, params, initial_state(family, params), window) for params in levels]
    family.size = _typical_size([state for states in found for state in states])
    uniform_problem = FlatProblem(family) if has_uniform_states(family) else None

    def start(state: np.ndarray) -> Start:
        fields = family.layout.unpack(state).values()
        if uniform_problem and all(np.ptp(field) < _UNIFORM * family.size for field in fields):
            return Start(uniform_problem, np.array([field.mean() for field in fields]))
        problem = PatternProblem(family, state)
        return Start(problem, problem.coordinates(state))

    starts = [[start(state) for state in states] for states in found]
    return InitialSolutions(starts, "from `initial` and from the uniform states")


def _waves(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Bifurcations
) -> InitialSolutions:
    from nfsim.analyze.shared.waves import advice_on_refusal
    from nfsim.theory.step_waves.branches import wave_starts

    kind, window, speed = options.kind, options.range, options.speed
    advice = "Otherwise use --of uniform, or for patterns write a steep sigmoid(z) in place of each H(z)"
    with advice_on_refusal(advice):
        starts = [wave_starts(model.at(params), window, speed, kind) for params in levels]
    return InitialSolutions(starts, "as by `analyze speeds`")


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
