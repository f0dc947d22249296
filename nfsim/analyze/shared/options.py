"""The kinds of option that an analysis can have, and how each is read.

An option is declared once, in a class:

    count: Whole[int] = Whole("N", "How many eigenvalues to seek.", default=10)
    floor: Scalar[float | None] = Scalar("GROWTH", "Seek none further left.", default=None)

In brackets stands the type that `self.count` has in the analysis's code. The user's value, which is text from
a command or a value from YAML or Python, is kept as given, and is read each time the attribute is. So an
expression such as `theta / 2` follows the parameters from one point of a grid to the next.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
    overload,
)

from nfsim.errors import Place, UsageError
from nfsim.text import suggest

if TYPE_CHECKING:
    from nfsim.progress import Report
    from nfsim.spec import Spec
    from nfsim.spec.units import Dimension
    from nfsim.sweeps.stages import Stages
    from nfsim.theory.continuation import Span

#: What a user may give for an option, and what the analysis gets.
Given = TypeVar("Given")
Value = TypeVar("Value")

#: A number, or an expression of the parameters.
Numeric = float | str


@dataclass_transform(kw_only_default=True, eq_default=False)
class Options:
    """A class whose attributes are options. The decorator makes type checkers take them for keywords."""

    #: The options that the user gave, as they were given.
    given: Mapping[str, Any]
    #: The spec in whose parameters expressions are evaluated: on a grid, that of the point at hand.
    spec: Spec
    #: Moves the progress bar. None at the points of a grid, which are what the bar then counts.
    report: Report | None
    #: Where `kept` journals the stages of the point at hand. None if nothing is kept.
    stages: Stages | None = None

    def __init__(self, **given: Any) -> None:
        self.given = given

    def at(self, spec: Spec, report: Report | None = None) -> Self:
        """The same options, for this spec."""
        bound = copy.copy(self)
        bound.spec, bound.report = spec, report
        return bound

    def kept(self, name: str, compute: Callable[[], Any]) -> Any:
        """`compute()`, or what it gave at this point before the command was stopped.

        For the costly stages of a long `find`. `name` must tell one from all the others, and the value is
        anything that JSON holds, so a tuple may come back as a list.
        """
        return compute() if self.stages is None else self.stages.kept(name, compute)

    @classmethod
    def declared(cls) -> dict[str, Option[Any, Any]]:
        """The options by name: the class's own, then those of each class that it is made from."""
        options: dict[str, Option[Any, Any]] = {}
        for base in cls.__mro__:
            for name, attribute in vars(base).items():
                if isinstance(attribute, Option):
                    options.setdefault(name, attribute)
        return options


class Option(Generic[Given, Value]):
    """One option. A new kind derives from `Option[what a user may give, Value]`, and defines `read`.

    `metavar` stands for the value in the command's help. `help` is a sentence or two, to which the default is
    added unless it is None. An option with a `dimension` is read in the units that its spec carries.
    """

    #: The annotation of the Python keyword: the `Given` of the kind's declaration.
    accepts: ClassVar[Any]
    #: What the command makes of its text before `read` sees it. A result's identity digests the options in
    #: this form, so it must not change once an option is released.
    flag_type: Any = str

    def __init__(
        self, metavar: str, help: str, *, default: Value, dimension: Dimension | None = None
    ) -> None:
        self.metavar, self.help, self.default, self.dimension = metavar, help, default, dimension

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in vars(cls).get("__orig_bases__", ()):
            if get_origin(base) is Option:
                cls.accepts = get_args(base)[0]

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.flag = name, "--" + name.replace("_", "-")

    @overload
    def __get__(self, options: None, owner: type) -> Self: ...
    @overload
    def __get__(self, options: Options, owner: type) -> Value: ...
    def __get__(self, options: Options | None, owner: type) -> Any:
        if options is None:
            return self
        if self.name not in options.given:
            return self.when_not_given()
        value = self.read(options.given[self.name], options.spec)
        if self.dimension is None:
            return value
        unit = options.spec.units.of(self.dimension)
        return tuple(one / unit for one in value) if isinstance(value, tuple) else value / unit

    def __set__(self, options: Options, value: Given | None) -> None:
        """Type checkers take the type of the Python keyword from here."""
        raise AttributeError(f"the option {self.name} is the user's to set")

    def read(self, value: Any, spec: Spec) -> Any:
        """The `Value` that a user's value stands for, or a UsageError that names the flag."""
        raise NotImplementedError

    def when_not_given(self) -> Value:
        return self.default

    def from_command(self, value: Any) -> Any:
        """What counts as given, when the command has made this `flag_type` of its text."""
        return value

    def description(self) -> str:
        if self.default is None:
            return self.help
        return f"{self.help} Default: {self.as_text(self.default)}."

    def as_text(self, value: Any) -> str:
        """A value as it would be typed."""
        return str(value)


