"""A spec made ready for the solver of orbits: its forcing, the steps to take, and its run's history.

Newton's method differentiates the flow, so the flow must be smooth in the state. Which steps give that:

- A switch of a scalar state must be located, or its time would not move with the state. That takes adaptive
  steps, whose noise is kept small by a tolerance near rounding.
- A model with no axis and no `dt` can afford the same tolerance.
- A field takes fixed steps: the spec's `dt`, or else one that is found by halving.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import ceil

import numpy as np

from nfsim.analyze.shared.option_groups import StimulusPeriod
from nfsim.analyze.shared.stimulus_speed import stated_speed
from nfsim.engine import CompiledFlow
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import GivenHistory, History, Model, Node, Segment, State, build, initial_history, show, walk
from nfsim.model.periodicity import Forcing, NotPeriodic, periodic_forcing, read_forcing
from nfsim.model.pointwise import switches_of
from nfsim.runner import StoredHistory, start_state_of
from nfsim.runner.integration import random_seed
from nfsim.spec import override
from nfsim.theory.autonomous import is_step
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.setting import ADAPTIVE, SMOOTH, STEP_RATE, SWITCHING, Setting, Stated

_TIGHT_TOLERANCE = 1e-11
#: Fixed steps are halved until a twentieth of the run changes by less than this share of the state's size.
#: With a step rate the grid's own error is far larger, and the second share holds.
_STEP_ERROR, _STEP_ERROR_OF_STEP_RATE = 1e-6, 1e-4
#: The first and the last number of steps that are tried over that time.
_FEWEST_STEPS, _MOST_STEPS = 100, 100_000
#: With adaptive steps, a history's nodes are doubled until they are this exact, or the second many.
_NODE_ERROR, _MOST_NODES = 1e-8, 1024
#: No variable's size is below this, in natural units. A run may begin with a small disturbance.
_LEAST_SIZE = 0.3


def orbit_setting(
    options: StimulusPeriod,
    samples: Sequence[Params] = ({},),
    *,
    periodic: bool = False,
    may_miss_edges: bool = False,
) -> Setting:
    """The setting of `options.spec`, whose form is judged at the first of `samples`.

    If the stimulus must be `periodic`, it keeps its period at the amplitude 0. A caller whose steps
    `may_miss_edges` must pass on the `missed_edge_warnings`.
    """
    model = build(options.spec)

    def stated(at: Model) -> Stated:
        return Stated(options.at(at.spec).period, stated_speed(replace(at, measures=model.measures)))

    generic = model.at(samples[0])
    with _advice_if_not_periodic(model):
        forcing = (periodic_forcing if periodic else read_forcing)(generic, *stated(generic))
    if options.cycles > 1 and not forcing.period:
        raise UsageError("--cycles counts the periods of a stimulus, and no input here has one")
    has_step_rate = _has_step_rate(model)
    model = _with_smooth_flow(model, has_step_rate)
    flow = CompiledFlow(model, without_noise=True, may_miss_edges=may_miss_edges)
    if model.time.dt is None:
        precision = STEP_RATE._replace(forward=1e-6, central=2e-5) if has_step_rate else ADAPTIVE
        if flow.history_length() and not has_step_rate and any(map(is_step, _scalar_switches(model))):
            precision = SWITCHING
    else:
        precision = STEP_RATE if has_step_rate else SMOOTH
    opening = _opening(model, flow)
    sizes = {name: max(float(np.abs(field).max()), _LEAST_SIZE) for name, field in opening.fields().items()}
    spacing = model.time.dt or _node_spacing(opening, flow.history_length(), model)
    forcing = _after_inputs_arrive(forcing, model, max(flow.history_length(one) for one in samples))
    setting = Setting(model, flow, forcing, precision, spacing, sizes, stated)
    setting.at({})
    return setting


def setting_notes(setting: Setting) -> list[str]:
    """What was dropped or chosen."""
    written, model, notes = setting.model.as_written(), setting.model, []
    if written.is_noisy:
        notes.append("The noise was dropped: these are states of the model without it.")
    if begins := setting.forcing.begins * model.units.time:
        notes.append(
            f"The inputs repeat only from t = {begins:g} on. A run that starts from a row meets what comes "
            "before that, and may leave the orbit."
        )
    if model.structure.varying_delays and len(setting.at({}).phases):
        notes.append(
            "The inputs' edges come back through a delay that varies, between the history's nodes. So the "
            "multipliers may be good to three or four digits only: --verify gives their errors."
        )
    if "own steps" in model.spec.attached:
        steps = (
            f"dt = {written.time.dt:.4g}" if written.time.dt else f"a tolerance of {written.time.tolerance:g}"
        )
        notes.append(f"Steps were taken with {steps}, so that the period's map has derivatives.")
    return notes


def run_history(setting: Setting, params: Params) -> Segment:
    """The history with which the spec's run begins."""
    return setting.flow.initial(params, past=_past(setting.model.at(params)))


def _past(model: Model) -> History:
    """What `initial` and `start` give, with the run's own random numbers, in the model's units."""
    written, units = model.as_written(), model.units
    start = start_state_of(written.spec)
    history = initial_history(
        written, random_seed(written, 0), StoredHistory(start.group, written) if start else None
    )
    if units.are_as_written:
        return history

    def state(t: float) -> State:
        return {name: units.own_value(name, values) for name, values in history(t * units.time).items()}

    converted = GivenHistory(state)
    converted.jumps, converted.orders = history.jumps / units.time, history.orders
    return converted


