"""The solutions from which `analyze bifurcations` sets out, for each thing that it can follow."""

from collections.abc import Sequence

import numpy as np

from nfsim.analyze.options import Options
from nfsim.analyze.uniform_options import chosen_waves, state_window
from nfsim.model import Model, initial_history
from nfsim.theory.continuation import Params, Start
from nfsim.theory.patterns.family import Family
from nfsim.theory.patterns.flat import FlatProblem
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.patterns.starts import as_vector, averaged_states, steady_states
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.states import Homogeneous, is_homogeneous
from nfsim.theory.uniform.wavevectors import is_continuum, line_samples, own_wavevectors

#: The starts at each level of the parameter, and what to say of the search.
Beginnings = tuple[list[list[Start]], str]


def uniform(
    model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Options
) -> Beginnings:
    window, chosen = state_window(model.spec, options), chosen_waves(model, options)
    models = [model.at(params) for params in samples]
    for one in models:
        Homogeneous(one).check()
    found = [Homogeneous(model.at(params)).states(window) for params in levels]
    continuum = not chosen and all(map(is_continuum, models))
    waves = chosen[0] if chosen else line_samples(model) if continuum else own_wavevectors(models)
    sizes = _scales([x for states in found for x in states])
    problem = UniformProblem(
        model, waves, sizes, continuum, window if "window" in options else (-np.inf, np.inf)
    )
    how = f"from {window[0]:g} to {window[1]:g}"
    if endless := [axis.name for axis in model.grid if not axis.periodic]:
        how += (
            f", on a domain taken to be unbounded along {' and '.join(endless)} (--of steady keeps its ends)"
        )
    return [[Start(problem, x) for x in states] for states in found], how


def steady(model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Options) -> Beginnings:
    family, window = Family(model, samples), state_window(model.spec, options)
    flat = is_flat(family)
    found = []
    for params in levels:
        guesses = averaged_states(family, params, window)
        initial = initial_vector(family, params)
        found.append([*guesses * flat, *steady_states(family, params, initial, [] if flat else guesses)])
    family.size = _typical([vector for vectors in found for vector in vectors])
    uniform_problem = FlatProblem(family) if flat else None

    def start(vector: np.ndarray, params: Params) -> Start:
        fields = family.layout.unpack(vector).values()
        if uniform_problem and all(np.ptp(z) < 1e-6 * family.size for z in fields):
            return Start(uniform_problem, np.array([z.mean() for z in fields]))
        problem = PatternProblem(family, vector)
        return Start(problem, problem.coordinates(vector))

    starts = [[start(v, params) for v in vectors] for vectors, params in zip(found, levels, strict=True)]
    return starts, "from `initial` and from the uniform states"


def waves(model: Model, levels: Sequence[Params], samples: Sequence[Params], options: Options) -> Beginnings:
    from nfsim.analyze.options import finite
    from nfsim.analyze.wave_notes import otherwise
    from nfsim.analyze.wave_options import search_of
    from nfsim.theory.step_waves.branches import wave_starts

    window = search_of(model.spec, {key: options[key] for key in ("range", "kind") if key in options}).window
    speed, kind = finite(model.spec, options, "speed"), options.get("kind")
    with otherwise(
        "Otherwise use --of uniform, or for patterns write a steep sigmoid(z) in place of each H(z)"
    ):
        starts = [wave_starts(model.at(params), window, speed, kind) for params in levels]
    return starts, "as by `analyze speeds`"


def is_flat(family: Family) -> bool:
    """Whether uniform states exist throughout, with plane waves for their modes."""
    models = [family.at(params) for params in family.samples]
    return all(axis.periodic for axis in family.model.grid) and is_homogeneous(models)


def initial_vector(family: Family, params: Params) -> np.ndarray:
    """The state at t = 0, which `start` may give."""
    from nfsim.runner import StoredHistory, origin_of

    model = family.at(params)
    origin = origin_of(model.spec)
    base = StoredHistory(origin.group, model) if origin else None
    return as_vector(family, initial_history(model, (model.spec.seed,), base)(0.0))


def _typical(vectors: Sequence[np.ndarray]) -> float:
    """The size in which steps are measured. Longer steps are taken where a state is larger."""
    sizes = [size for vector in vectors if (size := float(np.sqrt(np.mean(vector**2)))) > 1e-6]
    return float(np.quantile(sizes, 0.75)) if sizes else 1.0


def _scales(states: Sequence[np.ndarray]) -> np.ndarray | float:
    """A variable that is far smaller than the rest, as a rate beside a voltage is, has a size of its own."""
    common = _typical(states)
    if not states:
        return common
    own = 10 * np.abs(states).max(axis=0)
    return np.where(own > 1e-5 * common, np.minimum(own, common), common)
