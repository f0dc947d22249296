"""What a run will do and need, found without compiling it."""

import math
from dataclasses import dataclass

from nfsim.engine.convolution.basis import Layout
from nfsim.engine.convolution.choice import Spectral, choose
from nfsim.engine.schedule import Schedule, schedule
from nfsim.errors import SpecError
from nfsim.model import Model, Node, is_steady, show, stencil, walk
from nfsim.model.lags import longest_delay
from nfsim.model.nodes import heaviest_path
from nfsim.resources import usable_memory

#: Vectors the size of the state, or of the grid, that a run holds beside its histories.
_VECTORS = 40


@dataclass(frozen=True)
class Forecast:
    #: Each convolution, and how it is computed.
    methods: list[tuple[str, str]]
    memory: int
    frames: int
    dt: float | None
    notes: tuple[str, ...]


def reach(model: Model, steps: Schedule) -> float:
    """How far back the model reads, through delays within delays too."""

    def delay(node: Node) -> float:
        if node.op != "conv" or is_steady(node):
            return model.operator(node).longest_delay() if node.operator and not is_steady(node) else 0.0
        kernel = model.kernels[node.ref]
        parts = kernel.constant_delays
        return max(lag for *_, lag in parts) if parts else longest_delay(kernel) + 8 * steps.dt

    return heaviest_path(model.roots(), delay)


def _refuse_beyond(size: float, what: str, remedies: str, model: Model) -> None:
    if size > 0.9 * usable_memory():
        cause = f"{what} about {size / 1e9:,.0f} GB of memory, and there are {usable_memory() / 1e9:,.0f} GB"
        raise SpecError(f"{cause}; {remedies}", model.spec.place("domain" if model.grid else "time"))


def check_grid(model: Model) -> int:
    """The memory for the state and for integrating the kernels. This comes before anything is allocated."""
    grid = model.grid
    size = 8 * _VECTORS * sum(map(grid.size, model.variables.values()))
    cells = [
        math.prod(a.points * (1 if a.periodic else 2) for a in k.axes)
        for k in model.kernels.values()
        if not k.sampled
    ]
    size += 1500 * max(cells, default=0)
    _refuse_beyond(size, "this grid needs", "use fewer `points`", model)
    return size


def check_histories(model: Model, steps: Schedule) -> tuple[int, list[tuple[str, str]]]:
    """The memory for the histories, and each convolution's method."""
    size, methods = 0.0, []

    def history(delay: float, width: int) -> float:
        return 8 * (5 * width + 2) * min(delay, model.time.end) / steps.dt

    for node in walk(model.roots()):
        if node.op == "delay":
            size += history(model.operator(node).longest_delay(), model.grid.size(node.axes))
        if node.op != "conv":
            continue
        kernel, layout = model.kernels[node.ref], Layout(model.grid, node.axes)
        if is_steady(node):
            texts = ["once, before the run"]
        elif kernel.constant_delays is None:
            lags = math.ceil(longest_delay(kernel) / steps.dt) + 3
            size += (
                28.0
                * lags
                * math.prod(stencil(kernel).shape)
                * model.grid.size(node.axes - set(kernel.along))
            )
            texts = [f"table of {lags:,} lags"]
        else:
            texts = []
            for part, _, delay in kernel.constant_delays:
                method = choose(part, layout)
                size += history(
                    delay, method.basis.count * 2 if isinstance(method, Spectral) else layout.size
                )
                texts.append(method.text + f", delayed by {delay:g}" * (delay > 0))
        methods.append((show(node), "; ".join(texts)))
    _refuse_beyond(
        size, "the history of the delays needs", "use a longer `dt`, fewer `points` or shorter delays", model
    )
    return int(size), methods


def forecast(model: Model) -> Forecast:
    memory = check_grid(model)
    steps = schedule(model)
    histories, methods = check_histories(model, steps)
    frames = math.ceil(model.time.end / model.time.save_every - 1e-7) + 1
    return Forecast(
        methods, memory + histories, frames, None if steps.counts is None else steps.dt, steps.notes
    )
