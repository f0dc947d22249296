"""What a run will do and need, found without compiling it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from nfsim.engine.plan.edge_delays import FAR_STEPS, row_length
from nfsim.engine.plan.schedule import WHOLE_STEPS, Schedule, schedule
from nfsim.engine.routines.convolution.basis import FieldAxes
from nfsim.engine.routines.convolution.choice import SpectralMethod, choose
from nfsim.engine.routines.convolution.lag_weights import REMOTE_RUN_LENGTHS, lag_range
from nfsim.engine.routines.edges.low_rank import low_rank
from nfsim.engine.routines.two_point import RowLayout
from nfsim.errors import SpecError, UsageError
from nfsim.model import Kernel, Model, Node, is_steady, show, stencil
from nfsim.model.edges import Edges
from nfsim.model.operators import Connectivity, VaryingDelay
from nfsim.resources import address_space_for_libraries, address_space_left, usable_memory
from nfsim.text import size_text

#: Vectors the size of the state, or of the grid, that a run holds beside its histories.
_VECTORS = 40
#: Likewise for each convolution within a two-point kernel, of whose methods so many are named.
_VECTORS_A_CONVOLUTION, _MOST_NAMED = 8, 3
#: What integrating a kernel takes for each cell of offsets, and a lag table for each lag and padded point.
_BYTES_A_CELL = 1500
_BYTES_A_LAG = 28.0
#: A lag that is summed before the run takes only the indices of a sparse matrix.
_BYTES_A_REMOTE_LAG = 32.0
#: An edge's source and weight, and with its delay. What a table adds for each, and at most for a near one.
_BYTES_AN_EDGE, _BYTES_A_DELAYED_EDGE, _BYTES_OF_TAPS, _BYTES_A_NEAR_EDGE = 12, 20, 36, 44


@dataclass(frozen=True)
class CostEstimate:
    #: Each convolution, and how it is computed.
    methods: list[tuple[str, str]]
    memory: int
    frames: int
    dt: float | None
    notes: tuple[str, ...]


def _refuse_beyond(size: float, what: str, remedies: str, model: Model) -> None:
    if size > 0.9 * usable_memory():
        cause = f"{what} about {size_text(size)} of memory, and there are {size_text(usable_memory())}"
        if size > 0.9 * address_space_left():
            cause += " left under `ulimit -v`"
        raise SpecError(f"{cause}; {remedies}", model.spec.place("domain" if model.grid else "time"))


def _check_room_for_libraries(room: float) -> None:
    if (needed := address_space_for_libraries()) > room:
        raise UsageError(
            f"the libraries for kernels take about {size_text(needed)} to load, and `ulimit -v` leaves "
            f"{size_text(room)}: raise that limit"
        )


def check_grid(model: Model) -> int:
    """The memory for the state and for integrating the kernels. This comes before anything is allocated."""
    if model.kernels and (room := address_space_left()) < math.inf:
        _check_room_for_libraries(room)
    grid = model.grid
    size = 8 * _VECTORS * sum(map(grid.size, model.variables.values()))
    cells = [
        math.prod(a.points * (1 if a.periodic else 2) for a in k.axes)
        for k in model.kernels.values()
        if not k.sampled
    ]
    size += _BYTES_A_CELL * max(cells, default=0)
    _refuse_beyond(size, "this grid needs", "use fewer `points`", model)
    return size


def _cost_of_edges(edges: Edges, operand: Node, copies: int, steps: Schedule) -> tuple[float, str]:
    """The memory, and the method, for edges that are applied at so many points of other axes."""
    text, width, longest = f"{edges.count:,} edges", edges.points * copies, edges.longest_delay
    if edges.delays is None:
        return _BYTES_AN_EDGE * edges.count, text
    size: float = _BYTES_A_DELAYED_EDGE * edges.count
    if few := edges.few_delays:
        size += min(
            sum(_cost_of_history(one, width, steps) for one in few), _cost_of_pieces(longest, width, steps)
        )
        size += _BYTES_A_DELAYED_EDGE * edges.count + 8 * width * len(few)
        return size, f"{text}, delayed by {few[0]:g}" if len(few) == 1 else f"{text}, with {len(few)} delays"
    text += f", with delays up to {longest:.3g}"
    longest = min(longest, steps.longest_felt(operand))
    size += _cost_of_pieces(longest, width, steps)
    if not steps.edge_step:
        return size, f"{text}, read one by one"
    near = np.count_nonzero(edges.delays <= FAR_STEPS * steps.edge_step)
    size += _BYTES_OF_TAPS * edges.count + _BYTES_A_NEAR_EDGE * near
    return size + 8 * width * row_length(longest, steps.edge_step), f"{text}, through a table"


def _cost_of_pieces(length: float, width: int, steps: Schedule) -> float:
    """In a history buffer, over this length of time."""
    return 8 * (5 * width + 2) * length / steps.dt


def _cost_of_history(delay: float, width: int, steps: Schedule) -> float:
    return _cost_of_pieces(min(delay, steps.end - steps.start), width, steps)


def _cost_of_lag_table(kernel: Kernel, operand: Node, axes: FieldAxes, steps: Schedule) -> tuple[float, str]:
    """The memory, and the method."""
    kept = lag_range(kernel, operand, axes.size, steps)
    lags = math.ceil(kept.longest / steps.dt) + 3
    points = math.prod(stencil(kernel).shape) * axes.grid.size(axes.names - set(kernel.along))
    if not kept.remote_steps:
        return _BYTES_A_LAG * lags * points, f"table of {lags:,} lags"
    size = _BYTES_A_LAG * REMOTE_RUN_LENGTHS * kept.first_remote * points + _BYTES_A_REMOTE_LAG * lags
    return (
        size,
        f"table of {kept.first_remote:,} lags, and {lags - kept.first_remote:,} summed before the run",
    )


def _cost_of_convolution(
    kernel: Kernel, operand: Node, axes: FieldAxes, steps: Schedule
) -> tuple[float, str]:
    """The memory, and the method."""
    if kernel.constant_delays is None:
        return _cost_of_lag_table(kernel, operand, axes, steps)
    size, texts = 0.0, []
    for part in kernel.constant_delays:
        method = choose(part.kernel, axes)
        width = method.basis.count * 2 if isinstance(method, SpectralMethod) else axes.size
        size += _cost_of_history(part.delay, width, steps)
        texts.append(f"{method.text}, delayed by {part.delay:g}" if part.delay else method.text)
    return size, "; ".join(texts)


def _cost_of_connectivity(operator: Connectivity, steps: Schedule) -> tuple[float, str]:
    """The memory, and the method. Terms that go the same way are counted together."""
    whole, points = operator.grid_map, operator.grid.size(operator.node.axes)
    operand = operator.node.args[0]
    if whole.terms is None:
        size, text = _cost_of_edges(whole.table, operand, points // whole.table.points, steps)
        if factors := low_rank(whole.table, points):
            text = f"a matrix of rank {factors.rank}" + text.removeprefix(f"{whole.table.count:,} edges")
        return size, text
    size, texts = 0.0, Counter[str]()
    for term in whole.terms:
        rows, ways = RowLayout(operator, term), []
        if term.delayed_mixing:
            needed, text = _cost_of_edges(
                term.delayed_mixing, operand, points // term.delayed_mixing.points, steps
            )
            size += needed
            ways.append(f"{text}, then")
        methods = []
        for part in term.parts:
            axes, batches = rows.batches(part)
            needed, text = _cost_of_convolution(part.kernel, operand, axes, steps)
            size += batches * (needed + 8 * _VECTORS_A_CONVOLUTION * axes.size)
            methods.append(text)
        count = sum(part.gather.shape[0] for part in term.parts)
        ways.append(
            f"{'a convolution' if count == 1 else f'{count:,} convolutions'} along {', '.join(term.along)}"
        )
        if term.receiving.size > 1 or term.sending.size > 1:
            ways.append("between two factors")
        kinds = list(dict.fromkeys(methods))
        by = "; ".join(kinds) if len(kinds) <= _MOST_NAMED else f"{kinds[0]}, and others"
        if count:
            texts[f"{' '.join(ways)} ({by})"] += 1
    return size, ", plus ".join(
        text if n == 1 else f"{n} times {text}" for text, n in texts.items()
    ) or "0 edges"


def check_histories(model: Model, steps: Schedule) -> tuple[int, list[tuple[str, str]]]:
    """The memory for the histories, and each convolution's method."""
    size, methods = 0.0, []
    for operator in model.operators():
        node, needed, text = operator.node, 0.0, ""
        if operator.takes_kernel and is_steady(node):
            text = "once, before the run"
        elif isinstance(operator, Connectivity):
            needed, text = _cost_of_connectivity(operator, steps)
        elif operator.kernel:
            axes = FieldAxes(model.grid, node.axes)
            needed, text = _cost_of_convolution(operator.kernel, node.args[0], axes, steps)
        elif model.is_delayed(node):
            needed = _cost_of_history(operator.longest_delay(), model.grid.size(node.args[0].axes), steps)
            if node.operator is VaryingDelay and not _has_constant_past(model, node):
                pieces = operator.longest_delay() / max(steps.dt, steps.past_step)  # it may read any of them
                needed += 8 * (5 * model.grid.size(node.axes) + 2) * pieces
        size += needed
        if text:
            methods.append((show(node), text))
    _refuse_beyond(
        size, "the history of the delays needs", "use a longer `dt`, fewer `points` or shorter delays", model
    )
    return int(size), methods


def _starts_from_constant(model: Model) -> bool:
    return not model.spec.start and all(map(is_steady, model.initial.values()))


def _has_constant_past(model: Model, term: Node) -> bool:
    return _starts_from_constant(model) and term.args[0].ops.isdisjoint({"time", "onset"})


def estimate_cost(model: Model) -> CostEstimate:
    memory = check_grid(model)
    steps = schedule(model).of_single_run(_starts_from_constant(model))
    histories, methods = check_histories(model, steps)
    frames = math.ceil(model.time.end / model.time.save_every - WHOLE_STEPS) + 1
    return CostEstimate(
        methods, memory + histories, frames, None if steps.adaptive else steps.dt, steps.notes
    )
