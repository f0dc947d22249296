"""The arguments of a call that acts on a field, and the checks that such calls share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nfsim.errors import Place, SpecError
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import Node


@dataclass(frozen=True)
class Arguments:
    """`name(operand, *others)`, or `name(kernel, operand)`, as it stands at `place` in a spec."""

    name: str
    operand: Node
    others: tuple[Node, ...]
    #: The spec's axes, in the grid's order.
    domain: tuple[str, ...]
    place: Place
    kernel: str | None = None
    #: For each of the spec's kernels, the axes that it acts along.
    axes_of_kernels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The axes through whose ends a flux can pass: open ones, and windows that follow a track.
    unwalled: frozenset[str] = frozenset()
    #: The axes of separate nodes.
    node_axes: frozenset[str] = frozenset()
    surfaces: frozenset[str] = frozenset()

    @property
    def continua(self) -> tuple[str, ...]:
        """The axes along which a derivative has a meaning: all but those of nodes."""
        self.require_domain()
        return tuple(axis for axis in self.domain if axis not in self.node_axes) or self.domain

    @property
    def kernel_axes(self) -> tuple[str, ...]:
        return self.axes_of_kernels[self.kernel] if self.kernel else ()

    @property
    def operand_axes(self) -> tuple[str, ...]:
        """The axes along which the operand varies, in the grid's order."""
        return tuple(axis for axis in self.domain if axis in self.operand.axes)

    def require_domain(self, hint: str = "") -> None:
        if not self.domain:
            raise SpecError(f"{self.name}() needs a `domain` with an axis{hint}", self.place)

    def constants(self) -> tuple[Node, ...]:
        """The arguments that follow the operand, which must depend on the parameters alone."""
        what = f"after its first argument, {self.name}() takes expressions of the parameters, and"
        return tuple(require(arg, CONSTANT, what, self.place) for arg in self.others)

    def named_axes(self) -> tuple[str, ...]:
        """The axes that follow the operand, in the grid's order. There may be none."""
        self.require_domain()
        if any(arg.op != "axis" for arg in self.others):
            cause = f"after its first argument, {self.name}() takes an axis: {', '.join(self.domain)}"
            raise SpecError(cause, self.place)
        return tuple(axis for axis in self.domain if any(arg.ref == axis for arg in self.others))

    def one_axis(self, may_be_named: bool = True) -> str:
        """The axis that is named, or else the only one that the operand or the domain has."""
        own = tuple(axis for axis in self.operand_axes if axis not in self.node_axes | self.surfaces)
        choices = self.named_axes() or own or self.operand_axes or self.continua
        if nodes := self.node_axes.intersection(choices):
            cause = f"{self.name}() works along a line, but {min(nodes)} is an axis of nodes"
            raise SpecError(cause, self.place)
        if surface := min(self.surfaces.intersection(choices), default=None):
            cause = f"{self.name}() works along a line, but {surface} is a surface"
            if self.name == "grad":
                raise SpecError(f"{cause}, on which the one derivative is laplacian()", self.place)
            raise SpecError(
                f"{cause}; for a position take integral({surface}_x * e) / integral(e)", self.place
            )
        if len(choices) == 1:
            return choices[0]
        if may_be_named:
            remedy = f"name it, as in {self.name}(e, {choices[0]})"
        else:
            remedy = f"reduce the others first, as in {self.name}(mean(e, {choices[1]}))"
        raise SpecError(f"{self.name}() works along one axis: {remedy}", self.place)
