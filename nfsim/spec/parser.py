"""The text of an expression to its tree, by precedence climbing. Nothing is looked up or evaluated."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.messages import retype_part
from nfsim.spec.tree import Call, Expression, Name, Number, Operation, Tree
from nfsim.spec.typography import plain_formula
from nfsim.spec.unsupported import COMPLEX
from nfsim.text import clipped

KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>(?:[A-Za-z_]|[^\x00-\x7f])(?:[A-Za-z0-9_]|[^\x00-\x7f])*'*)"
    r"|(?P<sign>\*\*|//|[<>=!]=|\S)"
)
_IMAGINARY_NUMBER = re.compile(r"(?<![\w.])[0-9.]++(?:i|j|J|im)\b")
#: The levels of precedence, from the loosest to the tightest.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PRECEDENCE = (
    {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "^": _POWER, "**": _POWER}
    | dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
    | dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
)
#: A longer sum is added up in groups of this many terms, so that its length does not count as depth.
_TERMS_IN_GROUP = 40
_ADVICE = {
    "=": "compare with ==",
    "&": "join conditions with 'and'",
    "|": "write abs(z) for |z|, and join conditions with 'or'",
    "if": "write where(condition, a, b)",
    ".": "an expression is not Python, and has no attributes",
    "'": "an expression is not Python, and has no strings; a prime follows a variable's name",
    '"': "an expression is not Python, and has no strings",
    "[": "an expression has no lists or indices",
    ":": "an expression is not Python",
    "\\": "an expression is not LaTeX",
    "√": "write sqrt(z)",
    "∫": "write conv(kernel, e) or integral(e)",
}


class _SyntaxFault(Exception):
    """A fault in an expression whose place is not known yet."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(cause)
        #: What to write instead, for when no repair is found.
        self.advice = advice


class _Part(NamedTuple):
    """A tree, with its depth and its number of nodes, which are limited."""

    tree: Tree
    depth: int = 1
    size: int = 1


def parse(text: str, place: Place | None = None) -> Expression:
    """Parse an expression, or raise a SpecError at `place` that shows the repair if one is evident."""
    place = place or Place()
    plain = plain_formula(text)
    try:
        return Expression(plain, _tree(plain), place)
    except _SyntaxFault as fault:
        cause = f"{fault} in {clipped(plain)!r}" if plain else "the expression is empty"
        advice = f"; {fault.advice}" if fault.advice else ""
    if _IMAGINARY_NUMBER.search(plain):
        raise SpecError(f"{cause}; a product needs its '*', and {COMPLEX}", place)
    from nfsim.spec.formula_repairs import repaired_formulas  # its patterns are slow to compile

    readings = repaired_formulas(plain)
    try:
        for reading in readings:
            _tree(reading)
    except _SyntaxFault:
        raise SpecError(cause + advice, place) from None
    first, *others = (retype_part(place, plain, reading) for reading in readings)
    rest = "".join(
        other.replace("; type it as:", "\nor, if a '/' takes one factor alone:", 1) for other in others
    )
    raise SpecError(cause + first + rest, place)


@lru_cache(maxsize=1024)
def _tree(text: str) -> Tree:
    parser = _Parser(text)
    part = parser.expression(_OR)
    if parser.next:
        raise parser.unexpected()
    return part.tree


def _node(kind: type[Operation] | type[Call], label: str, *parts: _Part) -> _Part:
    """An operation or a call on `parts`, if it is within the limits."""
    depth = 1 + max((part.depth for part in parts), default=0)
    # A chained comparison holds its middle twice, so the size can outgrow the text.
    size = 1 + sum(part.size for part in parts)
    _check_depth(depth)
    if size > limits.EXPRESSION_TERMS:
        raise _SyntaxFault(f"more than the limit of {limits.EXPRESSION_TERMS} numbers, names and operations")
    return _Part(kind(label, tuple(part.tree for part in parts)), depth, size)


