"""Tells the measures that are series from those that are numbers, and refuses what mixes them wrongly.

A term of a measure is one of three things: a number; a *curve*, which changes in time, as a track does; or a
*series* of numbers. A function of a curve gives a number, or a series if its times are one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from nfsim.errors import Place, SpecError
from nfsim.model.language import MEASURES, OF_SERIES, SERIES, window_of
from nfsim.model.nodes import Node, walk
from nfsim.model.printing import show


class MeasureShape(Enum):
    NUMBER = auto()
    CURVE = auto()
    SERIES = auto()


@dataclass(frozen=True)
class Coordinate:
    """What a series lies over, as a spectrum lies over `f`. Calls with the same window share it."""

    name: str
    window: tuple[Node, ...]


@dataclass(frozen=True)
class Kind:
    shape: MeasureShape
    #: None for a series whose values are only numbered.
    coordinate: Coordinate | None = None


NUMBER, CURVE, NUMBERED_SERIES = (
    Kind(MeasureShape.NUMBER),
    Kind(MeasureShape.CURVE),
    Kind(MeasureShape.SERIES),
)
#: The ops that change in time.
_CURVES = ("track", "time", "latch")


def kinds_in(root: Node, earlier: Mapping[str, Kind], place: Place) -> dict[Node, Kind]:
    """The kind of each term of one measure. `earlier` has those of the measures above it."""
    kinds: dict[Node, Kind] = {}
    for node in walk(root):
        if node.op == "measure":
            kinds[node] = earlier[node.ref]
        elif node.op in MEASURES:
            kinds[node] = _of_call(node, kinds, place)
        else:
            kinds[node] = _joined(node, node.args, kinds, place)
            if node.op in _CURVES:
                _refuse_series(node, node.args, kinds, place)
                kinds[node] = CURVE
    _refuse_curves((root,), kinds, place)
    return kinds


def _of_call(call: Node, kinds: Mapping[Node, Kind], place: Place) -> Kind:
    subject, others = call.args[0], call.args[1:]
    _refuse_curves(others, kinds, place)
    if kinds[subject].shape is MeasureShape.SERIES and call.op in OF_SERIES:
        if others:
            cause = f"{call.op}() of a series takes no window: give it to the function that makes the series"
            raise SpecError(f"{cause}, as in {call.op}(durations(p > 0, 10, 50))", place)
        return NUMBERED_SERIES if call.op == "intervals" else NUMBER
    if OF_SERIES.get(call.op) is False:
        text = show(subject, 60)
        hint = f"; to count events, write count(times({text}))" if call.op == "count" else ""
        cause = f"{call.op}() takes a series, such as durations(p > 0), and {text} is none"
        raise SpecError(cause + hint, place)
    _refuse_series(call, (subject,), kinds, place)
    if call.op in SERIES:
        _refuse_series(call, others, kinds, place)
        name = SERIES[call.op]
        return Kind(MeasureShape.SERIES, Coordinate(name, window_of(call)) if name else None)
    return _joined(call, others, kinds, place)


def _joined(node: Node, args: tuple[Node, ...], kinds: Mapping[Node, Kind], place: Place) -> Kind:
    """The kind of what is computed from `args` value by value."""
    unlike = {kinds[arg]: arg for arg in args if kinds[arg] != NUMBER}
    if len(unlike) < 2:
        return next(iter(unlike), NUMBER)
    if CURVE in unlike:
        curve = show(unlike.pop(CURVE), 60)
        series = show(next(iter(unlike.values())), 60)
        cause = f"{curve} changes in time, and {series} is a series"
        raise SpecError(f"{cause}; read the one at given times, as in value({curve}, onsets(I))", place)
    first, second, *_ = (show(arg, 60) for arg in unlike.values())
    cause = f"in {show(node, 60)}, the values of {first} and {second} cannot be paired"
    raise SpecError(f"{cause}: two spectra need the same window, and a spectrum pairs with no events", place)


def _refuse_series(node: Node, args: tuple[Node, ...], kinds: Mapping[Node, Kind], place: Place) -> None:
    for arg in args:
        if kinds[arg].shape is MeasureShape.SERIES:
            cause = f"{node.op}() cannot take the series {show(arg, 60)} there"
            raise SpecError(f"{cause}; the functions of a series are {', '.join(OF_SERIES)}", place)


def _refuse_curves(args: tuple[Node, ...], kinds: Mapping[Node, Kind], place: Place) -> None:
    for arg in args:
        if kinds[arg] == CURVE:
            terms = walk(arg, lambda node: node.op not in (*MEASURES, *_CURVES))
            text = show(next(node for node in terms if node.op in _CURVES))
            raise SpecError(f"{text} changes in time; take one number from it, as in final({text})", place)


def series_dimensions(kinds: Mapping[str, Kind], taken: set[str]) -> dict[str, str]:
    """The name of the dimension of each measure that is a series, apart from the names that are `taken`.

    It is `<measure>_index`, or that of its coordinate: `f` if that is free, and else `<measure>_f`.
    """
    taken, dimensions = set(taken), {}
    shared: dict[Coordinate | str, str] = {}
    for name, kind in kinds.items():
        if kind.shape is not MeasureShape.SERIES:
            continue
        key = kind.coordinate or name
        if key not in shared:
            wanted = kind.coordinate.name if kind.coordinate else f"{name}_index"
            if kind.coordinate and wanted in taken:
                wanted = f"{name}_{wanted}"
            while wanted in taken:
                wanted += "_"
            shared[key] = wanted
            taken.add(wanted)
        dimensions[name] = shared[key]
    return dimensions
