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
from nfsim.model.nodes import UnknownOperation
from nfsim.model.operators import Delay, Gradient, Integral, Laplacian, LinearOperator, Mean

#: An operator that is not listed here is compiled as the sparse matrix of its NumPy form.
OF_OPERATORS: dict[type[LinearOperator], Lowering] = {
    Delay: delay.lower_delay,
    Integral: integrals.lower_integral,
    Mean: integrals.lower_mean,
    Gradient: derivatives.lower_gradient,
    Laplacian: derivatives.lower_laplacian,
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
    "data": stimuli.lower_table,
}


def lower(assembly: Assembly, task: RoutineTask) -> None:
    node = task.node
    if node.operator:
        OF_OPERATORS.get(node.operator, matrix.lower_as_matrix)(assembly, task)
    elif node.op in OF_OTHER_OPS:
        OF_OTHER_OPS[node.op](assembly, task)
    else:
        raise UnknownOperation(node, "the engine")
