"""Warnings of what a spec says, where that is probably not what its author meant."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, Node, show
from nfsim.model.equations import Equations
from nfsim.model.nodes import walk
from nfsim.model.operators import Convolution, Integral
from nfsim.spec.tree import Call, Name, Tree, branches
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: Frames are uneven if their gaps differ by this share, which is then the error of frequencies from an FFT.
_UNEVEN = 0.01
#: Without a run, the times of only the first so many frames are worked out.
_MOST_FRAMES = 1_000_000
_DRAWS = ("random", "randn")


def spec_warnings(model: Model) -> tuple[ResultWarning, ...]:
    """All that can be told without a run."""
    found = [*_other_axes(model), *_repeated_draws(model)]
    if model.noise_terms:
        found += _uneven_frames(model, *_planned_frames(model))
    return tuple(found)


def check_spec(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """The same for a run. One that keeps no frames, as in most sweeps, is not harmed by their times."""
    model = outcome.model
    yield from _other_axes(model)
    yield from _repeated_draws(model)
    if model.noise_terms and outcome.frames:
        steps = np.diff(outcome.steps["t"])
        yield from _uneven_frames(model, outcome.times, steps[steps > 0])


def _other_axes(model: Model) -> Iterator[ResultWarning]:
    """A sum along an axis that the operand lacks only multiplies it by the axis's length."""
    for node, lacking in _sums_of_constants(model.structure):
        factor = math.prod(axis.volume for axis in model.grid.among(lacking))
        if node.operator is Convolution:
            kernel = model.kernels[node.ref]
            if kernel.normalize:
                continue
            rest = [axis for axis in kernel.along if axis not in lacking]
            remedy = f"give the kernel {node.ref} `along: [{', '.join(rest)}]`"
        else:
            rest = [axis for axis in node.ref if axis not in lacking]
            remedy = f"write integral(..., {', '.join(rest)})" if rest else "leave out integral()"
        if not math.isclose(factor, 1):
            yield ResultWarning(
                "other-axis",
                f"{show(node, 60)} runs over {', '.join(lacking)} too, which its operand lacks, so it is "
                f"multiplied by {factor:.6g}: {remedy}, and write the factor out if it is meant",
            )


@lru_cache(maxsize=64)
def _sums_of_constants(equations: Equations) -> list[tuple[Node, tuple[str, ...]]]:
    """Each integral or convolution with the axes along which all that it sums is constant.

    A mere function of position, such as a stripe on a sheet, is taken to lie where the fields do.
    """
    fields = [axes for axes in equations.variables.values() if axes]
    found = []
    for node in walk([*equations.roots(), *equations.initial.values()]):
        if node.operator is Integral:
            summed = node.ref
        elif node.operator is Convolution:
            kernel = equations.kernel_terms[node.ref]
            summed = [axis for axis in kernel.along if axis not in kernel.weight.axes | kernel.delay.axes]
        else:
            continue
        operand = node.args[0]
        lacking = [axis for axis in summed if axis not in operand.axes]
        if "var" not in operand.ops:
            lacking = [axis for axis in lacking if operand.axes and any(axis not in own for own in fields)]
        if lacking:
            found.append((node, tuple(lacking)))
    return found


def _repeated_draws(model: Model) -> Iterator[ResultWarning]:
    """A definition is written out wherever it is used, so each use draws other random numbers."""
    spec = model.spec
    if not spec.define or all(node.ops.isdisjoint(_DRAWS) for node in model.initial.values()):
        return
    uses: Counter[Name | Call] = Counter()

    def count_uses(tree: Tree, local: Collection[str]) -> None:
        for part in branches(tree):
            if isinstance(part, Name | Call) and part.name in spec.define and part.name not in local:
                uses[part] += 1
                count_uses(spec.define[part.name].body.tree, spec.define[part.name].arguments)

    for expression in spec.initial.values():
        count_uses(expression.tree, ())
    for name in dict.fromkeys(use.name for use, count in uses.items() if count > 1):
        calls = [part.name for part in branches(spec.define[name].body.tree) if isinstance(part, Call)]
        if draws := [call for call in calls if call in _DRAWS and call not in spec.define]:
            yield ResultWarning(
                "repeated-draw",
                f"{name} holds {draws[0]}() and is used more than once, and each use draws other numbers. "
                "To share them, draw in one variable's `initial` and use that variable in the others'; "
                f"if they should differ, write {draws[0]}() in each place",
            )


def _planned_frames(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The times of a noisy run's frames, each at its nearest step, and the lengths of the steps."""
    from nfsim.engine.plan.schedule import schedule

    plan, time = schedule(model), model.time
    assert plan.counts is not None, "noise needs fixed steps"
    due = time.save_every * np.arange(1, min(time.end / time.save_every, _MOST_FRAMES))
    step_numbers = np.concatenate([[0], np.cumsum(plan.counts)])
    nearest = np.round(np.interp([0, *due, time.end], plan.stops, step_numbers))
    return np.interp(np.unique(nearest), step_numbers, plan.stops), np.diff(plan.stops) / plan.counts


def _uneven_frames(model: Model, times: np.ndarray, steps: np.ndarray) -> Iterator[ResultWarning]:
    """The last frame is left out: it is the run's end, wherever that falls."""
    gaps = np.diff(times[:-1])
    if len(gaps) < 2 or np.ptp(gaps) <= _UNEVEN * gaps.mean():
        return
    step = steps.max()
    if np.ptp(steps) <= _UNEVEN * step:
        spacing = step * max(1, round(model.time.save_every / step))
        remedy = f"make time.save_every a multiple of the step, such as {spacing:.10g}"
    else:
        remedy = "make time.save_every, time.end, the delays and the inputs' times multiples of time.dt"
    yield ResultWarning(
        "uneven-frames",
        f"with noise each frame moves to the nearest step, so frames are from {gaps.min():.4g} to "
        f"{gaps.max():.4g} apart, which spoils an FFT of them (the measures use every step): {remedy}",
    )
