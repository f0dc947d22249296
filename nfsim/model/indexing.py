"""Calls of the arrays under `data`: what may be an index, and whether the indices fit the array.

Every index is known before a run begins, so each is checked then, and compiled code need not.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

from nfsim.errors import Place, SpecError
from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, make, walk
from nfsim.model.pointwise import Values
from nfsim.model.printing import show
from nfsim.model.space import Space
from nfsim.model.tables import shape_in_words
from nfsim.spec.sections import Samples

if TYPE_CHECKING:
    from nfsim.model.equations import Equations
    from nfsim.model.model import Model

_CHANGING = frozenset({"var", "time", "gate", "noise", "impulse"})


def array_call(name: str, array: Samples, indices: list[Node], place: Place) -> Node:
    """The node for `name(*indices)`. Dimensions of length 1 may be left out, so n x 1 is a vector too."""
    for index in indices:
        if index.ops & _CHANGING:
            raise SpecError(_why_no_index(name, index), place)
    shape = array.values.shape
    spare = [dimension for dimension, length in enumerate(shape) if length == 1]
    missing = len(shape) - len(indices)
    if not indices or not 0 <= missing <= len(spare):
        wanted = max(len(shape) - len(spare), 1)
        takes = "one index" if wanted == 1 else f"{wanted} indices"
        raise SpecError(f"{name} is {shape_in_words(shape)}, so it takes {takes}, not {len(indices)}", place)
    given = iter(indices)
    return make("data", *(ZERO if d in spare[:missing] else next(given) for d in range(len(shape))), ref=name)


def _why_no_index(name: str, index: Node) -> str:
    return (
        f"{show(index, 60)} cannot be an index of {name}: an index may depend on the parameters, the axes "
        "and n_on. For a function of the time or the state, give a table as 'file', which is interpolated"
    )


def check_indices(model: "Model") -> None:
    """Refuses an array whose size is not that of the axis that indexes it, and an index that it lacks."""
    data = model.spec.data
    if not any(samples.is_array for samples in data.values()):
        return
    in_kernels, elsewhere = _calls(model.structure)
    for call in (*in_kernels, *elsewhere):
        if data[call.ref].is_array:
            _check_size(model, call)
    # A kernel's indices are checked as its weights are computed.
    for call in elsewhere:
        if data[call.ref].is_array:
            _check_values(model, call)


@lru_cache(maxsize=64)
def _calls(equations: "Equations") -> tuple[list[Node], list[Node]]:
    """The calls of `data` in kernels, and those in all that lives on the grid."""
    of_kernels = [part for terms in equations.kernel_terms.values() for part in (terms.weight, terms.delay)]
    on_grid = [*equations.roots(), *equations.initial.values()]
    in_kernels, elsewhere = (
        [node for node in walk(roots) if node.op == "data"] for roots in (of_kernels, on_grid)
    )
    return in_kernels, elsewhere


def _check_size(model: "Model", call: Node) -> None:
    shape = model.spec.data[call.ref].values.shape
    for index, length in zip(call.args, shape, strict=True):
        space = _numbered_space(model, index)
        if space is not None and space.points != length:
            cause = f"{call.ref} is {shape_in_words(shape)}, but {space.name} has {space.points} points"
            spaces = [_numbered_space(model, other) for other in call.args]
            if spaces == [space, space] and shape[0] != shape[1]:
                cause += f": {show(call, 60)} needs a square matrix"
            raise SpecError(cause, model.spec.place(f"data.{call.ref}"))


def _numbered_space(model: "Model", index: Node) -> Space | None:
    """The nodes or the surface that `index` runs over, if it is just `node`, `node_to` or `node_from`."""
    if index.args or index.op in ("number", "param", "over"):
        return None
    name = show(index, 1000)
    spaces = [space for space in model.grid if not isinstance(space, Axis)]
    return next((s for s in spaces if name in (s.name, f"{s.name}_to", f"{s.name}_from")), None)


def _check_values(model: "Model", call: Node) -> None:
    """Reads the array at each point of the grid and each pulse, which refuses an index that it lacks."""
    grid, place = model.grid, model.spec.place(f"data.{call.ref}")

    def leaf(node: Node) -> Values:
        if node.op == "per_pulse":
            return model.per_pulse(node)[1].reshape(-1, *[1] * len(grid))
        if node.op == "axis" and not getattr(grid[node.ref], "follow", None):
            return grid[node.ref].coordinates.reshape(grid.broadcast_shape(node.axes))
        raise SpecError(_why_no_index(call.ref, node), place)

    for dimension, index in enumerate(call.args):
        alone = [index if d == dimension else ZERO for d in range(len(call.args))]
        model.compute(make("data", *alone, ref=call.ref), leaf)
