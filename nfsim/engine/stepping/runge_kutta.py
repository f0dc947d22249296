"""The classical Runge-Kutta scheme, of order 4, for fixed steps.

    k1 = f(t, y0)
    k2 = f(t + h / 2, y0 + h k1 / 2)
    k3 = f(t + h / 2, y0 + h k2 / 2)
    k4 = f(t + h, y0 + h k3)
    y = y0 + h (k1 + 2 k2 + 2 k3 + k4) / 6

It is stable while h times the fastest decay rate is under 2.78. Its dense output is Hermite's cubic.
"""

from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.clock import Clock, Phase
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Floats, Integers, Program, Record, floats, integers
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.system import (
    SMALL_STATE,
    Scheme,
    SchemeDefinition,
    System,
    evaluate,
    evaluate_again,
    keep_stage,
    over_pieces,
)


class RungeKutta(Record):
    system: System
    #: One number, the stage under way, and the program that forms its state.
    stage: Integers
    form_state: Program
    #: The weighted sum of the rates so far.
    total: Floats


class _Piece(Record):
    clock: Clock
    stage: Integers
    n: int
    y: Floats
    dy: Floats
    y0: Floats
    f0: Floats
    total: Floats


def _build(system: System, control: StepControl, assembly: Assembly) -> Scheme:
    stage, sums = integers([0]), floats(system.size)

    def piece(cut: slice) -> Instruction:
        y, dy, y0, f0, total = (vector[cut] for vector in (system.y, system.dy, system.y0, system.f0, sums))
        record = _Piece(clock=system.clock, stage=stage, n=len(y), y=y, dy=dy, y0=y0, f0=f0, total=total)
        return Instruction(_form_piece, record)

    record = RungeKutta(system=system, stage=stage, form_state=over_pieces(assembly, piece), total=sums)
    return Scheme(
        prepare=link([]),
        attempt=link([Instruction(_step, record)]),
        has_dense_output=True,
        passes_from_constant=4,
        passes_from_polynomial=3,
    )


RUNGE_KUTTA = SchemeDefinition(history_degree=3, build=_build)


@Routine
def _step(scheme: RungeKutta) -> None:
    system = scheme.system
    for stage in range(4):
        if system.size <= SMALL_STATE:
            h, n = system.clock.length, system.size
            _form_state(stage, h, n, system.y, system.dy, system.y0, system.f0, scheme.total)
        else:
            scheme.stage[0] = stage
            run(scheme.form_state)
        if stage == 0:
            evaluate(system, system.clock.start + 0.5 * system.clock.length, Phase.MIDDLE)
        elif stage == 2:
            evaluate(system, system.clock.start + system.clock.length, Phase.END)
        else:
            evaluate_again(system)
        if stage < 3:
            keep_stage(system, system.dy, stage)


@Routine
def _form_piece(piece: _Piece) -> None:
    _form_state(
        piece.stage[0], piece.clock.length, piece.n, piece.y, piece.dy, piece.y0, piece.f0, piece.total
    )


@inline
def _form_state(
    stage: int, h: float, n: int, y: Floats, dy: Floats, y0: Floats, f0: Floats, total: Floats
) -> None:
    """The state at which k2, k3, k4 and the next step's k1 are taken. `dy` holds the last of them."""
    if stage == 0:
        for i in range(n):
            y[i] = y0[i] + 0.5 * h * f0[i]
    elif stage == 1:
        for i in range(n):
            slope = dy[i]
            total[i], y[i] = f0[i] + 2.0 * slope, y0[i] + 0.5 * h * slope
    elif stage == 2:
        for i in range(n):
            slope = dy[i]
            total[i], y[i] = total[i] + 2.0 * slope, y0[i] + h * slope
    else:
        for i in range(n):
            y[i] = y0[i] + h / 6.0 * (total[i] + dy[i])
