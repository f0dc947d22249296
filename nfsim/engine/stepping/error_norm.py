"""How large an adaptive step's error is, where 1 is what the tolerance allows.

Each variable is judged on its own present scale, so neither its unit, nor how far it has fallen, nor its
neighbours matter. The worst variable decides. With tol the tolerance, a variable may err by

    min(tol * size, 100 tol * motion + 1e-13 size) + timing + rounding

- `size` is |y| at each point, plus a thousandth of the field's largest. Where the rate is in proportion to
  the field, a point grows back from however far it has fallen, and so it is |y| alone.
- `motion` is how far the variable moves in the step. It keeps a small ripple on a large value as right as a
  large ripple would be.
- `timing` is its rate times a tiny shift in time. Without it no step could pass a jump in the rate of a
  variable that is 0.
- `rounding` is the step times the rounding error of its rate, which is 0 until `rounding.py` finds that
  the steps are held down by it.
"""

from functools import lru_cache

import numpy as np

from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.intrinsics import bits_of, float_of
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Integers, Record, Saved, floats, integers
from nfsim.engine.stepping.step_control import HOPELESS, finite_or
from nfsim.engine.stepping.system import System, shortest_step
from nfsim.model import Model, Node, walk
from nfsim.model.pointwise import JUMPS

#: A point of a field is judged as if it were at least this share of the field's largest.
_SMALLEST_SHARE = 1e-3
#: A field's errors are averaged, but no one point may err by more than this many tolerances of the largest.
_WORST_POINT = 30.0
_OF_MOTION = 100.0
#: Motion under this share of a variable's size is rounding.
_STILL = 1e-13
#: A still variable has come to rest, and not begun at it, once its rate has fallen by this factor.
_SLOWED = 1e-3
#: The shift in time that is allowed, in tolerances of the usual step.
_TIMING = 1e-2
#: A step is nearly the shortest possible at this many times that.
NEARLY_SHORTEST = 1e4
#: Below this size floats lose their digits, so errors are judged absolutely.
UNDERFLOW = 1e-290


class ErrorNorm(Record):
    #: Variable v lies from `starts[v]` to `starts[v + 1]`.
    starts: Integers
    variables: int
    #: False where the rate jumps with the state: chatter on a switch would look like a ripple.
    follows_motion: bool
    #: For each variable: 1 if its rate at each point is in proportion to its value there.
    proportional: Integers
    #: For each variable: the rounding error of its rate, and its largest value so far.
    rounding: Saved[Floats]
    peaks: Saved[Floats]
    #: For each variable: 1 once it has fallen from a fair size to `UNDERFLOW`.
    underflowed: Saved[Floats]
    #: For each variable: its largest rate so far, and 1 once it has then come within rounding of rest.
    fastest: Saved[Floats]
    rested: Saved[Floats]
    #: The values at which each first did so.
    resting: Saved[Floats]
    #: For each variable at the last step: its largest value and rate, and the error allowed there apart from
    #: rounding.
    sizes: Saved[Floats]
    speeds: Floats
    allowed: Saved[Floats]
    #: The variable whose error was the worst.
    worst: Saved[int] = 0


def new_error_norm(model: Model) -> ErrorNorm:
    spans, count = model.packing.spans.values(), len(model.variables)
    jumps = [node for node in walk(model.rates.values()) if node.op in JUMPS and "var" in node.ops]
    return ErrorNorm(
        starts=integers([0, *(span.stop for span in spans)]),
        variables=count,
        follows_motion=all(node.op == "H" and node.axes for node in jumps),  # that one is averaged over cells
        proportional=integers([is_proportional(model.rates[name], name) for name in model.variables]),
        rounding=floats(count),
        peaks=floats(count),
        fastest=floats(count),
        rested=floats(count),
        resting=floats(model.packing.size),
        underflowed=floats(count),
        sizes=floats(count),
        speeds=floats(count),
        allowed=floats(count),
    )


