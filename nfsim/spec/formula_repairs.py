"""Guesses at what was meant by a formula that does not parse. They are shown to the user, and never used."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, product, repeat

from nfsim.spec import limits

_NUMBER = r"(?<![\w.'])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_NOT_KEYWORD = r"(?!(?:and|or|not|if|else|for|in|is)\b)"
#: Marks a product that was written with no sign.
_IMPLIED = "\0"
#: Stands for a bracket with all that it holds.
_BRACKET = "\1"
_ATOM = rf"(?:[\w.']*{_BRACKET}|{_NUMBER}|[\w.']++)"
_FACTOR = rf"{_ATOM}(?: ?(?:\^|\*\*) ?-?{_ATOM})?"
_DIVISOR = re.compile(rf"(/ ?)({_FACTOR}(?:{_IMPLIED}{_FACTOR})+)")
#: The name of a function of one argument, in whose brackets a comma can only be a decimal sign.
_UNARY = r"\b(?:exp|log|sqrt|abs|sin|cos|tan|sinh|cosh|tanh|erf|sigmoid|H)$"
#: Patterns with their replacements, applied in this order.
_FORMULA_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    # Habits of NumPy, YAML, MATLAB and C.
    (r"\b(?:numpy|np|math)\.", ""),
    (r"(?<![\w.])\.inf\b", "inf"),
    (r"\.([*/^])", r"\1"),
    (r"[;,.]$", ""),
    (r" ?&&? ?", " and "),
    (r" ?\|\| ?", " or "),
    # Habits of print: |z|, √z, e^z, square brackets, and sin z.
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh) ?\|([^|]+)\|", r"\1(abs(\2))"),
    (r"(\w?)\|([^|]+)\|", lambda match: f"{match[1]} abs({match[2]})".lstrip()),
    (r"√ ?\(", "sqrt("),
    (r"√ ?([\w.]+)", r"sqrt(\1)"),
    (r"(?<![\w.])e ?\^ ?\{([^{}]*)\}", r"exp(\1)"),
    (r"(?<![\w.])e ?\^ ?\(", "exp("),
    (r"(?<![\w)])[\[{]([^\[\]{}]*)[\]}]", r"(\1)"),
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh) " + _NOT_KEYWORD + r"([\w.]+)(?![\w.(])", r"\1(\2)"),
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh)\[([^\[\]]*)\]", r"\1(\2)"),
    # Fortran's 1d-3.
    (r"(?<=\d)[dD]([-+]\d)", r"e\1"),
    # Products with no sign: 2x, (a)(b) and a b.
    (rf"({_NUMBER}) ?{_NOT_KEYWORD}(?=[^\W\d]|\()", rf"\1{_IMPLIED}"),
    (rf"\) ?{_NOT_KEYWORD}(?=[\w(])", f"){_IMPLIED}"),
    (rf"(?<![\w.]){_NOT_KEYWORD}([^\W\d]\w*'*) {_NOT_KEYWORD}(?=\w)", rf"\1{_IMPLIED}"),
]


def repaired_formulas(text: str) -> list[str]:
    """A formula with the habits of print and of other languages put right. `1/2x` has two readings."""
    if len(text) > limits.REPAIRED_LENGTH or re.search(r"\b0[xXbBoO][0-9a-fA-F]|\d[jJ]\b|__|\x01", text):
        return [text]
    text = _decimal_points(text)
    for pattern, replacement in _FORMULA_RULES:
        text = re.sub(pattern, replacement, text)
    # The first two divisors are read both ways, and any further ones like the second.
    choices = [chain([first], repeat(rest)) for first, rest in product([True, False], repeat=2)]
    return list(dict.fromkeys(_bracket_divisors(text, one).replace(_IMPLIED, " * ") for one in choices))


@dataclass
class _Level:
    """What stands in one pair of brackets. Each pair within it is one _BRACKET in `text`."""

    text: str = ""
    brackets: list[str] = field(default_factory=list)


def _bracket_divisors(text: str, chosen: Iterator[bool]) -> str:
    """`1/2x` as `1/(2x)`, for each implied product after a '/' for which `chosen` yields True.

    The products in inner brackets are asked about first.
    """

    def bracketed(match: re.Match[str]) -> str:
        return f"{match[1]}({match[2]})" if next(chosen) else match[0]

    def finished(level: _Level) -> str:
        first, *rest = _DIVISOR.sub(bracketed, level.text).split(_BRACKET)
        return first + "".join(inner + after for inner, after in zip(level.brackets, rest, strict=True))

    open_levels = [_Level()]
    for character in text:
        if character == "(":
            open_levels.append(_Level())
        elif character == ")" and len(open_levels) > 1:
            inner = finished(open_levels.pop())
            open_levels[-1].text += _BRACKET
            open_levels[-1].brackets.append(f"({inner})")
        else:
            open_levels[-1].text += character
    return finished(open_levels[0]) if len(open_levels) == 1 else text


def _decimal_points(text: str) -> str:
    """Points for the commas between digits, but for those that may part a function's arguments."""
    characters = list(text)
    # For each bracket that is open, whether it may hold several arguments. Outside them all, it may not.
    takes_arguments = [False]
    for i, character in enumerate(text):
        if character == "(":
            is_call = re.search(r"\w ?$", text[:i]) is not None
            takes_arguments.append(is_call and not re.search(_UNARY, text[:i]))
        elif character == ")" and len(takes_arguments) > 1:
            takes_arguments.pop()
        elif character == "," and not takes_arguments[-1] and re.fullmatch(r"\d,\d", text[i - 1 : i + 2]):
            characters[i] = "."
    return "".join(characters)
