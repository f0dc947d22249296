"""Fields that the grid does not resolve.

`H`, differences, and convolution along an axis with ends are of second order: their error is a factor times
(k h)², for a field whose wavenumber is k where they read it. Convolution on a ring is exact down to the
grid's shortest wave.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Model, Node, derivative, make, show, walk
from nfsim.model.equations import Equations
from nfsim.model.operators.fluxes import Divergence, FaceSlope, FaceValue, Inflow
from nfsim.runner.checks.fields import (
    TOLERATED,
    UNIFORM,
    SampledFields,
    differences,
    has_white_noise,
    median,
    totals,
)
from nfsim.runner.checks.two_point import kernel_reaches, second_order_on_ring
from nfsim.warning import ResultWarning

#: The relative error in (k h)². Those of the first and second derivative are from their symbols, and the
#: others are fitted to speeds and widths.
_OF_A_DERIVATIVE = {1: 1 / 6, 2: 1 / 12}
_OF_A_STEP, _OF_A_CURVED_STEP, _OF_A_CONVOLUTION = 1 / 12, 1 / 4, 1 / 12
#: Where a field jumps, as under a box of input, (k h)² is about 4 on any grid. The error is then at most this
#: many times (h / d)², where d is a kernel's width.
_OF_A_KERNEL = 0.2
#: The derivatives' share of an equation counts this many times, and as no less than the second number: they
#: matter most at an edge, which a mean over the grid understates.
_SHARE_MARGIN, _LEAST_SHARE = 3.0, 0.25
#: cos(k h) below which a pattern has under 3.5 points to a wave. A jump has 0, and random values have -1/2,
#: so a random state must fall further.
_SHORTEST_WAVES, _SHORTEST_WAVES_IF_RANDOM = -0.2, -0.75
#: The fewest points on which third differences say anything.
FEWEST_POINTS = 6


def unresolved_fields(fields: SampledFields) -> Iterator[ResultWarning]:
    """At most one warning for each axis."""
    for axis in fields.grid.lines():
        if axis.points < FEWEST_POINTS:
            continue
        if text := _short_waves(fields, axis) or _second_order(fields, axis):
            yield ResultWarning("unresolved-field", text)


def _varies(fields: SampledFields, node: Node, rises: np.ndarray) -> bool:
    """Whether the field is more than uniform along some line."""
    return bool(np.abs(rises).sum(axis=-1).max() > UNIFORM * np.abs(fields(node)).max())


def _short_waves(fields: SampledFields, axis: Axis) -> str | None:
    model = fields.model
    is_random = model.is_noisy or any(node.ops & {"random", "randn"} for node in model.initial.values())
    for variable in _coupled_variables(model.structure, axis.name):
        rises = differences(fields.lines(variable, axis.name))
        cosine = -median(-totals(rises[..., 1:] * rises[..., :-1]) / totals(rises * rises))
        limit = _SHORTEST_WAVES_IF_RANDOM if is_random else _SHORTEST_WAVES
        if cosine < limit and _varies(fields, variable, rises):
            return (
                f"{variable.ref} rises and falls from one point of {axis.name} to the next, so the grid may "
                f"set its pattern. Raise domain.{axis.name}.points; if the pattern shrinks with the cells, "
                "the model lacks a term that damps short waves"
            )
    return None


def _second_order(fields: SampledFields, axis: Axis) -> str | None:
    if has_white_noise(fields.model):
        return None
    terms = _second_order_terms(fields.model.structure, axis.name, axis.periodic)
    if axis.periodic and (tables := second_order_on_ring(fields.model, axis)):
        as_with_ends = _second_order_terms(fields.model.structure, axis.name, False)
        terms = terms + [(term, variable) for term, variable in as_with_ends if term in tables]
    for term, variable in terms:
        error = _error(fields, term, variable, axis)
        if error > TOLERATED:
            factor = max(2, int(np.ceil(np.sqrt(4 * error / TOLERATED))))
            return (
                f"{show(term, 60)} reads a field that changes within a few cells of {axis.name}, so speeds, "
                f"widths and rates may be off by 1% or more. Raise domain.{axis.name}.points about "
                f"{factor}-fold; `nfsim run --verify` measures the error"
            )
    return None


def _error(fields: SampledFields, term: Node, variable: Node, axis: Axis) -> float:
    if term.operator and term.operator.derivative_order:
        factor = _OF_A_DERIVATIVE[min(term.operator.derivative_order, 2)]
        steps = [squared_phase_step(fields, field, axis) for field in differenced_fields(term)]
        error = factor * max(steps, default=0.0)
        return error * _share_of_derivatives(fields, variable, axis) if error > TOLERATED else error
    operand = term.args[0]
    lines = fields.lines(operand, axis.name)
    if term.op == "H":
        error = _error_of_step(fields, operand, lines)
    else:
        rises = differences(fields.lines(variable, axis.name))
        error = _OF_A_CONVOLUTION * _roughness(fields, variable, rises, np.abs(differences(lines)))
    if error > TOLERATED and (widths := _kernel_widths(fields.model, axis.name)):
        return min(error, _OF_A_KERNEL * (axis.spacing / max(min(widths), axis.spacing / 2)) ** 2)
    return error


def differenced_fields(term: Node) -> list[Node]:
    """A derivative's operand or, in flux form, the fields that the flux is made of.

    The flux itself says nothing: between closed walls it dies away to rounding, which is rough on any grid.
    """
    if term.operator not in (Divergence, Inflow):
        return [term.args[0]]
    on_faces = [node for node in walk(term.args[0]) if node.operator in (FaceValue, FaceSlope)]
    return list(dict.fromkeys(node.args[0] for node in on_faces if "var" in node.ops))


def squared_phase_step(fields: SampledFields, field: Node, axis: Axis) -> float:
    """(k h)² for the field's wavenumber k along the axis, or 0 if it is uniform."""
    return _roughness(fields, field, differences(fields.lines(field, axis.name)), None)


