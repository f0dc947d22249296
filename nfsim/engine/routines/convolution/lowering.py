"""A sum of convolutions, as instructions. Terms in one basis are added up before one inverse transform."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly, DelayLine, Operand
from nfsim.engine.routines.convolution.basis import Basis, FieldAxes, product
from nfsim.engine.routines.convolution.choice import SpectralMethod, choose, choose_lags, has_few_modes
from nfsim.engine.routines.convolution.lag_table import new_table, reading, updating
from nfsim.engine.routines.convolution.lag_weights import lag_range
from nfsim.engine.routines.convolution.modes import Modes
from nfsim.engine.runtime.records import floats
from nfsim.model import Kernel


def lower_convolutions(assembly: Assembly, task: RoutineTask) -> None:
    node = task.node
    terms = [
        (assembly.model.kernels[name], assembly.number(factor), assembly.operand(slot))
        for name, factor, slot in zip(node.ref, node.args[::2], task.sources, strict=True)
    ]
    axes = FieldAxes(assembly.model.grid, node.axes)
    emit_convolutions(assembly, terms, axes, assembly.memory(task.target))
    for kernel, _, field in terms:
        if field.step and has_few_modes(kernel, axes) and not assembly.model.grid.followed:
            assembly.spare_read(field.slot)


def emit_convolutions(
    assembly: Assembly,
    terms: Sequence[tuple[Kernel, float, Operand]],
    axes: FieldAxes,
    target: np.ndarray,
    add: bool = False,
) -> None:
    """Emits the sum of terms, each a kernel, a gain and a field, added to what `target` holds if `add`."""
    #: For each basis, the terms of its sum: factors, and the coefficients that they multiply.
    sums: dict[Basis, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    target_written = add
    for kernel, gain, field in terms:
        if kernel.constant_delays is None:
            basis, coefficients = _through_lag_table(assembly, field, kernel, axes)
            sums[basis].append((np.full(basis.count, gain), coefficients))
            continue
        for part in kernel.constant_delays:
            method = choose(part.kernel, axes)
            if isinstance(method, SpectralMethod):
                coefficients = _delayed_coefficients(assembly, field, method.basis, part.delay)
                sums[method.basis].append((gain * part.share * method.factors, coefficients))
            else:
                source = assembly.delayed(field, part.delay).values
                assembly.emit(*method.apply(source, gain * part.share, target, add=target_written))
                target_written = True
    for basis, products in sums.items():
        if isinstance(basis, Modes):
            assembly.emit(*basis.decode_sum(products, target, add=target_written))
        else:
            assembly.emit(*basis.decode(_summed(assembly, basis, products), target, add=target_written))
        target_written = True


def _summed(assembly: Assembly, basis: Basis, products: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The sum of factors times coefficients. A lag table has applied its own, and may need no more."""
    factors, coefficients = products[0]
    if len(products) == 1 and (factors == 1).all():
        return coefficients
    total = floats(len(coefficients))
    for index, (factors, coefficients) in enumerate(products):
        assembly.emit(*product(basis, factors, coefficients, total, add=index > 0))
    return total


def _encoded(assembly: Assembly, field: Operand, basis: Basis) -> Operand:
    if (field, basis) not in assembly.computed:
        if field.step and isinstance(basis, Modes):
            encoding, coefficients = basis.encode_step(field.step)
        else:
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
    steps = assembly.steps
    lags = choose_lags(kernel, axes, steps.dt, lag_range(kernel, field.slot.node, axes.size, steps))
    key = (field if field.encoding else field.slot, kernel)
    if key not in assembly.delay_lines:
        encoded = _encoded(assembly, field, lags.basis)
        table = new_table(lags, assembly.clock, encoded.values)
        assembly.delay_lines[key] = DelayLine(encoded, table, updating(table), remote=lags.remote)
        assembly.emit(*reading(table))
    return lags.basis, assembly.delay_lines[key].record.target
