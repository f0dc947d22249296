"""What may be a name, and the keys that declare one: `tau`, `f(u)`, `V''`.

Each function that takes a key and its place returns the key in its one spelling, or raises a SpecError.
"""

import re

from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.document import YAML_WORDS
from nfsim.spec.messages import indentation, retype
from nfsim.spec.parser import KEYWORDS
from nfsim.spec.unsupported import ALGEBRAIC, NEUTRAL, asked_by_key
from nfsim.text import clipped

RESERVED = {"t": "time", "t_on": "the start of the present pulse", "pi": "3.14159...", "inf": "infinity"}
RESERVED |= dict.fromkeys((*KEYWORDS, *YAML_WORDS), "the language")

_LEIBNIZ = [
    (re.compile(r"[d∂](\w+)/[d∂]t|\([d∂]/[d∂]t\)(\w+)|[d∂]/[d∂]t(\w+)|∂_?t(\w+)"), "'"),
    (re.compile(r"[d∂]\^?2(\w+)/[d∂]t\^?2"), "''"),
]


def stem(key: str) -> str:
    """The name that a key declares."""
    return key.partition("(")[0].rstrip("'")


def arguments(key: str) -> tuple[str, ...]:
    """The names in the brackets of a key such as `f(u, v)`."""
    inside = key.partition("(")[2].removesuffix(")")
    return tuple(name.strip() for name in inside.split(",")) if inside.strip() else ()


def name(key: str, place: Place) -> str:
    """An identifier that the user may take."""
    if len(key) > limits.NAME_LENGTH:
        raise SpecError(f"a name is longer than the limit of {limits.NAME_LENGTH} characters", place)
    if not key.isidentifier():
        hint = "; a function belongs under 'define'" if "(" in key and place.key.startswith("params") else ""
        cause = f"{clipped(key)!r} is not a name: use letters, digits and '_', with no digit first"
        raise SpecError(cause + hint, place)
    if key in RESERVED:
        raise SpecError(f"the name {key!r} is reserved for {RESERVED[key]}; choose another", place)
    return key


def any_key(key: str, place: Place) -> str:
    """Any text but none, where the keys are checked later or not at all."""
    if not key:
        raise SpecError("a key is empty", place)
    return key


def axis(key: str, place: Place) -> str:
    """The name of an axis."""
    if key in ("range", "points"):
        raise SpecError("an axis needs a name" + retype("  x: {range: [-pi, pi], points: 128}"), place)
    return name(key, place)


def primed(key: str, place: Place) -> str:
    """A name, perhaps with primes."""
    if key.endswith(")") and stem(key).isidentifier():
        raise SpecError(
            "a variable is written without arguments"
            + _retyped_with_primes(key, place, "'" * key.count("'")),
            place,
        )
    name(key.rstrip("'"), place)
    return key


def derivative(key: str, place: Place) -> str:
    """The left side of an equation, with `du/dt` read as `u'`."""
    if re.match(r"0(\.0*)?($|[ *])", key):
        raise SpecError(ALGEBRAIC, place)
    if unsupported := asked_by_key(key):
        raise SpecError(f"the left side is a derivative: {unsupported}", place)
    if re.search(r"delay ?\(|' ?\( ?t ?-", key):
        raise SpecError(f"the left side is a derivative alone, such as u': {NEUTRAL}", place)
    if key.endswith(")") and stem(key).isidentifier():
        primes = "'" * max(key.count("'"), 1)
        raise SpecError(
            "the left side is a derivative, with no arguments" + _retyped_with_primes(key, place, primes),
            place,
        )
    typed, key = key, _with_primes(key)
    if re.search(r"[*+-]|\w [\w∂]", key):
        cause = "the left side is a derivative alone, such as u'; move factors and other terms to the right"
        raise SpecError(cause + _divided_through(typed, place), place)
    order = len(primed(key, place)) - len(stem(key))
    if order == 0:
        cause = (
            "the left side is a derivative (a plain formula belongs under 'define', "
            "and algebraic equations are not supported)"
        )
        repair = _retyped_with_primes(key, place, "'").removeprefix(";")
        raise SpecError(f"{cause}; only if this is the rate of change of {key},{repair}", place)
    if order > 2:
        raise SpecError("an equation is of first or second order; add a variable for the rest", place)
    return key


def _with_primes(key: str) -> str:
    """`du/dt` and its like as `u'`. Any other key stays as it is."""
    for pattern, primes in _LEIBNIZ:
        if match := pattern.fullmatch(key.replace(" ", "")):
            return match[match.lastindex or 1] + primes
    return key


def _divided_through(key: str, place: Place) -> str:
    """The ending that shows `tau u': f` as `u': (f) / tau`, or "" if the line is of another form."""
    match = re.fullmatch(r"([\w.]+)(?: ?\* ?| )([^*+-]+)", key)
    left, _, right = place.source.partition(" #")[0].partition(": ")
    if not match or "{" in left or right.strip()[:1] in "\"'>|&*":
        return ""
    derived = _with_primes(match[2])
    if not re.fullmatch(r"\w+'+", derived):
        return ""
    return retype(f"{indentation(left)}{derived}: ({right.strip()}) / {match[1]}")


def signature(key: str, place: Place) -> str:
    """`rate` or `f(u, v)`, spaced in one way."""
    head = name(key.partition("(")[0].strip(), place)
    if "(" in key and not key.endswith(")"):
        raise SpecError("write a definition as 'name: ...' or 'name(a, b): ...'", place)
    local = arguments(key)
    for argument in local:
        # `pulse(t): ...` is how a function of time is written on paper.
        if argument != "t":
            name(argument, place)
    if len(set(local)) < len(local):
        raise SpecError("two arguments have the same name", place)
    return f"{head}({', '.join(local)})" if local else head


def _retyped_with_primes(key: str, place: Place, primes: str) -> str:
    """The ending that shows the line with its key as the bare name and `primes`."""
    line = place.source if f"{key}:" in place.source else f"  {key}: ..."
    return retype(line.replace(f"{key}:", f"{stem(key)}{primes}:", 1))
