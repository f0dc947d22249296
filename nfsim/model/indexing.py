"""Calls of the arrays under `data`: what may be an index, and whether the indices fit the array.

Every index is known before a run begins, so each is checked then, and compiled code need not.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.labels import Labels, misplaced
from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, make, walk
from nfsim.model.pointwise import Values
from nfsim.model.printing import show
from nfsim.model.space import Space
from nfsim.model.tables import shape_in_words
from nfsim.spec.sections import Samples, Spec
from nfsim.text import clipped

if TYPE_CHECKING:
    from nfsim.model.equations import Equations
    from nfsim.model.model import Model

_CHANGING = frozenset({"var", "time", "gate", "noise", "impulse"})
#: The words by which a matrix's heading says which end of an edge its rows are.
_ENDS = {
    "from": {"from", "source", "sources", "sender", "senders", "pre", "presynaptic"},
    "to": {"to", "target", "targets", "receiver", "receivers", "post", "postsynaptic"},
}
_NOUNS = frozenset({"node", "region", "roi", "area", "id", "index", "name", "label"})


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
        cause = f"{name} is {shape_in_words(shape)}, so it takes {takes}, not {len(indices)}"
        if len(indices) == 1 and shape[1:] == (2,):
            cause += "; if it is a file of one column with decimal commas, say 'decimal: comma'"
        raise SpecError(cause, place)
    given = iter(indices)
    return make("data", *(ZERO if d in spare[:missing] else next(given) for d in range(len(shape))), ref=name)


def _why_no_index(name: str, index: Node) -> str:
    return (
        f"{show(index, 60)} cannot be an index of {name}: an index may depend on the parameters, the axes "
        "and n_on. For a function of the time or the state, give a table as 'file', which is interpolated"
    )


def check_indices(model: "Model") -> None:
    """Refuses an array whose size or labels do not fit its axis, and an index that it lacks."""
    data = model.spec.data
    if not any(samples.is_array for samples in data.values()):
        return
    in_kernels, elsewhere = _calls(model.structure)
    for call in (*in_kernels, *elsewhere):
        if data[call.ref].is_array:
            _check_size(model, call)
    _check_headings(model)
    _check_directions(model, in_kernels)
    for space in model.grid:
        earlier: dict[str, Labels] = {}
        for name, what, labels in _labelled_along(model, space):
            _check_order(what, labels, earlier, space, model.spec.place(f"data.{name}"))
            earlier[what] = labels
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
            elif model.spec.data[call.ref].may_have_heading and length == space.points + 1:
                cause += "; if its first line, 0, is a heading, say 'labels: columns'"
            raise SpecError(cause, model.spec.place(f"data.{call.ref}"))


def _numbered_dimensions(model: "Model") -> Iterator[tuple[str, int, Space]]:
    """Each array's name and dimension that runs over the nodes or a surface, with that space."""
    for call in itertools.chain(*_calls(model.structure)):
        for dimension, index in enumerate(call.args):
            if model.spec.data[call.ref].is_array and (space := _numbered_space(model, index)) is not None:
                yield call.ref, dimension, space


def _check_headings(model: "Model") -> None:
    """A 0 on top of a column may be pandas' heading. It is a value if the column's use bears that out."""
    counts = {len(one.pulses.onsets) for one in model.inputs.values() if one.pulses}
    for name, array in model.spec.data.items():
        if not array.may_have_heading:
            continue
        if name in _listed_as_onsets(model.spec):
            is_value = bool((np.diff(array.values.ravel()) > 0).all())  # Most experiments do begin at 0.
        else:
            is_value = array.values.size in counts or name in (
                one for one, _, _ in _numbered_dimensions(model)
            )
        if not is_value:
            raise SpecError(
                "the 0 on the first line may be a value, or the heading that pandas gives a column; say "
                "'labels: none' to read it, or 'labels: columns' to leave it out",
                model.spec.place(f"data.{name}"),
            )


def _listed_as_onsets(spec: Spec) -> set[str]:
    return {entry.text for one in spec.inputs.values() if one.pulses for entry in one.pulses.times or ()}


def heading_notes(spec: Spec) -> list[str]:
    """Nothing shows for certain that a list of onsets has no heading."""
    return [
        f"the 0 on the first line of {name} is read as an onset; if it is a heading, say 'labels: columns'"
        for name, array in spec.data.items()
        if array.may_have_heading and name in _listed_as_onsets(spec)
    ]


def _end_named_by(heading: str) -> str | None:
    """The end that the rows are, by `source_region` or `from/to`. `weights from DTI` names none."""
    words = [word for word in re.findall("[a-z]+", heading.lower()) if word not in _NOUNS]
    ends = [next((end for end, known in _ENDS.items() if word in known), None) for word in words]
    return ends[0] if ends and all(ends) else None


def _check_directions(model: "Model", calls: list[Node]) -> None:
    """Refuses a matrix whose heading names one end of its edges, if kernels read only the other there."""
    for name, array in model.spec.data.items():
        heading = array.names[0] if array.names else array.row_heading
        said = _end_named_by(heading)
        if said is None or not array.is_array or array.values.ndim != 2 or 1 in array.values.shape:
            continue
        own = [call for call in calls if call.ref == name and _numbered_space(model, call.args[0])]
        opposite = "_to" if said == "from" else "_from"
        if own and all(show(call.args[0], 1000).endswith(opposite) for call in own):
            rows, columns = (show(index, 60) for index in own[0].args)
            raise SpecError(
                f"the rows of {name} are headed {clipped(heading)!r}, but {show(own[0], 60)} takes them "
                f"for the other end of each edge; write {name}({columns}, {rows}), or change that heading",
                model.spec.place(f"data.{name}"),
            )


def _labelled_along(model: "Model", space: Space) -> Iterator[tuple[str, str, Labels]]:
    """For each labelled dimension that runs over `space`: the array, the dimension in words, the labels."""
    if not any(any(array.labels) for array in model.spec.data.values()):
        return
    for name, dimension, other in _numbered_dimensions(model):
        labels = model.spec.data[name].labels
        if other.name == space.name and labels and labels[dimension]:
            part = ("the rows", "the columns")[dimension] if dimension < 2 else f"dimension {dimension + 1}"
            yield name, f"{part} of {name}", labels[dimension]


def check_order_as_in_data(model: "Model", space: Space, labels: Labels) -> None:
    """Refuses the labels of a state along `space`, if the arrays under `data` list them in another order."""
    others = {what: known for _, what, known in _labelled_along(model, space)}
    _check_order("this array", labels, others, space, None)


def _check_order(
    what: str, labels: Labels, others: Mapping[str, Labels], space: Space, place: Place | None
) -> None:
    for other, known in others.items():
        if found := misplaced(labels, known):
            label, here, there = found
            raise SpecError(
                f"{clipped(label)!r} is {space.name} {here} in {what}, but {space.name} {there} in {other}. "
                "Labels do not reorder an array: sort them alike",
                place,
            )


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
