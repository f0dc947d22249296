"""Source code for the pointwise loops of a model. No name or number of the user's appears in it."""

import re
from collections.abc import Sequence

from nfsim.model import Node
from nfsim.model.pointwise import FUNCTIONS

_HEAD = """\
import math

from nfsim.engine.routines.elementary import *
from nfsim.engine.routines.loops import PointwiseLoop


def loops(job: PointwiseLoop) -> None:
    part, target, numbers, fields, shape = job.part, job.target, job.numbers, job.fields, job.shape
"""


def _index(own: frozenset[str], axes: Sequence[str]) -> str:
    """Where a field on the axes `own` is read, inside the nested loops over `axes`."""
    index = ""
    for depth, name in enumerate(axes):
        if name in own:
            index = f"({index}) * n{depth} + i{depth}" if index else f"i{depth}"
    return index


def write_loop(
    root: Node, inner: Sequence[Node], fields: Sequence[Node], axes: Sequence[str]
) -> tuple[str, list[Node]]:
    """The lines that store `root` over `axes`, and the constants that they read from `numbers`.

    `inner` are the nodes to compute, in order; `fields` those that are in memory; all else is a constant.
    Each use of a constant has a place of its own, so that the code is the same whichever happen to be equal.
    """
    flat = all(node.axes in (frozenset(), frozenset(axes)) for node in fields)
    before: list[str] = []
    inside: list[str] = []
    names: dict[Node, str] = {}
    numbers: list[Node] = []

    def index_of(own: frozenset[str]) -> str:
        if not own:
            return "0"
        return "i" if flat else _index(own, axes)

    def name_of(node: Node) -> str:
        if node in names:
            return names[node]
        before.append(f"c{len(numbers)} = numbers[{len(numbers)}]")
        numbers.append(node)
        return f"c{len(numbers) - 1}"

    for place, node in enumerate(fields):
        names[node] = f"a{place}"
        if node.axes:
            before.append(f"p{place} = fields[{place}]")
            inside.append(f"a{place} = p{place}[{index_of(node.axes)}]")
        else:
            before.append(f"a{place} = fields[{place}][0]")
    for count, node in enumerate(inner):
        code = FUNCTIONS[node.op].code
        assert code is not None
        line = f"v{count} = {code.format(*map(name_of, node.args))}"
        if node.axes:
            inside.append(line)
        else:
            before.append(line)
        names[node] = f"v{count}"
    inside.append(f"target[{index_of(frozenset(axes))}] = {name_of(root)}")
    if flat:
        heads = ["for i in range(shape[0]):"] if axes else []
    else:
        before += [f"n{depth} = shape[{depth + 1}]" for depth in range(len(axes))]
        heads = [f"for i{depth} in range(n{depth}):" for depth in range(len(axes))]
    lines = before + ["    " * depth + head for depth, head in enumerate(heads)]
    return "\n".join(lines + ["    " * len(heads) + line for line in inside]), numbers


def write_module(loops: Sequence[str]) -> str:
    """One function for all the loops: numba's cost for each function is more than that for a loop."""
    text = _HEAD
    for part, loop in enumerate(loops):
        # Names that no other loop assigns spare numba its renaming pass.
        own = re.sub(r"\b([acinpv]\d*)\b", rf"\1_{part}", loop)
        text += f"    if part == {part}:\n" + "".join(f"        {line}\n" for line in own.splitlines())
        text += "        return\n"
    return text