@lru_cache(maxsize=256)
def is_proportional(term: Node, name: str) -> bool:
    """Whether the variable's value at a point is a factor of the term there."""
    if term.op == "var":
        return term.ref == name
    if term.op == "*":
        return any(is_proportional(factor, name) for factor in term.args)
    if term.op in ("+", "-", "neg"):
        return all(is_proportional(part, name) for part in term.args)
    return term.op in ("/", "^") and is_proportional(term.args[0], name)


@inline
def error_norm(norm: ErrorNorm, system: System, tolerance: float, errors: Floats) -> float:
    """For a step that has gone from `y0` to `y`, with these errors."""
    clock, shortest = system.clock, shortest_step(system)
    # Until steps have been taken, the usual one is a guess from the run's length, which may be far too long.
    elapsed = max(system.t - system.stops.times[0], clock.length)
    shift = _TIMING * tolerance * min(clock.usual_step, elapsed / _TIMING)
    if clock.length < NEARLY_SHORTEST * shortest:
        shift = max(shift, 4.0 * shortest)
    worst = 0.0
    for v in range(norm.variables):
        first, n = norm.starts[v], norm.starts[v + 1] - norm.starts[v]
        y0, y, own = ahead(system.y0, first), ahead(system.y, first), ahead(errors, first)
        size, speed = _largest(y0, y, n), _largest(ahead(system.f0, first), ahead(system.dy, first), n)
        slack = shift * speed + UNDERFLOW
        allowed = tolerance * size
        if norm.follows_motion:
            allowed = min(allowed, _OF_MOTION * tolerance * clock.length * speed + _STILL * size)
        norm.sizes[v], norm.speeds[v], norm.allowed[v] = size, speed, allowed + slack
        slack += clock.length * norm.rounding[v]
        mean = _mean_ratio(own, y0, y, n, tolerance, tolerance * _SMALLEST_SHARE * size, allowed, slack)
        if norm.proportional[v] and n > 1:
            mean = max(mean, _mean_ratio(own, y0, y, n, tolerance, 0.0, np.inf, UNDERFLOW))
        error = finite_or(mean, HOPELESS) if size + speed < np.inf else HOPELESS
        error = max(error, _largest(own, own, n) / (_WORST_POINT * allowed + slack))
        if error >= worst:
            worst, norm.worst = error, v
    return min(worst, HOPELESS)


@inline
def note_sizes(norm: ErrorNorm, system: System) -> None:
    """After a step is accepted."""
    for v in range(norm.variables):
        norm.peaks[v] = max(norm.peaks[v], norm.sizes[v])
        if norm.sizes[v] < 1e6 * UNDERFLOW and norm.peaks[v] > 1e100 * UNDERFLOW:
            norm.underflowed[v] = 1.0
        norm.fastest[v] = max(norm.fastest[v], norm.speeds[v])
        is_still = system.clock.usual_step * norm.speeds[v] < _STILL * norm.sizes[v]
        if is_still and norm.speeds[v] < _SLOWED * norm.fastest[v] and not norm.rested[v]:
            norm.rested[v] = 1.0
            for i in range(norm.starts[v], norm.starts[v + 1]):
                norm.resting[i] = system.y[i]


@inline
def _largest(a: Floats, b: Floats, n: int) -> float:
    """Of the absolute values of both. Integers order as these floats do, and their maximum vectorises."""
    largest = 0
    for i in range(n):
        largest = max(largest, max(bits_of(abs(a[i])), bits_of(abs(b[i]))))
    return float_of(largest)


@summing
def _mean_ratio(
    errors: Floats, y0: Floats, y: Floats, n: int, tolerance: float, least: float, most: float, slack: float
) -> float:
    """The root mean square of each point's error over what is allowed there."""
    total = 0.0
    for i in range(n):
        allowed = min(tolerance * max(abs(y0[i]), abs(y[i])) + least, most) + slack
        total += (errors[i] / allowed) ** 2
    return (total / n) ** 0.5
