"""The system dy/dt = f(t, y) as the schemes see it, and what a scheme gives the loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nfsim.engine.plan.ordering import RATE
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.clock import Clock, Phase
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import bits_of
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Parallel, run
from nfsim.engine.runtime.records import Floats, Integers, LinkedProgram, Program, Record, Saved, floats
from nfsim.engine.runtime.threads import pieces

if TYPE_CHECKING:
    from nfsim.engine.stepping.step_control import StepControl

#: A pass over a state of up to this many numbers is made in place, and not by a program that threads share.
SMALL_STATE = 4096

#: Within this share of a run the shortest step is in proportion to the time, down to this share of the `gap`.
_EARLY, _FINEST = 1e-3, 1e-6


class Stops(Record):
    """The schedule's `stops`, `counts`, `dt` and `gap`, and how far along them the run is."""

    times: Floats = None
    counts: Integers = None
    last: int = 0
    longest_step: float = 0.0
    gap: float = 0.0
    #: The stop last reached, and whether its impulses have been applied.
    index: Saved[int] = 0
    crossed: Saved[bool] = False
    #: Delays that vary add stops as the run goes. These are the last one, and the next if it is known.
    since: Saved[float] = -math.inf
    until: Saved[float] = math.inf


class StatePass(Record):
    """What is asked of the pass over the state, and its answer."""

    accept: bool = False
    finite: bool = True


class System(Record):
    clock: Clock
    stops: Stops
    size: int
    #: The right side: it reads `y` and the clock, and writes `dy`.
    rates: Program = None
    #: The same, without what the time and the histories alone decide.
    rates_of_state: Program = None
    y: Floats
    dy: Floats
    #: The time reached, with the state and its rate there: the start of the step under way.
    t: Saved[float] = 0.0
    y0: Saved[Floats]
    f0: Saved[Floats]
    #: The step's end and its rate, while `y` and `dy` are in other use.
    y1: Floats
    f1: Floats
    #: The last term of the dense output. It stays 0 unless a scheme fills it.
    quartic: Floats
    #: Whether the dense output takes its slopes at the step's two ends from `slopes`, and not from the rates.
    has_own_slopes: bool = False
    slopes: Floats = None
    #: With those: 1 for each component that decays far within the step, and else 0.
    is_fast: Floats = None
    #: Whether the step monitor will examine this step, and three vectors in which the scheme then leaves its
    #: stages: k2, k3 and k4 of Runge-Kutta, or Heun's guess, its rate, and the change of the noise term.
    keeps_stages: bool = False
    stages: Floats = None
    state_pass: StatePass
    pass_over_state: Program = None


class Scheme(Record):
    """A way to take one step."""

    #: Runs once before each step.
    prepare: Program
    #: From `y0`, `f0` and the clock's step, it leaves the new state in `y` and its rate in `dy`.
    attempt: Program
    #: With adaptive steps it runs after each attempt, and sets the step control's `accepted` and `wanted`.
    assess: Program = None
    #: Whether the solution is smooth inside a step, so that it can be read there and continued beyond.
    has_dense_output: bool
    #: A delay shorter than the step makes the step implicit, and each pass over it gains an order. These are
    #: the passes needed from a history that is held constant, and from the last step's polynomial.
    passes_from_constant: int
    passes_from_polynomial: int


@dataclass(frozen=True)
class SchemeDefinition:
    """What the file of a scheme exports."""

    #: Of the polynomial in which the history buffers keep each step.
    history_degree: int
    build: Callable[[System, "StepControl", Assembly], Scheme]


class _StatePiece(Record):
    request: StatePass
    n: int
    y: Floats
    dy: Floats
    y0: Floats
    f0: Floats


def new_system(assembly: Assembly) -> System:
    """It has no `rates` and no stops yet."""
    size = assembly.size
    system = System(
        clock=assembly.clock,
        stops=Stops(),
        size=size,
        y=assembly.y,
        dy=assembly.vector(RATE),
        y0=floats(size),
        f0=floats(size),
        y1=floats(size),
        f1=floats(size),
        quartic=floats(size),
        state_pass=StatePass(),
    )

    def piece(cut: slice) -> Instruction:
        y, dy, y0, f0 = (vector[cut] for vector in (system.y, system.dy, system.y0, system.f0))
        return Instruction(_pass, _StatePiece(request=system.state_pass, n=len(y), y=y, dy=dy, y0=y0, f0=f0))

    system.pass_over_state = over_pieces(assembly, piece)
    return system


def over_pieces(assembly: Assembly, instruction: Callable[[slice], Instruction]) -> LinkedProgram:
    """A program with an instruction for each piece of the state, which threads can share.

    Each variable is cut as its fields are, so that a thread meets the same points again.
    """
    cuts = [
        [slice(span.start + cut.start, span.start + cut.stop) for cut in pieces(span.stop - span.start)]
        for span in assembly.spans.values()
    ]
    if all(len(own) == 1 for own in cuts):
        cuts = [pieces(assembly.size)]
    return assembly.pool.link([Parallel([instruction(cut) for cut in own]) for own in cuts])


@Routine
def _pass(piece: _StatePiece) -> None:
    if piece.request.accept:
        _accept(piece.y, piece.dy, piece.y0, piece.f0, piece.n)
    elif not _all_finite(piece.y, piece.n):
        piece.request.finite = False


@inline
def _accept(y: Floats, dy: Floats, y0: Floats, f0: Floats, n: int) -> None:
    for i in range(n):
        y0[i], f0[i] = y[i], dy[i]