class Scalar(Option[Numeric, Value]):
    """A number, or an expression of the parameters. It is finite unless `may_be_infinite`."""

    def __init__(
        self,
        metavar: str,
        help: str,
        *,
        default: Value,
        positive: bool = False,
        may_be_infinite: bool = False,
        flag_type: type = str,
        dimension: Dimension | None = None,
    ) -> None:
        super().__init__(metavar, help, default=default, dimension=dimension)
        self.positive, self.may_be_infinite, self.flag_type = positive, may_be_infinite, flag_type

    def read(self, value: Any, spec: Spec) -> float:
        number = _number(value, spec, self.flag)
        if math.isinf(number) and not self.may_be_infinite:
            raise UsageError(f"{self.flag} takes a finite number, not {number:g}")
        if self.positive and number <= 0:
            raise UsageError(f"{self.flag} takes a positive number, not {number:g}")
        return number

    def as_text(self, value: float) -> str:
        return f"{value:g}"


class Whole(Option[int | str, Value]):
    """A whole number from `least` to `most`."""

    flag_type = int

    def __init__(
        self, metavar: str, help: str, *, default: Value, least: int = 1, most: float = math.inf
    ) -> None:
        super().__init__(metavar, help, default=default)
        self.least, self.most = least, most

    def read(self, value: Any, spec: Spec) -> int:
        number = _number(value, spec, self.flag)
        if not (number >= self.least and number % 1 == 0):
            raise UsageError(f"{self.flag} takes a whole number, {self.least} or more, not {value!r}")
        if number > self.most:
            raise UsageError(f"{self.flag} takes at most {self.most}, not {int(number)}")
        return int(number)


class Flag(Option[bool, bool]):
    """On or off. One that is on by default, or `has_opposite`, has the flag --no-NAME as well."""

    flag_type = bool

    def __init__(self, help: str, *, default: bool = False, has_opposite: bool = False) -> None:
        super().__init__("", help, default=default)
        self.has_opposite = has_opposite or default

    def read(self, value: Any, spec: Spec) -> bool:
        if not isinstance(value, bool):
            raise UsageError(f"the option {self.name} is true or false, not {value!r}")
        return value

    def description(self) -> str:
        return f"{self.help} Default: yes." if self.default else self.help


class Identifier(Option[str, Value]):
    """The name of something in the spec, which the analysis looks up itself."""

    def read(self, value: Any, spec: Spec) -> str:
        return str(value)


class Choice(Option[str, Value]):
    """One of some words."""

    #: The start of the message that refuses another word.
    refusal = "{flag} takes {words}"

    def __init__(self, words: Sequence[str], help: str, *, default: Value) -> None:
        super().__init__("|".join(words), help, default=default)
        self.words = words

    def read(self, value: Any, spec: Spec) -> str:
        if value not in self.words:
            raise _not_among(self.words, value, self.flag, self.refusal)
        return value


class Choices(Option[str | Iterable[str], Value]):
    """Any of some words: `A,B` or a list."""

    def __init__(self, metavar: str, words: Sequence[str], help: str, *, default: Value) -> None:
        super().__init__(metavar, help, default=default)
        self.words = words

    def read(self, value: Any, spec: Spec) -> tuple[str, ...]:
        listed = value.split(",") if isinstance(value, str) else value
        chosen = tuple(str(word).strip() for word in listed)
        for word in chosen:
            if word not in self.words:
                raise _not_among(self.words, word, self.flag, Choice.refusal)
        return chosen

    def as_text(self, value: Sequence[str]) -> str:
        return ",".join(value)


class Interval(Option[str | Sequence[Numeric], Value]):
    """`LO:HI` or `[LO, HI]`, finite and ascending."""

    def __init__(self, help: str, *, default: Value, dimension: Dimension | None = None) -> None:
        super().__init__("LO:HI", help, default=default, dimension=dimension)

    def read(self, value: Any, spec: Spec) -> tuple[float, float]:
        return read_interval(value, spec, self.flag)

    def as_text(self, value: tuple[float, float]) -> str:
        return f"{value[0]:g}:{value[1]:g}"


