"""Guesses at what was meant by a formula or a YAML line that does not parse. They are shown, never used."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, product, repeat

#: Longer text gets no repair, which keeps every pattern here quick.
_LONGEST = 1000
_NUMBER = r"(?<![\w.'])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_NOT_KEYWORD = r"(?!(?:and|or|not|if|else|for|in|is)\b)"
#: Marks a product that was written with no sign.
_IMPLIED = "\0"
#: \1 stands for a bracket with all that it holds.
_ATOM = rf"(?:[\w.']*\x01|{_NUMBER}|[\w.']++)"
_FACTOR = rf"{_ATOM}(?: ?(?:\^|\*\*) ?-?{_ATOM})?"
_DIVISOR = re.compile(rf"(/ ?)({_FACTOR}(?:{_IMPLIED}{_FACTOR})+)")
_FORMULA_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"\b(?:numpy|np|math)\.", ""),
    (r"(?<![\w.])\.inf\b", "inf"),
    (r"\.([*/^])", r"\1"),
    (r"[;,.]$", ""),
    (r" ?&&? ?", " and "),
    (r" ?\|\| ?", " or "),
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh) ?\|([^|]+)\|", r"\1(abs(\2))"),
    (r"(\w?)\|([^|]+)\|", lambda match: f"{match[1]}{' ' * len(match[1])}abs({match[2]})"),
    (r"√ ?\(", "sqrt("),
    (r"√ ?([\w.]+)", r"sqrt(\1)"),
    (r"(?<![\w.])e ?\^ ?\{([^{}]*)\}", r"exp(\1)"),
    (r"(?<![\w.])e ?\^ ?\(", "exp("),
    (r"(?<![\w)])[\[{]([^\[\]{}]*)[\]}]", r"(\1)"),
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh) " + _NOT_KEYWORD + r"([\w.]+)(?![\w.(])", r"\1(\2)"),
    (r"\b(exp|log|sqrt|sin|cos|tan|sinh|cosh|tanh)\[([^\[\]]*)\]", r"\1(\2)"),
    (r"(?<=\d)[dD]([-+]\d)", r"e\1"),
    (rf"({_NUMBER}) ?{_NOT_KEYWORD}(?=[^\W\d]|\()", rf"\1{_IMPLIED}"),
    (rf"\) ?{_NOT_KEYWORD}(?=[\w(])", f"){_IMPLIED}"),
    (rf"(?<![\w.]){_NOT_KEYWORD}([^\W\d]\w*'*) {_NOT_KEYWORD}(?=\w)", rf"\1{_IMPLIED}"),
]


def mended_formulas(text: str) -> list[str]:
    """A formula with the habits of print and of other languages put right. `1/2x` has two readings."""
    if len(text) > _LONGEST or re.search(r"\b0[xXbBoO][0-9a-fA-F]|\d[jJ]\b|__|\x01", text):
        return [text]
    text = _decimal_points(text)
    for pattern, replacement in _FORMULA_RULES:
        text = re.sub(pattern, replacement, text)
    # The first two divisors are read both ways, and any further ones like the second.
    choices = [chain([first], repeat(rest)) for first, rest in product([True, False], repeat=2)]
    return list(dict.fromkeys(_bracket_divisors(text, one).replace(_IMPLIED, " * ") for one in choices))


def _bracket_divisors(text: str, chosen: Iterator[bool]) -> str:
    """Brackets round the implied products after a '/', or round those that are chosen, inner ones first."""

    def closed(level: str, inner: list[str]) -> str:
        first, *rest = _DIVISOR.sub(lambda m: f"{m[1]}({m[2]})" if next(chosen) else m[0], level).split("\1")
        return first + "".join(held + after for held, after in zip(inner, rest, strict=True))

    levels: list[str] = [""]
    brackets: list[list[str]] = [[]]
    for character in text:
        if character == "(":
            levels.append("")
            brackets.append([])
        elif character == ")" and len(levels) > 1:
            whole = closed(levels.pop(), brackets.pop())
            levels[-1] += "\1"
            brackets[-1].append(f"({whole})")
        else:
            levels[-1] += character
    return closed(levels[0], brackets[0]) if len(levels) == 1 else text


def _decimal_points(text: str) -> str:
    """Points for the commas between digits, but for those that may part a function's arguments."""
    characters, calls = list(text), []
    for i, character in enumerate(text):
        if character == "(":
            calls.append(bool(re.search(r"\w ?$", text[:i])) and not re.search(_UNARY, text[:i]))
        elif character == ")" and calls:
            calls.pop()
        elif character == "," and not any(calls[-1:]) and re.fullmatch(r"\d,\d", text[i - 1 : i + 2]):
            characters[i] = "."
    return "".join(characters)


_UNARY = r"\b(?:exp|log|sqrt|abs|sin|cos|tan|sinh|cosh|tanh|erf|sigmoid|H)$"


def mended_lines(line: str) -> Iterator[tuple[str, str]]:
    """What may be wrong with a line that YAML rejects, and the line without that fault."""
    if len(line) > _LONGEST:
        return
    guesses = [
        ("YAML takes a minus with a space after it for a list", re.sub(r"([:,\[] *)- +", r"\1-", line)),
        ("a key is followed by a colon, not by '='", re.sub(r"^([^:=#]*[^:=# ]) *= *", r"\1: ", line)),
        ("a colon needs a space after it", re.sub(r"(?<=[\w')]):(?=\S)", ": ", line, count=1)),
        ("a key is followed by a colon", re.sub(r"^( *\w+) *$", r"\1:", line)),
        ("a comma is missing", re.sub(r"(?<=[\w)\]}]) +(?=[^\W\d]\w*'*: )", ", ", line) * ("{" in line)),
        ("a bracket is never closed", _closed(line)),
        ("YAML takes brackets for a list", _rounded(line)),
        ("YAML takes a '|' for the start of a block of text", re.sub(r"\|([^|]+)\|", r"abs(\1)", line)),
        ("this text needs quotes", _quoted(line)),
    ]
    yield from ((cause, mended) for cause, mended in guesses if mended and mended != line)


def _closed(line: str) -> str:
    code = line.partition(" #")[0].rstrip()
    return code + "]" * (code.count("[") - code.count("]")) + "}" * (code.count("{") - code.count("}"))


def _rounded(line: str) -> str:
    return line.replace("[", "(").replace("]", ")") if re.search(r": \[[^,]*\] *[-+*/^]", line) else line


def _quoted(line: str) -> str:
    key, colon, value = line.partition(": ")
    if not colon or not re.search(r"(?i)description|extends|file|start|title|label", key) or "{" in value[:1]:
        return line
    return key + ": '" + value.strip().replace("'", "''") + "'"


def quoted_call(line: str, start: int) -> str | None:
    """A line within braces or brackets, with quotes round the expression that begins at column `start`."""
    depth = 0
    for end in range(start, min(len(line), _LONGEST) + 1):
        rest = line[end : end + 2]
        if depth == 0 and (not rest or rest[0] in ",]}" or rest in (": ", " #")):
            return f'{line[:start]}"{line[start:end].rstrip()}"{line[end:]}'
        depth += rest.startswith("(") - rest.startswith(")")
    return None
