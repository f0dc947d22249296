"""Takes a step and records it for the delays. `routines/history_buffer.py` holds the record."""

import math

from nfsim.engine.routines.clock import Clock, HistoryOrder, Phase
from nfsim.engine.routines.history_buffer import CHECK_AT
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import expanded, inline
from nfsim.engine.runtime.programs import run
from nfsim.engine.runtime.records import Integers, Program, Record
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.system import (
    Scheme,
    System,
    evaluate,
    evaluate_inside,
    leave_step_end,
    return_to_step_end,
)

#: After this many steps from a stop, the last one's polynomial is smooth enough to be continued.
_STEPS_TO_PREDICT = 3


class Histories(Record):
    clock: Clock
    #: Has every history buffer and lag table carry out the clock's `history_order`.
    updates: Program = None
    #: Whether there is any buffer, the degree of their polynomials, and the shortest delay read from them.
    has_buffers: bool = False
    degree: int
    shortest_delay: float = math.inf
    #: Unless it is empty, this records a step in place of samples: see `variable_history.py`.
    dense_output_copies: Program = None
    #: Of the edges with many delays: the shortest, and for each stretch the first step that may use tables.
    shortest_edge: float = math.inf
    has_tables: bool = False
    first_tabled: Integers = None


@inline
def order_histories(histories: Histories, order: int, sample: int) -> None:
    histories.clock.history_order, histories.clock.sample = order, sample
    run(histories.updates)


@expanded
def take_step(system: System, scheme: Scheme, control: StepControl, histories: Histories) -> bool:
    """Attempts the clock's step, and says whether its history has been fitted to samples.

    A delay shorter than the step reads the step's own history, so then the step is repeated, each time on the
    history that the pass before has left.
    """
    clock = system.clock
    clock.tabled = (
        histories.has_tables != 0 and clock.steps_since_stop >= histories.first_tabled[system.stops.index]
    )
    clock.predicts = clock.tabled != 0 and clock.steps_since_stop >= _STEPS_TO_PREDICT
    shortest = (
        histories.shortest_delay if clock.predicts else min(histories.shortest_delay, histories.shortest_edge)
    )
    implicit = clock.length > shortest + system.stops.gap and not control.implicit
    is_cut = control.cut < math.inf
    # Equal, smooth steps need no samples from their third on: a polynomial through their ends will do.
    is_even = not (control.adaptive or is_cut)
    ends_will_do = scheme.has_dense_output and is_even and clock.steps_since_stop >= 2
    sampled = histories.has_buffers != 0 and (implicit or not ends_will_do)

    run(scheme.prepare)
    passes = 1
    if implicit:
        if scheme.has_dense_output and clock.steps_since_stop > 0 and control.accepted and not is_cut:
            passes = scheme.passes_from_polynomial
        else:
            passes = scheme.passes_from_constant
            order_histories(histories, HistoryOrder.HOLD, 0)
    for turn in range(passes):
        if control.adaptive and turn > 0:
            copy(system.y, control.previous_pass, system.size)
        run(scheme.attempt)
        if sampled:
            fit_to_samples(system, control, histories)
    control.iterated = implicit
    return sampled


@expanded
def fit_to_samples(system: System, control: StepControl, histories: Histories) -> None:
    """At even fractions of the step. An adaptive step takes one more sample, to test the fit."""
    clock, degree = system.clock, histories.degree
    clock.history_error = 0.0
    if histories.dense_output_copies[0]:  # its length
        run(histories.dense_output_copies)
        if clock.length > histories.shortest_delay + system.stops.gap:  # the end's rate reads the new piece
            evaluate(system, clock.start + clock.length, Phase.END)
        return
    order_histories(histories, HistoryOrder.SAMPLE, degree)
    if degree > 1:
        leave_step_end(system)
        inside = degree if control.adaptive else degree - 1
        for k in range(1, inside + 1):
            fraction, sample = (k / degree, k) if k < degree else (CHECK_AT, degree + 1)
            evaluate_inside(system, fraction)
            order_histories(histories, HistoryOrder.SAMPLE, sample)
    order_histories(histories, HistoryOrder.FIT_SAMPLES, 0)
    if degree > 1:
        return_to_step_end(system)


@inline
def commit_history(histories: Histories, sampled: bool) -> None:
    order = HistoryOrder.COMMIT.value
    if not sampled:
        order |= HistoryOrder.SAMPLE | HistoryOrder.FIT_STEP_ENDS
    order_histories(histories, order, histories.degree)