class ParameterRange(Option[str | Mapping[str, str | Sequence[Numeric]] | Sequence[Numeric], "Span | None"]):
    """A parameter and its range: `NAME=LO:HI`, `{NAME: [LO, HI]}` or `[NAME, LO, HI]`."""

    def __init__(self, metavar: str, help: str) -> None:
        super().__init__(metavar, help, default=None)

    def read(self, value: Any, spec: Spec) -> Span:
        from nfsim.theory.continuation import Span

        ends: Any
        if isinstance(value, str) and "=" in value:
            name, _, ends = (part.strip() for part in value.partition("="))
        elif isinstance(value, Mapping) and len(value) == 1:
            ((name, ends),) = value.items()
        elif isinstance(value, list | tuple) and len(value) == 3 and isinstance(value[0], str):
            name, ends = value[0], value[1:]
        else:
            raise UsageError(f"{self.flag} takes NAME=LO:HI, as in {self.flag} tau=0:10, not {value!r}")
        name = name.removeprefix("params.")
        if name not in spec.params:
            raise UsageError(f"{self.flag}: {name!r} is not a parameter{suggest(name, spec.params)}")
        return Span(name, *read_interval(ends, spec, self.flag))


class Values(Option[Numeric | Iterable[Numeric] | Mapping[str, Numeric], Value]):
    """Several numbers: `LO:HI:COUNT`, `A,B,C`, a list, or `{from, to, count, log}`."""

    def read(self, value: Any, spec: Spec) -> tuple[float, ...]:
        return _values(value, spec, self.name)

    def as_text(self, value: Sequence[float]) -> str:
        return ",".join(f"{number:g}" for number in value)


class ParameterGrid(Option[str | Sequence[str] | Mapping[str, Any], Mapping[str, tuple[float, ...]]]):
    """The values of some parameters: a mapping as in `sweep.grid`, or one or more texts `NAME=VALUES`."""

    flag_type = list[str]

    def __init__(self, metavar: str, help: str) -> None:
        super().__init__(metavar, help, default={})

    def read(self, value: Any, spec: Spec) -> dict[str, tuple[float, ...]]:
        from nfsim.sweeps import parse_grid

        if isinstance(value, Mapping):
            return {name: _values(entry, spec, name) for name, entry in value.items()}
        texts = [value] if isinstance(value, str) else value or ()
        grid: dict[str, tuple[float, ...]] = {}
        for text in texts:
            name, values = parse_grid(str(text), lambda piece: _number(piece, spec, self.flag))
            if name in grid:
                raise UsageError(f"{self.flag} gives {name!r} twice")
            grid[name] = values
        return grid

    def description(self) -> str:
        return self.help


def _number(value: Any, spec: Spec, flag: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise UsageError(f"{flag} takes a number, not {value!r}")
    try:
        number = float(value)
    except ValueError:
        from nfsim.model import build
        from nfsim.spec import parse

        number = float(build(spec).number(parse(str(value), Place(key=flag))))
    if math.isnan(number):
        raise UsageError(f"{flag} takes a number, not {value!r}")
    return number


def read_interval(value: Any, spec: Spec, flag: str) -> tuple[float, float]:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Sequence) or len(ends) != 2 or any(str(end).strip() == "" for end in ends):
        raise UsageError(f"{flag} takes a range LO:HI, not {value!r}")
    lo, hi = (_number(end, spec, flag) for end in ends)
    if not -math.inf < lo < hi < math.inf:
        raise UsageError(f"{flag} needs finite ends with LO below HI, not {lo:g}:{hi:g}")
    return lo, hi


def _values(value: Any, spec: Spec, name: str) -> tuple[float, ...]:
    from nfsim.sweeps import parse_grid, series

    def number(item: Any) -> float:
        return _number(item, spec, f"--{name}")

    if isinstance(value, str):
        return parse_grid(f"{name}={value}", number)[1]
    if isinstance(value, Real):
        return (number(value),)
    if isinstance(value, Mapping):
        if not {"from", "to", "count"} <= value.keys() <= {"from", "to", "count", "log"}:
            raise UsageError(f"{name}: a series has the keys from, to and count, and perhaps log")
        first, last, count = (number(value[key]) for key in ("from", "to", "count"))
        return series(first, last, count, log=bool(value.get("log")))
    listed = tuple(map(number, value))
    if not listed:
        raise UsageError(f"{name}: the list of values is empty")
    return listed


def _not_among(words: Sequence[str], value: Any, flag: str, refusal: str) -> UsageError:
    start = refusal.format(flag=flag, words=f"{', '.join(words[:-1])} or {words[-1]}")
    return UsageError(f"{start}, not {value!r}{suggest(str(value), words)}")
