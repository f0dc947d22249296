"""Any term of the equations at the sampled times of a run, for the checks of the grid."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model import MEASURES, Evaluator, Kernel, Model, Node, Surface, derivative, stencil, walk
from nfsim.model.equations import Equations
from nfsim.model.interpreter import Interpreter
from nfsim.model.language import window_of
from nfsim.model.operators.integrals import Integral, Mean
from nfsim.model.pointwise import Values

if TYPE_CHECKING:
    from nfsim.engine.samples import RunSamples
    from nfsim.runner.integration import Outcome

#: A check warns where it estimates a relative error above this. Estimates are good to a factor of about 2,
#: and the aim is to warn at 1% and not at 0.2%.
TOLERATED = 0.005
#: A field is uniform if it varies by less than this share of its size, as the error of steps may make it do.
UNIFORM = 1e-4
#: So many of the samples stand for the times that are measured. Their median counts.
_TYPICAL_SAMPLES = 3
#: A sample costs about as much to examine as a step to take, so a run has one for so many steps.
_STEPS_A_SAMPLE, _FEWEST_SAMPLES = 25, 5


class MeasuredTrack(NamedTuple):
    """A track, and the times between which some measure reads it."""

    name: str
    start: float
    end: float


class SampledFields(Interpreter):
    """Call it on a node for its values, shaped (samples, axes...) or so as to broadcast to that.

    These values serve estimates only: `H` is not averaged over cells, and delays are left out.
    """

    def __init__(
        self, model: Model, samples: "RunSamples", rows: slice | list[int], measured: list[MeasuredTrack]
    ) -> None:
        super().__init__(model.params, model.spec.data)
        self.model, self.grid, self.measured = model, model.grid, measured
        self.times, self.shifts = samples.times[rows], samples.shifts[rows]
        self._states, self._rates = samples.states[rows], samples.rates[rows]
        self._column = (-1,) + (1,) * len(self.grid)

    def field(self, node: Node) -> np.ndarray:
        """The values with a row for each sample, even if they never change."""
        values, shape = self(node), (len(self.times), *self.grid.broadcast_shape(node.axes))
        return values if np.shape(values) == shape else np.broadcast_to(values, shape)

    def lines(self, node: Node, axis: str) -> np.ndarray:
        """The same with the axis last."""
        return self.field(node).swapaxes(1 + self.grid.index(axis), -1)

    def state(self, name: str) -> np.ndarray:
        return self._unpacked(self._states, name)

    def rate(self, name: str) -> np.ndarray:
        return self._unpacked(self._rates, name)

    def relaxation_rate(self, name: str) -> np.ndarray:
        """|∂u'/∂u| at each point, with what comes from other points held fixed."""
        slope = self(derivative(self.model.rates[name], self.model.variable(name)))
        return np.broadcast_to(np.abs(slope), np.broadcast_shapes(np.shape(slope), self.state(name).shape))

    def _unpacked(self, vectors: np.ndarray, name: str) -> np.ndarray:
        shape = self.grid.broadcast_shape(self.model.variables[name])
        return vectors[:, self.model.packing.spans[name]].reshape(-1, *shape)

    def other(self, node: Node) -> Values:
        if node.op == "var":
            return self.state(node.ref)
        if node.op == "time":
            return self.times.reshape(self._column)
        if node.op == "axis":
            coordinates = self.grid[node.ref].coordinates.reshape(self.grid.broadcast_shape(node.axes))
            return coordinates + self.shifts[:, self.grid.index(node.ref)].reshape(self._column)
        if node.operator:
            operator = self.model.operator(node)
            shape = self.grid.broadcast_shape(node.args[0].axes.union(axis.name for axis in operator.along))
            return operator.apply(np.broadcast_to(self(node.args[0]), (len(self.times), *shape)))
        values = [self._evaluator(row).on(node) for row in range(len(self.times))]
        return np.reshape(values, (-1, *self.grid.broadcast_shape(node.axes)))

    def _evaluator(self, row: int) -> Evaluator:
        state, shifts = self.model.packing.unpack(self._states[row]), self.shifts[row]
        return Evaluator(
            self.model, self.times[row], state, shifts=dict(zip(self.grid.names, shifts, strict=True))
        )


def typical_fields(outcome: "Outcome", samples: "RunSamples") -> SampledFields:
    """The run's fields at a few of the times that its measures read."""
    measured = measured_tracks(outcome.model, outcome.measures, outcome.time)
    return SampledFields(outcome.model, samples, typical_rows(samples.times, measured), measured)


def rows_between(times: np.ndarray, start: float, end: float) -> slice:
    """The samples in this time or, if there is none, the first after it."""
    first = min(int(times.searchsorted(start)), len(times) - 1)
    return slice(first, max(first + 1, int(times.searchsorted(end, "right"))))


