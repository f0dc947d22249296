"""The option --window: where each variable of a uniform state is sought."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nfsim.analyze.shared.options import Numeric, Option, read_interval
from nfsim.errors import UsageError
from nfsim.text import suggest

if TYPE_CHECKING:
    from nfsim.spec import Spec
    from nfsim.theory.uniform.window import StateWindow

Range = str | Sequence[Numeric]

#: A comma that is not within brackets, as that of `max(a, b)` is.
_BETWEEN_RANGES = re.compile(r",(?![^()]*\))")
_NAMED = re.compile(r"\s*(\w+'?)\s*=(?!=)(.*)")


class VariableRanges(Option[Range | Mapping[str, Range], "StateWindow"]):
    """`LO:HI` for all variables, `NAME=LO:HI` for one, several with commas between, or `{NAME: [LO, HI]}`."""

    flag_type = list[str]

    def __init__(self, help: str) -> None:
        super().__init__("[NAME=]LO:HI", help, default=None)  # type: ignore[arg-type]

    def from_command(self, value: list[str]) -> str:
        return ",".join(value)

    def when_not_given(self) -> StateWindow:
        from nfsim.theory.uniform.window import StateWindow

        return StateWindow()

    def read(self, value: Any, spec: Spec) -> StateWindow:
        from nfsim.theory.uniform.window import StateWindow

        names = [name + "'" * order for name, one in spec.equations.items() for order in range(one.order)]
        ranges = {key: read_interval(ends, spec, self.flag) for key, ends in _by_name(value).items()}
        common = ranges.pop(None, None)
        for name in ranges:
            if name not in names:
                raise UsageError(f"{self.flag}: {name!r} is not a variable{suggest(str(name), names)}")
        chosen = {name: ends for name in names if (ends := ranges.get(name, common))}
        own = spec.units.own_value
        return StateWindow({name: (own(name, lo), own(name, hi)) for name, (lo, hi) in chosen.items()})


def _by_name(value: Any) -> dict[str | None, Any]:
    """The ranges as they were given. None stands for every variable that is not named."""
    if isinstance(value, Mapping):
        return {str(name): ends for name, ends in value.items()}
    if isinstance(value, str):
        pieces = _BETWEEN_RANGES.split(value)
    elif isinstance(value, Sequence) and value and all(":" in str(piece) for piece in value):
        pieces = [str(piece) for piece in value]
    else:
        return {None: value}
    ranges: dict[str | None, Any] = {}
    for piece in pieces:
        if named := _NAMED.fullmatch(piece):
            ranges[named[1]] = named[2]
        else:
            ranges[None] = piece
    return ranges