@contextmanager
def _advice_if_not_periodic(model: Model) -> Iterator[None]:
    try:
        yield
    except NotPeriodic as error:
        advice = (
            "If the stimulus has a period all the same, give --period T. Otherwise no state repeats, and "
            f"`nfsim analyze lyapunov {model.spec.name}` tells whether runs converge on one another"
        )
        if len(model.grid.lines()) > 1:
            advice = f"Only a shift along one axis is tried, and not a slanted one. {advice}"
        raise NotPeriodic(f"the stimulus is not periodic: {error.cause}. {advice}", error.place) from None


def _has_step_rate(model: Model) -> bool:
    """Whether a field passes through `H`. Any other step of a field is refused."""
    fields = [node for node in walk(model.rates.values()) if node.axes - model.node_axes]
    steps = [node for node in fields if "var" in node.ops and is_step(node)]
    for node in steps:
        if node.op != "H":
            cause = (
                f"the term {show(node, 60)} jumps from one grid point to the next, so its edge does not move "
                "with a small change of the state. Write it with H(...), which is averaged over each cell"
            )
            raise SpecError(cause, model.place_of(node))
    return bool(steps)


def _scalar_switches(model: Model) -> list[Node]:
    scalars = [node for node in walk(model.rates.values()) if node.axes <= model.node_axes]
    return [node for node in scalars if "var" in node.ops and switches_of(node)]


def _with_smooth_flow(model: Model, has_step_rate: bool) -> Model:
    """The model with the steps that the module's docstring gives."""
    switching = _scalar_switches(model)
    delayed = [node for node in model.structure.delayed_nodes if node not in model.structure.varying_delays]
    is_spread = any(model.operator(node).constant_delays() is None for node in delayed)
    if is_spread:
        if jump := next(filter(is_step, switching), None):
            cause = (
                f"the term {show(jump, 60)} switches within a step, and delays that are spread need equal "
                "steps, which cannot follow that. Write a steep sigmoid(...) in its place"
            )
            raise SpecError(cause, model.place_of(jump))
        return model
    if switching or not (model.time.dt or len(model.grid)):
        return _with_steps(model, None, min(model.time.tolerance, _TIGHT_TOLERANCE))
    if model.time.dt:
        return model
    return _with_steps(model, _fixed_step(model, _STEP_ERROR_OF_STEP_RATE if has_step_rate else _STEP_ERROR))


def _with_steps(model: Model, dt: float | None, tolerance: float | None = None) -> Model:
    spec = override(model.spec, {"time.dt": dt and dt * model.units.time, "time.tolerance": tolerance})
    return build(replace(spec, attached={**spec.attached, "own steps": True}))


def _fixed_step(model: Model, allowed: float) -> float:
    """One that will do at the start of the run, and at its middle."""
    span, adaptive = model.time.end / 20, CompiledFlow(model, without_noise=True)
    starts = {0.0: adaptive.initial(past=_past(model))}
    starts[10 * span] = adaptive.advance(starts[0.0], 0.0, 10 * span)
    flow, steps = CompiledFlow(_with_steps(model, span), without_noise=True), _FEWEST_STEPS
    before, last_error = None, np.inf
    while steps <= _MOST_STEPS:
        params = {"time.dt": span / steps * model.units.time}
        try:
            ends = np.array([flow.advance(one, t, t + span, params).values[-1] for t, one in starts.items()])
        except ComputationError:  # The step is past the limit of stability.
            before = None
        else:
            if before is not None:
                error = np.abs(ends - before).max() / max(np.abs(ends).max(), _LEAST_SIZE)
                if error < allowed or last_error / 2 < error < 100 * allowed:
                    return 2 * span / steps
                last_error = error
            before = ends
        steps *= 2
    cause = f"no fixed step down to {span / _MOST_STEPS * model.units.time:.2g} follows the run: give `dt`"
    raise SpecError(cause, model.spec.place("time"))


def _opening(model: Model, flow: CompiledFlow) -> Segment:
    """The first twentieth of the run, or its history alone if it blows up by then."""
    initial = flow.initial(past=_past(model))
    span = max(model.time.end / 20, 4 * initial.length)
    kept = min(span, max(initial.length, 200 * (model.time.dt or span)))
    # Pulses may allow equal steps only over certain spans.
    try:
        return flow.advance(initial.extended(kept - initial.length), 0.0, span)
    except (ComputationError, UsageError):
        return initial


def _node_spacing(path: Segment, history: float, model: Model) -> float:
    """For adaptive steps: a spacing at which nodes give the later half of this path."""
    if not history:
        return model.time.end / 5000
    recent = path.since(path.end - max(history, path.length / 2))
    count, allowed = 32, _NODE_ERROR * max(np.abs(recent.values).max(), _LEAST_SIZE)
    while count < _MOST_NODES / len(recent.values[0]) ** 0.5:
        if (
            np.abs(recent.on_even_nodes(history / count).on_nodes_of(recent).values - recent.values).max()
            < allowed
        ):
            break
        count *= 2
    return history / count


def _after_inputs_arrive(forcing: Forcing, model: Model, history: float) -> Forcing:
    """An input inside a delay repeats only once its first pulses have come through."""
    if not any(
        "gate" in node.ops or (forcing.begins and "time" in node.ops)
        for node in model.structure.delayed_nodes
    ):
        return forcing
    wait = forcing.period * ceil(history / forcing.period) if forcing.period else history
    return replace(forcing, begins=forcing.begins + wait)
