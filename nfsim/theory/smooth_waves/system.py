"""The class of smooth models whose waves can be found, and the refusal of any other."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from nfsim.errors import SpecError
from nfsim.model import Axis, Evaluator, Model, Node, walk
from nfsim.model.operators import Integral
from nfsim.model.operators.delay import NOT_CONSTANT, VaryingDelay
from nfsim.model.pointwise import FUNCTIONS, Break, switches_of
from nfsim.spec.units import Units
from nfsim.theory.autonomous import autonomous, refusal, steps_in_space, varies
from nfsim.theory.scales import kernel_extent
from nfsim.theory.smooth_waves.layers import layer_levels
from nfsim.theory.smooth_waves.operators import KNOWN_OPERATORS


class NotSmooth(SpecError):
    """The model is outside the class. The cause names the term in the way, and what would mend that."""


@dataclass(frozen=True, eq=False)
class SmoothSystem:
    """Equations whose waves are sought. `read_smooth_system` makes one from a model.

    The `rates` may hold a term that moves with the frame, a function of x - c t. It is read at t = 0.
    """

    model: Model
    rates: Mapping[str, Node]
    #: The values of parameters that the rates have beside the model's own.
    extra: Mapping[str, float] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        return list(self.rates)

    @property
    def axis(self) -> Axis:
        return self.model.grid.only_lines()[0]

    @property
    def period(self) -> float:
        """0 on a line."""
        return self.axis.length if self.axis.periodic else 0.0

    @property
    def units(self) -> Units:
        return self.model.units

    @property
    def key(self) -> Hashable:
        """Equal for systems with the same waves, such as those of models that differ in a stimulus alone."""
        nodes, values = walk(self.rates.values()), {**self.model.params, **self.extra}
        params = tuple(values[node.ref] for node in nodes if node.op == "param")
        kernels = tuple(self.model.operator(node).kernel for node in nodes if node.operator)
        return tuple(self.rates.items()), params, kernels, self.axis

    @cached_property
    def kernel_length(self) -> float:
        """The width of the narrowest kernel. With none, one between the grid's spacing and its extent."""
        kernels = [self.model.operator(node).kernel for node in walk(self.rates.values()) if node.operator]
        widths = [kernel_extent(kernel).width for kernel in kernels if kernel and kernel.axes]
        return min(filter(None, widths), default=self.axis.length / self.axis.points**0.5)

    @cached_property
    def levels(self) -> list[Node]:
        """For each layer, an expression that is positive where it is active."""
        return layer_levels(self.model, self.rates)

    @cached_property
    def watched(self) -> list[Node]:
        """The terms that a mesh must resolve beside the variables: operands, sigmoids and the like."""
        nodes = walk(self.rates.values())
        operands = [node.args[0] for node in nodes if node.operator and not node.operator.derivative_order]
        curves = [node for node in nodes if node.op in ("/", "sigmoid", "tanh", "erf", "atan", "input")]
        # A part of a stimulus, such as the x^2 / 2 in a Gaussian, need not come to rest.
        curves = [node for node in curves if "var" in node.ops]
        given = [arg for node in nodes if "var" in node.ops for arg in node.args if "var" not in arg.ops]
        return [node for node in dict.fromkeys(operands + curves + given) if node.axes and node.op != "var"]

    def with_extra(self, **extra: float) -> "SmoothSystem":
        changed = replace(self, extra={**self.extra, **extra})
        # Neither depends on a parameter's value, and both are slow to find.
        changed.__dict__.update(kernel_length=self.kernel_length, watched=self.watched)
        return changed


def has_smooth_rates(model: Model) -> bool:
    """Whether the model is one for this theory, and not for that of step rates: it has no step of a field."""
    try:
        return not steps_in_space(model)
    except SpecError:  # It has no linearisation, which either theory will say.
        return not any(node.op == "H" and "var" in node.ops for node in walk(model.rates.values()))


def read_smooth_system(model: Model, rates: Mapping[str, Node] | None = None) -> SmoothSystem:
    """The model without its inputs that depend on time, or else `NotSmooth`.

    `rates` take the place of the model's own. They may depend on place and time, as a stimulus does.
    """
    if len(model.grid) != 1:
        cause = f"waves of smooth rates are found on one axis, and this model has {len(model.grid) or 'none'}"
        raise NotSmooth(cause, model.spec.place("domain"))
    system = SmoothSystem(model, autonomous(model).rates if rates is None else rates)
    for node in reversed(walk(system.rates.values())):
        if obstacle := _obstacle(system, node, may_vary=rates is not None):
            error = refusal(model, system.rates, node, obstacle)
            raise NotSmooth(error.cause, error.place)
    if not system.period and (scalars := [name for name, axes in model.variables.items() if not axes]):
        cause = (
            f"{scalars[0]} does not vary in space, which has a meaning on a ring but not on the endless line"
        )
        raise NotSmooth(cause, model.spec.equations[scalars[0].rstrip("'")].right.place)
    return system


def _obstacle(system: SmoothSystem, node: Node, may_vary: bool) -> str | None:
    if node.operator is VaryingDelay:
        return NOT_CONSTANT
    if node.operator and not issubclass(node.operator, KNOWN_OPERATORS):
        return "is not the same at every place and time, so no wave travels steadily"
    if node.operator and issubclass(node.operator, Integral) and not system.period:
        return "has no finite meaning on the endless line; make the axis periodic"
    if "var" in node.ops:
        if any(switch.kind is not Break.WRAP for switch in switches_of(node)):
            return "has a kink or a jump; round it off, as log(1 + exp(k * z)) / k does max(z, 0)"
    elif not may_vary and node.op in {*FUNCTIONS, "data", "axis", "input"} and _varies(system, node):
        return (
            "depends on place, so no wave travels steadily; `nfsim analyze spectrum SPEC` treats a state "
            "that rests, and `nfsim analyze entrainment SPEC` a wave that a stimulus carries"
        )
    return None


def _varies(system: SmoothSystem, node: Node) -> bool:
    """Whether a term that the state is combined with depends on place, at these parameters."""
    largest = node in walk(system.rates.values(), lambda term: "var" in term.ops)
    return largest and bool(node.axes) and varies(Evaluator(system.model).on(node))
