"""Reading an analysis's options, which come as text from a command, or as YAML or Python values."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from nfsim.errors import Place, UsageError
from nfsim.model import build
from nfsim.spec import Spec, parse
from nfsim.text import suggest
from nfsim.theory.continuation import Span

Options = Mapping[str, Any]


def number(spec: Spec, value: Any, option: str) -> float:
    """A number, or an expression of the parameters."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise UsageError(f"--{option} takes a number, not {value!r}")
    try:
        found = float(value)
    except ValueError:
        found = float(build(spec).number(parse(str(value), Place(key=f"--{option}"))))
    if math.isnan(found):
        raise UsageError(f"--{option} takes a number, not {value!r}")
    return found


def whole(spec: Spec, value: Any, option: str, least: int = 1) -> int:
    found = number(spec, value, option)
    if not (found >= least and found % 1 == 0):
        raise UsageError(f"--{option} takes a whole number, {least} or more, not {value!r}")
    return int(found)


def interval(spec: Spec, value: Any, option: str) -> tuple[float, float]:
    """`LO:HI` or `[LO, HI]`, finite and ascending."""
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Sequence) or len(ends) != 2 or any(str(end).strip() == "" for end in ends):
        raise UsageError(f"--{option} takes a range LO:HI, not {value!r}")
    lo, hi = (number(spec, end, option) for end in ends)
    if not -math.inf < lo < hi < math.inf:
        raise UsageError(f"--{option} needs finite ends with LO below HI, not {lo:g}:{hi:g}")
    return lo, hi


def span(spec: Spec, value: Any, option: str) -> Span:
    """`NAME=LO:HI`, `{NAME: [LO, HI]}` or `[NAME, LO, HI]`, where NAME is a parameter."""
    ends: Any
    if isinstance(value, str) and "=" in value:
        name, _, ends = (part.strip() for part in value.partition("="))
    elif isinstance(value, Mapping) and len(value) == 1:
        ((name, ends),) = value.items()
    elif isinstance(value, list | tuple) and len(value) == 3 and isinstance(value[0], str):
        name, ends = value[0], value[1:]
    else:
        raise UsageError(f"--{option} takes NAME=LO:HI, as in --{option} tau=0:10, not {value!r}")
    name = name.removeprefix("params.")
    if name not in spec.params:
        raise UsageError(f"--{option}: {name!r} is not a parameter{suggest(name, spec.params)}")
    return Span(name, *interval(spec, ends, option))


def values(spec: Spec, value: Any, option: str) -> tuple[float, ...]:
    """`LO:HI:COUNT`, `A,B,C`, a list, or `{from, to, count, log}`."""
    from nfsim.sweeps import parse_grid, series

    if isinstance(value, str):
        return parse_grid(f"{option}={value}", lambda text: number(spec, text, option))[1]
    if isinstance(value, Mapping):
        if not {"from", "to", "count"} <= value.keys() <= {"from", "to", "count", "log"}:
            raise UsageError(f"{option}: a series has the keys from, to and count, and perhaps log")
        first, last, count = (number(spec, value[key], option) for key in ("from", "to", "count"))
        return series(first, last, count, log=bool(value.get("log")))
    listed = tuple(number(spec, item, option) for item in ([value] if isinstance(value, Real) else value))
    if not listed:
        raise UsageError(f"{option}: the list of values is empty")
    return listed


def grid_of(spec: Spec, value: Any) -> dict[str, tuple[float, ...]]:
    """The option `grid`: a mapping as in `sweep.grid`, or one or more texts as for --grid."""
    from nfsim.sweeps import parse_grid

    if isinstance(value, Mapping):
        return {name: values(spec, entry, name) for name, entry in value.items()}
    grid: dict[str, tuple[float, ...]] = {}
    for text in [value] if isinstance(value, str) else value or ():
        name, listed = parse_grid(str(text), lambda piece: number(spec, piece, "grid"))
        if name in grid:
            raise UsageError(f"--grid gives {name!r} twice")
        grid[name] = listed
    return grid


def switch(options: Options, name: str, default: bool) -> bool:
    if not isinstance(value := options.get(name, default), bool):
        raise UsageError(f"the option {name} is true or false, not {value!r}")
    return value


def finite(spec: Spec, options: Options, name: str) -> float | None:
    if name not in options:
        return None
    if not math.isfinite(value := number(spec, options[name], name)):
        raise UsageError(f"--{name} takes a finite number, not {value:g}")
    return value


def positive(spec: Spec, options: Options, name: str, default: float) -> float:
    value = finite(spec, options, name)
    if value is not None and value <= 0:
        raise UsageError(f"--{name} takes a positive number, not {value:g}")
    return default if value is None else value


def workers_of(spec: Spec, options: Options) -> int | None:
    return whole(spec, options["workers"], "workers") if "workers" in options else None