def typical_rows(times: np.ndarray, measured: list[MeasuredTrack]) -> slice:
    """A few samples from the times that are measured, or else from the second half of the run."""
    end = max((track.end for track in measured), default=times[-1])
    rows = rows_between(times, min((track.start for track in measured), default=end / 2), end)
    count = min(_TYPICAL_SAMPLES, rows.stop - rows.start)
    stride = (rows.stop - rows.start) // count
    return slice(rows.stop - 1 - (count - 1) * stride, rows.stop, stride)


def affordable_rows(times: np.ndarray, steps: int) -> list[int]:
    """Samples from all through a run of so many steps, with the first and the last."""
    last = len(times) - 1
    stride = max(1, last // max(_FEWEST_SAMPLES - 1, steps // _STEPS_A_SAMPLE))
    return [*range(0, last, stride), last]


def measured_tracks(model: Model, measures: Mapping[str, float], end: float) -> list[MeasuredTrack]:
    """What the measures read, in a run that lasted until `end` and gave them these values."""

    def leaf(node: Node) -> float:
        return measures.get(node.ref, np.nan) if node.op == "measure" else np.nan

    measured = []
    for call, names in _measure_calls(model.structure):
        given = [float(model.compute(arg, leaf)) for arg in window_of(call)]
        if call.op == "first_time":
            # It reads no further than its answer, which is known if it is a measure by itself.
            given = [time for name, time in measures.items() if model.measures[name] is call]
        if call.op in ("final", "value", "first_time"):
            start = last = given[0] if given else end
        else:
            start, last = given[0] if given else end / 2, given[1] if len(given) > 1 else end
        if not 0 <= start <= last <= end:
            start, last = end / 2, end
        measured += [MeasuredTrack(name, start, last) for name in names]
    return list(dict.fromkeys(measured))


@lru_cache(maxsize=64)
def _measure_calls(equations: Equations) -> list[tuple[Node, list[str]]]:
    calls = [node for node in walk(equations.measures.values()) if node.op in MEASURES]
    return [(call, [node.ref for node in walk(call.args[0]) if node.op == "track"]) for call in calls]


def median(values: Iterable[float]) -> float:
    """The lower one, of an even number. What is not a number counts as 0."""
    ordered = sorted(value if value > 0 else 0.0 for value in values)
    return float(ordered[(len(ordered) - 1) // 2])


def totals(values: np.ndarray) -> np.ndarray:
    """The sum for each sample."""
    return values.reshape(len(values), -1).sum(axis=1)


def differences(lines: np.ndarray) -> np.ndarray:
    """Between neighbours along the last dimension."""
    return lines[..., 1:] - lines[..., :-1]


def has_white_noise(model: Model) -> bool:
    """Whether it is white in space, so that the fields are rough on any grid."""
    noises = [node for node in walk(model.noise_terms.values()) if node.op == "noise" and node.axes]
    return any(model.correlations[node.ref] is None for node in noises) and model.is_noisy


def finer_mesh(surface: Surface) -> str:
    """The remedy for a surface that is too coarse."""
    if surface.why_not_refined:
        return "Use a finer mesh"
    key = "subdivide" if surface.radius is None else "points"
    return f"Raise domain.{surface.name}.{key}"


def couplings(equations: Equations) -> list[Node]:
    """The convolutions and derivatives in the equations."""
    operators = [(node, node.operator) for node in walk(equations.rates.values()) if node.operator]
    return [node for node, operator in operators if operator.takes_kernel or operator.derivative_order]


@lru_cache(maxsize=64)
def is_local(equations: Equations) -> bool:
    """Whether points act on each other through derivatives alone, for which an end is a true wall."""
    return not any(node.operator and node.operator.takes_kernel for node in couplings(equations))


def is_conserved(model: Model, track: str, steps: Mapping[str, np.ndarray]) -> bool:
    """Whether the track is an integral that local equations keep as it was, as closed walls keep a mass."""
    if model.tracks[track].operator not in (Integral, Mean) or not is_local(model.structure):
        return False
    return bool(np.ptp(steps[track]) < UNIFORM * np.abs(steps[track]).max())


@lru_cache(maxsize=32)
def kernel_distance(kernel: Kernel, axis: str, share: float) -> float:
    """The distance along the axis beyond which this share of |w| lies."""
    rule = stencil(kernel)
    masses = np.abs(kernel.mean_weight(list(rule.offsets), 1) * rule.volumes)
    distances = np.abs(rule.offsets[kernel.along.index(axis)])
    order = np.argsort(distances)
    within = np.cumsum(masses[order])
    return float(distances[order[within.searchsorted((1 - share) * within[-1])]])


def kernels_in_space(model: Model) -> list[Kernel]:
    """Those that a run uses, and that act along some axis."""
    return [kernel for operator in model.operators() for kernel in operator.convolutions if kernel.axes]


def kernel_distances(model: Model, axis: str, share: float) -> list[float]:
    """That distance for each convolution that a run uses along the axis."""
    kernels = kernels_in_space(model)
    return [kernel_distance(kernel, axis, share) for kernel in kernels if axis in kernel.along]
