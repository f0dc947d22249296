"""A kernel whose weight and delay depend on the receiving point, the sending point and their offset."""

from dataclasses import dataclass, field

from nfsim.errors import Place
from nfsim.model.distribution import Distribution
from nfsim.model.formula import Formula
from nfsim.model.nodes import Node, make
from nfsim.model.space import Space

#: What follows an axis's name in that of the receiving position, and of the sending one.
TO, FROM = "_to", "_from"


def end_of(axis: str, end: str) -> Node:
    """The position `x_to` or `x_from`. Like the offset, it is an `axis` node that varies along x."""
    return make("axis", ref=axis + end, axes=[axis])


@dataclass(frozen=True)
class TwoPointKernel:
    """The w and d of conv(w, f)(x, t) = mean of ∫ w(x, y) f(y, t - d(x, y)) dy. Over nodes, ∫ is a sum.

    The formulas take each of `along` by three names: `x_to` is x, `x_from` is y, and `x` is the offset, or on
    a surface the distance. Any other of `axes` is a plain coordinate, on which both ends agree.
    """

    name: str = field(compare=False)
    #: All those on which it depends or acts, in the grid's order.
    axes: tuple[Space, ...]
    along: tuple[str, ...]
    weight_formula: Formula
    delay_formula: Formula
    over: tuple[Distribution, ...] = ()
    normalize: bool = False
    periodize: bool = False
    sampled: bool = False
    place: Place = field(default=Place(), compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)
