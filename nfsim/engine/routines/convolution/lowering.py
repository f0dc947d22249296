"""A sum of convolutions, as instructions. Terms in one basis are added up before one inverse transform."""

from collections.abc import Sequence

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly, DelayLine, Operand
from nfsim.engine.routines.convolution.basis import Basis, FieldAxes, product
from nfsim.engine.routines.convolution.choice import SpectralMethod, choose, choose_lags
from nfsim.engine.routines.convolution.lag_table import read_table, update_table
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import floats
from nfsim.model import Kernel


def lower_convolutions(assembly: Assembly, task: RoutineTask) -> None:
    node = task.node
    terms = [
        (assembly.model.kernels[name], assembly.number(factor), assembly.operand(slot))
        for name, factor, slot in zip(node.ref, node.args[::2], task.sources, strict=True)
    ]
    emit_convolutions(
        assembly, terms, FieldAxes(assembly.model.grid, node.axes), assembly.memory(task.target)
    )


def emit_convolutions(
    assembly: Assembly,
    terms: Sequence[tuple[Kernel, float, Operand]],
    axes: FieldAxes,
    target: np.ndarray,
    add: bool = False,
) -> None:
    """Emits the sum of terms, each a kernel, a gain and a field, added to what `target` holds if `add`."""
    sums: dict[Basis, np.ndarray] = {}
    target_written = add

    def add_to_sum(basis: Basis, factors: np.ndarray, coefficients: np.ndarray) -> None:
        begun = basis in sums
        if not begun:
            sums[basis] = floats(len(coefficients))
        assembly.emit(*product(basis, factors, coefficients, sums[basis], add=begun))

    for kernel, gain, field in terms:
        if kernel.constant_delays is None:
            basis, coefficients = _through_lag_table(assembly, field, kernel, axes)
            add_to_sum(basis, np.full(basis.count, gain), coefficients)
            continue
        for part in kernel.constant_delays:
            method = choose(part.kernel, axes)
            if isinstance(method, SpectralMethod):
                coefficients = _delayed_coefficients(assembly, field, method.basis, part.delay)
                add_to_sum(method.basis, gain * part.share * method.factors, coefficients)
            else:
                source = assembly.delayed(field, part.delay).values
                assembly.emit(*method.apply(source, gain * part.share, target, add=target_written))
                target_written = True
    for basis, total in sums.items():
        assembly.emit(*basis.decode(total, target, add=target_written))
        target_written = True


def _encoded(assembly: Assembly, field: Operand, basis: Basis) -> Operand:
    if (field, basis) not in assembly.computed:
        coefficients = floats(basis.count * basis.planes)
        encoding = basis.encode(field.values, coefficients)
        assembly.computed[field, basis] = Operand(field.slot, coefficients, [*field.encoding, *encoding])
        assembly.emit(*encoding)
    return assembly.computed[field, basis]


def _delayed_coefficients(assembly: Assembly, field: Operand, basis: Basis, delay: float) -> np.ndarray:
    """The history holds coefficients, which are few, unless it must move with a window."""
    if assembly.model.grid.followed:
        return _encoded(assembly, assembly.delayed(field, delay), basis).values
    return assembly.delayed(_encoded(assembly, field, basis), delay).values


def _through_lag_table(
    assembly: Assembly, field: Operand, kernel: Kernel, axes: FieldAxes
) -> tuple[Basis, np.ndarray]:
    """The basis, and the coefficients of the convolution in it."""
    lags = choose_lags(kernel, axes, assembly.dt)
    key = (field if field.encoding else field.slot, kernel)
    if key not in assembly.delay_lines:
        encoded = _encoded(assembly, field, lags.basis)
        table = lags.new_table(assembly.clock, encoded.values, floats(len(encoded.values)))
        assembly.delay_lines[key] = DelayLine(encoded, table, update_table)
        assembly.emit(Instruction(read_table, table))
    return lags.basis, assembly.delay_lines[key].record.target