@inline
def _all_finite(y: Floats, n: int) -> bool:
    bits = 0
    for i in range(n):
        bits |= bits_of(y[i] - y[i])  # of 0 if it is finite, and else of NaN
    return bits == 0


@inline
def is_finite(system: System) -> bool:
    """Whether all of `y` is."""
    if system.size <= SMALL_STATE:
        return _all_finite(system.y, system.size)
    system.state_pass.accept, system.state_pass.finite = False, True
    run(system.pass_over_state)
    return system.state_pass.finite != 0


@inline
def accept_step(system: System) -> None:
    """The step's end becomes the next one's start."""
    if system.size <= SMALL_STATE:
        _accept(system.y, system.dy, system.y0, system.f0, system.size)
    else:
        system.state_pass.accept = True
        run(system.pass_over_state)


@inline
def stretch(stops: Stops) -> tuple[float, float]:
    """The stops on either side of the present."""
    return max(stops.times[stops.index], stops.since), min(stops.times[stops.index + 1], stops.until)


@inline
def shortest_step(system: System) -> float:
    """Of adaptive steps. Floats lie closer near t = 0, so a very long run can follow a quick beginning."""
    stops = system.stops
    span = max(abs(stops.times[0]), abs(stops.times[stops.last]))
    return stops.gap * min(max(abs(system.t) / (_EARLY * span), _FINEST), 1.0)


@inline
def set_time(system: System, t: float) -> None:
    """The time is kept just inside the stops, so that each edge is seen from this side."""
    a, b = stretch(system.stops)
    system.clock.now[0] = min(max(t, a + system.stops.gap), b - system.stops.gap)


@inline
def evaluate(system: System, t: float, phase: int) -> None:
    """dy = f(t, y)."""
    set_time(system, t)
    system.clock.phase = phase
    run(system.rates)


@inline
def evaluate_again(system: System) -> None:
    """dy = f(t, y) at the time of the last evaluation, since which only `y` has changed."""
    run(system.rates_of_state)


@Routine
def evaluate_start(system: System) -> None:
    """f0 = f(t, y0). It leaves every term as the end of a step would."""
    copy(system.y0, system.y, system.size)
    evaluate(system, system.t, Phase.START)
    copy(system.dy, system.f0, system.size)


@inline
def keep_stage(system: System, values: Floats, index: int) -> None:
    if system.keeps_stages:
        copy(values, ahead(system.stages, index * system.size), system.size)


@inline
def extend(system: System, slope: Floats, length: float) -> None:
    """y = y0 + length * slope."""
    y, y0 = system.y, system.y0
    for i in range(system.size):
        y[i] = y0[i] + length * slope[i]


@inline
def end_slopes(system: System, f1: Floats) -> tuple[Floats, Floats]:
    """Those of the dense output, for a step that ended with the rate f1."""
    if system.has_own_slopes:
        return system.slopes, ahead(system.slopes, system.size)
    return system.f0, f1


@inline
def dense_output(system: System, y1: Floats, f1: Floats, theta: float, target: Floats) -> None:
    """The state at the fraction `theta` of a step that ended at y1: Hermite's cubic, plus `quartic`."""
    h, y0, quartic = system.clock.length, system.y0, system.quartic
    f0, f1 = end_slopes(system, f1)
    rise, bump = theta * theta * (3.0 - 2.0 * theta), (theta * (1.0 - theta)) ** 2
    early, late = h * theta * (1.0 - theta) ** 2, h * theta * theta * (theta - 1.0)
    for i in range(system.size):
        target[i] = y0[i] + rise * (y1[i] - y0[i]) + early * f0[i] + late * f1[i] + bump * quartic[i]


@inline
def take_fast_rates_inside(system: System, theta: float) -> None:
    """For the tracks, after `evaluate_inside`: the dense output's slope replaces each fast component's rate.

    The right side multiplies the state's error by the rate of decay, and the slope only by 1 / step.
    """
    if not system.has_own_slopes:
        return
    n, slopes = system.size, system.slopes
    of_rise = 6.0 * theta * (1.0 - theta) / system.clock.length
    early, late = (1.0 - theta) * (1.0 - 3.0 * theta), theta * (3.0 * theta - 2.0)
    for i in range(n):
        if system.is_fast[i]:
            system.dy[i] = of_rise * (system.y1[i] - system.y0[i]) + early * slopes[i] + late * slopes[n + i]


@inline
def take_fast_rates_at_end(system: System) -> None:
    """Likewise, once the step is accepted."""
    if system.has_own_slopes:
        for i in range(system.size):
            if system.is_fast[i]:
                system.dy[i] = system.slopes[system.size + i]


@inline
def leave_step_end(system: System) -> None:
    """Puts the step's end aside, so that `evaluate_inside` can be called, until `return_to_step_end`."""
    copy(system.y, system.y1, system.size)
    copy(system.dy, system.f1, system.size)


@inline
def evaluate_inside(system: System, theta: float) -> None:
    """Evaluates every term at the fraction `theta` of the step."""
    elapsed = theta * system.clock.length
    dense_output(system, system.y1, system.f1, theta, system.y)
    evaluate(system, system.clock.start + elapsed, Phase.BETWEEN)


@inline
def return_to_step_end(system: System) -> None:
    copy(system.y1, system.y, system.size)
    evaluate(system, system.clock.start + system.clock.length, Phase.END)