def _check_depth(depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise _SyntaxFault(f"operations nest deeper than the limit of {limits.EXPRESSION_DEPTH} levels")


def _negated(part: _Part) -> _Part:
    if isinstance(part.tree, Number):
        return _Part(Number(-part.tree.value))
    return _node(Operation, "neg", part)


def _binary(sign: str, left: _Part, right: _Part) -> _Part:
    if sign == "%":
        return _node(Call, "mod", left, right)
    if sign == "//":
        return _node(Call, "floor", _node(Operation, "/", left, right))
    return _node(Operation, sign, left, right)


class _Parser:
    """Reads tokens from left to right. `next` is the first not yet taken ("" at the end), of this `kind`."""

    def __init__(self, text: str) -> None:
        self.tokens = _TOKEN.finditer(text)
        self.kind: str | None = None
        self.next = ""
        self.depth = 0
        self.take()

    def take(self) -> str:
        """Return the next token, and move on."""
        taken, match = self.next, next(self.tokens, None)
        self.kind, self.next = (match.lastgroup, match[0]) if match else (None, "")
        return taken

    def unexpected(self) -> _SyntaxFault:
        if not self.next:
            return _SyntaxFault("something is missing at the end")
        missing = self.next not in (*KEYWORDS, *_ADVICE) and (self.kind != "sign" or self.next == "(")
        what = "no operator before" if missing else "unexpected"
        return _SyntaxFault(f"{what} {clipped(self.next)!r}", _ADVICE.get(self.next, ""))

    def expression(self, lowest: int) -> _Part:
        """The longest expression whose operators all have the precedence `lowest` or a tighter one."""
        self.depth += 1
        _check_depth(self.depth)
        left = self.operand(lowest)
        while (level := _PRECEDENCE.get(self.next, -1)) >= lowest:
            if level == _COMPARISON:
                left = self.comparison(left)
            elif level == _SUM:
                left = self.sum(left)
            elif level == _POWER:
                self.take()
                left = _binary("^", left, self.expression(_SIGN))
            else:
                left = _binary(self.take(), left, self.expression(level + 1))
        self.depth -= 1
        return left

    def comparison(self, left: _Part) -> _Part:
        """The comparisons that follow `left`: `a < b < c` is `a < b and b < c`."""
        whole = None
        while _PRECEDENCE.get(self.next) == _COMPARISON:
            sign, right = self.take(), self.expression(_SUM)
            link = _binary(sign, left, right)
            whole = _binary("and", whole, link) if whole else link
            left = right
        return whole or left

    def sum(self, group: _Part) -> _Part:
        """The terms that follow the first, added from left to right in groups of _TERMS_IN_GROUP."""
        earlier, count = None, 1
        while _PRECEDENCE.get(self.next) == _SUM:
            sign, term = self.take(), self.expression(_PRODUCT)
            if count % _TERMS_IN_GROUP != 0:
                group = _binary(sign, group, term)
            else:
                earlier = _binary("+", earlier, group) if earlier else group
                group = _negated(term) if sign == "-" else term
            count += 1
        return _binary("+", earlier, group) if earlier else group

    def operand(self, lowest: int) -> _Part:
        """A number, a name, a call or a bracket, or an expression under a sign or `not`."""
        if self.next == "not" and lowest <= _NOT:
            self.take()
            return _node(Operation, "not", self.expression(_NOT))
        if self.next in ("+", "-"):
            sign, part = self.take(), self.expression(_SIGN)
            return _negated(part) if sign == "-" else part
        if self.next == "(":
            self.take()
            part = self.expression(_OR)
            self.closing_bracket()
            return part
        if self.kind == "number":
            text = self.take()
            if math.isinf(float(text)):
                raise _SyntaxFault(f"the number {clipped(text)} is too large (the limit is 1.8e308)")
            return _Part(Number(float(text)))
        if self.kind == "name" and self.next not in KEYWORDS:
            return self.name_or_call()
        raise self.unexpected()

    def name_or_call(self) -> _Part:
        stem = self.next.rstrip("'")
        if not stem.isidentifier():
            self.kind = "sign"
            self.next = next((c for c in stem if not f"_{c}".isidentifier()), stem[0])
            raise self.unexpected()
        if len(stem) > limits.NAME_LENGTH:
            raise _SyntaxFault(f"a name is longer than the limit of {limits.NAME_LENGTH} characters")
        name = self.take()
        if self.next != "(":
            return _Part(Name(name))
        self.take()
        arguments = [] if self.next == ")" else [self.expression(_OR)]
        while self.next == "," and len(arguments) <= limits.EXPRESSION_TERMS:
            self.take()
            arguments.append(self.expression(_OR))
        call = _node(Call, name, *arguments)
        self.closing_bracket()
        return call

    def closing_bracket(self) -> None:
        if not self.next:
            raise _SyntaxFault("a '(' is never closed")
        if self.next != ")":
            raise self.unexpected()
        self.take()