def _share_of_derivatives(fields: SampledFields, variable: Node, axis: Axis) -> float:
    """Beside a strong convolution, weak diffusion or drift passes on only a share of its own error."""
    rate = fields.model.rates[variable.ref]
    of_derivatives = of_kernels = 0.0
    for node in walk(rate):
        if node.operator and _couples(fields.model.structure, node, axis.name):
            term = fields.field(node) * fields(derivative(rate, node))
            size = float(
                np.abs(term - term.mean(axis=1 + fields.grid.index(axis.name), keepdims=True)).mean()
            )
            if node.operator.takes_kernel:
                of_kernels += size
            else:
                of_derivatives += size
    if not (of_derivatives > 0 and of_kernels > 0):
        return 1.0
    return min(max(_SHARE_MARGIN * of_derivatives / of_kernels, _LEAST_SHARE), 1.0)


def _kernel_widths(model: Model, axis: str) -> list[float]:
    """The distance that holds half of each kernel's weight, or less for a narrow centre in a wide surround.

    The centre sets the error, so twice the distance that holds a quarter counts where that is less.
    """
    halves, quarters = (kernel_reaches(model, axis, beyond) for beyond in (0.5, 0.75))
    return [min(half, 2 * quarter) for half, quarter in zip(halves, quarters, strict=True)]


def _error_of_step(fields: SampledFields, argument: Node, lines: np.ndarray) -> float:
    """From the argument's second and third differences, in the cells where it passes 0."""
    above = lines >= 0
    rows, *across, cells = np.nonzero(above[..., 1:-2] != above[..., 2:-1])
    z0, z1, z2, z3 = (lines[rows, *across, cells + k] for k in range(4))
    first, behind, ahead = np.abs(z2 - z1), z0 - 2 * z1 + z2, z1 - 2 * z2 + z3
    second, third = np.maximum(np.abs(behind), np.abs(ahead)), np.abs(ahead - behind)
    first, second, third = (np.bincount(rows, sizes, len(lines)) for sizes in (first, second, third))
    error = median(_OF_A_STEP * third / first + _OF_A_CURVED_STEP * (second / first) ** 2)
    return min(error, 1.0) if error > TOLERATED and _varies(fields, argument, differences(lines)) else 0.0


def _roughness(fields: SampledFields, node: Node, rises: np.ndarray, weights: np.ndarray | None) -> float:
    """(k h)² = Σ |third differences| / Σ |first differences|, with a weight for each cell.

    That is right for a sine and for an exponential.
    """
    third, first = np.abs(differences(differences(rises))), np.abs(rises[..., 1:-1])
    if weights is not None:
        third, first = third * weights[..., 1:-1], first * weights[..., 1:-1]
    roughness = median(totals(third) / totals(first))
    return min(roughness, 4.0) if roughness and _varies(fields, node, rises) else 0.0


@lru_cache(maxsize=64)
def _coupled_variables(equations: Equations, axis: str) -> list[Node]:
    """Those whose points act on each other along the axis. Any other may be as rough as it likes."""
    return [
        _variable(equations, name)
        for name, rate in equations.rates.items()
        if axis in equations.variables[name] and any(_couples(equations, node, axis) for node in walk(rate))
    ]


def _variable(equations: Equations, name: str) -> Node:
    return make("var", ref=name, axes=equations.variables[name])


def _couples(equations: Equations, node: Node, axis: str) -> bool:
    if not node.operator or axis not in node.args[0].axes or "var" not in node.ops:
        return False
    if node.operator.takes_kernel:
        return axis in equations.kernel_terms[node.ref].along
    return bool(node.operator.derivative_order) and axis in node.ref


@lru_cache(maxsize=64)
def _second_order_terms(equations: Equations, axis: str, periodic: bool) -> list[tuple[Node, Node]]:
    """Each such term of the equations, with the variable that it drives."""
    terms: dict[Node, Node] = {}
    for name, rate in equations.rates.items():
        for node in walk(rate):
            is_step = node.op == "H" and "var" in node.ops and axis in node.axes
            is_inexact = _couples(equations, node, axis) and axis in equations.variables[name]
            if is_inexact and node.operator and node.operator.takes_kernel:
                is_inexact = not periodic
            if is_step or is_inexact:
                terms.setdefault(node, _variable(equations, name))
    return list(terms.items())
