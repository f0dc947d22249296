"""Which function compiles each operation that is not pointwise."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.plan.rewriting import CONVOLUTIONS, THRESHOLD
from nfsim.engine.routines import (
    delay,
    derivatives,
    extremes,
    integrals,
    matrix,
    positions,
    stimuli,
    threshold,
)
from nfsim.engine.routines.assembly import Assembly, Lowering
from nfsim.engine.routines.convolution.lowering import lower_convolutions
from nfsim.engine.routines.two_point import lower_connectivity
from nfsim.model.nodes import Node, UnknownOperation
from nfsim.model.operators import (
    Connectivity,
    CrossSection,
    Delay,
    Gradient,
    Integral,
    Laplacian,
    LinearOperator,
    Mean,
    TwoPointOperator,
    VaryingDelay,
)

#: An operator that is not listed here is compiled as the sparse matrix of its NumPy form.
OF_OPERATORS: dict[type[LinearOperator], Lowering] = {
    Connectivity: lower_connectivity,
    Delay: delay.lower_delay,
    VaryingDelay: delay.lower_varying_delay,
    Integral: integrals.lower_integral,
    Mean: integrals.lower_mean,
    Gradient: derivatives.lower_gradient,
    Laplacian: derivatives.lower_laplacian,
    CrossSection: positions.lower_slice,
}

OF_OTHER_OPS: dict[str, Lowering] = {
    CONVOLUTIONS: lower_convolutions,
    THRESHOLD: threshold.lower_threshold,
    "peak": extremes.lower_extreme,
    "trough": extremes.lower_extreme,
    "centroid": positions.lower_centroid,
    "front": positions.lower_crossing,
    "back": positions.lower_crossing,
    "at": positions.lower_value_at,
    "gate": stimuli.lower_flash,
    "onset": stimuli.lower_flash,
    "per_pulse": stimuli.lower_per_pulse,
    "data": stimuli.lower_table,
}


def _operator_lowering(operator: type[LinearOperator], node: Node) -> Lowering:
    # The noise's part of grad(u + xi, x) may lack the axis that a stencil or a slice would read along.
    reads_along_axes = issubclass(operator, Gradient | Laplacian | TwoPointOperator | CrossSection)
    if reads_along_axes and not node.args[0].axes >= node.axes.union(node.ref):
        return matrix.lower_as_matrix
    if issubclass(operator, TwoPointOperator):
        return derivatives.lower_two_points
    return OF_OPERATORS.get(operator, matrix.lower_as_matrix)


def lower(assembly: Assembly, task: RoutineTask) -> None:
    node = task.node
    if node.operator:
        _operator_lowering(node.operator, node)(assembly, task)
    elif node.op in OF_OTHER_OPS:
        OF_OTHER_OPS[node.op](assembly, task)
    else:
        raise UnknownOperation(node, "the engine")
