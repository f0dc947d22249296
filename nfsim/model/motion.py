"""How fast an input moves, read from the form of its expression.

An expression moves at the speed c if it is unchanged when x, t and `t_on` advance together, by c s, s and s.
Every function of x - c t does, and so does a train of pulses whose profile is a function of x - c t_on.

Each part of the expression is written as a x + b t + f(x - c t). Sums and constant factors act on a and b.
Any other function needs its arguments to move as a whole, each at c = -b / a, and all at the same speed.
So cos(k * x - w * t) and H(c * t - x) are understood. An identity is not:
cos(x) * cos(t) + sin(x) * sin(t) is refused, though it moves at the speed 1.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model.interpreter import Interpreter
from nfsim.model.language import CONSTANT
from nfsim.model.model import Model
from nfsim.model.nodes import ZERO, Node, make, substitute, walk
from nfsim.model.pointwise import FUNCTIONS
from nfsim.model.printing import show

#: Two speeds, or two coefficients that cancel, may differ by this share: the rounding of a few operations.
_ROUNDING = 1e-12
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class UnsteadyMotion(SpecError):
    """The form of an expression does not show that it moves at one steady speed."""


def input_speed(model: Model, name: str) -> float | None:
    """The speed of this input's profile: 0 if it is at rest, and None if it is the same everywhere.

    Raises UnsteadyMotion, with the term that is in the way, if it has no one steady speed.
    """
    profile = model.profiles.get(name)
    if profile is None:  # noise
        return None
    impulses = {node: model.profiles[node.ref] for node in walk(profile) if node.op == "impulse"}
    return speed_of(model, [substitute(profile, impulses)])


def stimulus_speed(model: Model, left_out: Collection[str] | None = None) -> float | None:
    """The same for all that drives the equations, in `inputs` or not, but for the inputs `left_out`.

    By default those are the pulses that come to an end, unless they are a train that moves.
    """
    if left_out is None:
        left_out = [name for name in model.inputs if _is_passing(model, name)]
    jumps = [jump for name, kick in model.kicks.items() if name not in left_out for jump in kick.values()]
    terms = [*model.rates.values(), *jumps]
    silenced = {node: ZERO for node in walk(terms) if node.op == "input" and node.ref in left_out}
    return speed_of(model, [substitute(term, silenced) for term in terms])


def _is_passing(model: Model, name: str) -> bool:
    pulses = model.inputs[name].pulses
    if pulses is None or is_endless(model, name):
        return False
    return len(pulses.onsets) < 2 or not input_speed(model, name)


def is_endless(model: Model, name: str) -> bool:
    """Whether the input is a periodic train of pulses with no last one."""
    pulses = model.spec.inputs[name].pulses
    if pulses is None or pulses.period is None or pulses.times is not None:
        return False
    return pulses.count is None or model.number(pulses.count) == math.inf


def speed_of(model: Model, terms: Sequence[Node]) -> float | None:
    """The speed at which all these expressions move, along the one axis on which they do.

    A variable goes along with any speed. A part whose amplitude is 0 counts only if nothing else gives a
    speed, so that a stimulus keeps its speed as it is switched off.
    """
    constant_parts = ConstantParts(model)
    speed = _speed_on_any_axis(model, terms, constant_parts)
    if speed is not None:
        return speed
    with suppress(UnsteadyMotion):
        return _speed_on_any_axis(model, terms, lambda n: constant_parts(n) if n.ops <= CONSTANT else None)
    return None


def _speed_on_any_axis(
    model: Model, terms: Sequence[Node], constant: Callable[[Node], float | None]
) -> float | None:
    used = [axis.name for axis in model.grid.lines() if any(_uses_axis(term, axis.name) for term in terms)]
    if not used:
        return _MotionReader(model, None, constant).speed(terms)
    speeds, refusals = {}, []
    for axis in used:
        try:
            speeds[axis] = _MotionReader(model, axis, constant).speed(terms)
        except UnsteadyMotion as refusal:
            refusals.append(refusal)
    if not speeds:
        raise refusals[0]
    moving = [axis for axis, speed in speeds.items() if speed]
    if len(moving) > 1:
        cause = f"the stimulus moves obliquely, with a speed along both {moving[0]} and {moving[1]}"
        raise UnsteadyMotion(cause, model.spec.place("inputs"))
    return max((speed for speed in speeds.values() if speed is not None), key=abs, default=None)


def _uses_axis(term: Node, axis: str) -> bool:
    return any(node.op == "axis" and node.ref == axis for node in walk(term))


class ConstantParts(Interpreter):
    """A node's value if its form shows it to be constant, as at zero amplitude, and otherwise None.

    Samples would not do: they miss whatever is brief, narrow or beyond the grid.
    """

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.constants = model.constants

    def needs_arguments(self, node: Node) -> bool:
        return not node.ops <= CONSTANT

    def value(self, node: Node) -> float | None:
        if node.ops <= CONSTANT:
            return float(np.ravel(self.constants.formula(node)())[0])
        args = [self.known[arg] for arg in node.args]
        if node.op == "input":
            return args[0]
        if node.op == "where" and args[0] is not None:
            return args[1] if args[0] else args[2]
        if node.op == "where" and args[1] == args[2]:
            return args[1]
        if (node.op == "*" and 0 in args) or (node.op == "/" and (args[0] == 0 or args[1] == math.inf)):
            return 0.0
        if node.op in FUNCTIONS and None not in args:
            return float(self.function(node, args))
        return None


class _Translation(NamedTuple):
    speed: float
    #: A term that moves at that speed, to be named in an error.
    term: Node


@dataclass(frozen=True)
class _Form:
    """per_x * x + per_t * t + f, where f has this translation. With none, f goes along with any speed."""

    per_x: float = 0.0
    per_t: float = 0.0
    translation: _Translation | None = None

    def times(self, factor: float) -> "_Form":
        if not (self.per_x or self.per_t):
            return self
        return replace(self, per_x=factor * self.per_x, per_t=factor * self.per_t)


def _sum(a: float, b: float) -> float:
    return 0.0 if math.isclose(a, -b, rel_tol=_ROUNDING) else a + b


class _MotionReader:
    """Reads expressions as moving along one axis. `constant` gives a node's value, or None if it varies."""

    def __init__(self, model: Model, axis: str | None, constant: Callable[[Node], float | None]) -> None:
        self.model, self.axis, self.constant = model, axis, constant
        self._forms: dict[Node, _Form] = {}

    def speed(self, terms: Sequence[Node]) -> float | None:
        translation = self._common(self._as_a_whole(term, term) for term in terms)
        return translation.speed if translation else None

    def _form(self, node: Node) -> _Form:
        if node not in self._forms:
            self._forms[node] = self._read(node) if self.constant(node) is None else _Form()
        return self._forms[node]

    def _read(self, node: Node) -> _Form:
        op, args = node.op, node.args
        if op == "axis" and node.ref == self.axis:
            return _Form(per_x=1.0)
        if op in ("time", "onset"):
            return _Form(per_t=1.0)
        if op == "per_pulse":
            return self._form(node.ref.expression)
        if op == "pulse_number":
            return _Form(per_t=1 / self._period(node))
        if op == "input":
            return self._form(args[0])
        if op == "neg":
            return self._form(args[0]).times(-1)
        if op in ("+", "-"):
            a, b = self._form(args[0]), self._form(args[1]).times(1 if op == "+" else -1)
            translation = self._common([a.translation, b.translation])
            return _Form(_sum(a.per_x, b.per_x), _sum(a.per_t, b.per_t), translation)
        if op in _COMPARISONS:
            return _Form(translation=self._as_a_whole(make("-", *args), node))
        constants = [self.constant(arg) for arg in args]
        if op == "*" and constants[0] is not None:
            return self._form(args[1]).times(constants[0])
        if op == "*" and constants[1] is not None:
            return self._form(args[0]).times(constants[1])
        if op == "/" and constants[1]:
            return self._form(args[0]).times(1 / constants[1])
        if op == "where" and constants[0] is not None:
            return self._form(args[1] if constants[0] else args[2])
        if self.axis and any(self._is_scalar_variable(arg) for arg in args) and _uses_axis(node, self.axis):
            self._refuse_steering(node)  # as in p * cos(x) + q * sin(x)
        # Any other function or operator moves as its arguments do. Variables, gates and noise have none.
        return _Form(translation=self._common(self._as_a_whole(arg, node) for arg in args))

    def _period(self, pulse_number: Node) -> float:
        pulses = self.model.inputs[pulse_number.ref].pulses
        if pulses is None or pulses.period is None:
            cause = "n_on advances steadily only where the pulses have a `period`"
            raise UnsteadyMotion(cause, self.model.spec.place(f"inputs.{pulse_number.ref}"))
        return pulses.period

    def _is_scalar_variable(self, node: Node) -> bool:
        return "var" in node.ops and self.axis not in node.axes

    def _refuse_steering(self, term: Node) -> NoReturn:
        cause = f"the term {show(term, 70)} is moved by a variable, so its form does not give its speed"
        raise UnsteadyMotion(cause, self._place(term))

    def _as_a_whole(self, node: Node, term: Node) -> _Translation | None:
        """How the node moves, with its linear part. `term` is what it stands in."""
        form = self._form(node)
        if not (form.per_x or form.per_t):
            return form.translation
        if form.per_x and "var" in node.ops and node is not term:
            self._refuse_steering(term)  # as in cos(x - phase)
        speed = -form.per_t / form.per_x if form.per_x else math.inf
        if not math.isfinite(speed):
            cause = f"the term {show(term, 70)} changes in time, but does not move steadily"
            raise UnsteadyMotion(cause, self._place(term))
        # Of a term with several arguments that vary, the one that is meant must be named.
        varying = [arg for arg in term.args if self.constant(arg) is None]
        named = node if len(varying) > 1 and node in varying else term
        return self._common([form.translation, _Translation(speed + 0.0, named)])

    def _common(self, translations: Iterable[_Translation | None]) -> _Translation | None:
        """The first of these, once it is sure that all have its speed."""
        first = None
        for other in filter(None, translations):
            first = first or other
            if not math.isclose(first.speed, other.speed, rel_tol=_ROUNDING):
                cause = (
                    f"the term {show(other.term, 70)} moves at the speed {other.speed:.13g}, "
                    f"but {show(first.term, 70)} at {first.speed:.13g}"
                )
                raise UnsteadyMotion(cause, self._place(other.term))
        return first

    def _place(self, term: Node) -> Place:
        """The innermost input that holds the term, or else the equations."""
        profiles = self.model.profiles
        holders = [name for name, profile in profiles.items() if term in walk(profile)]
        if not holders:
            return self.model.spec.place("equations")
        return self.model.spec.place(f"inputs.{min(holders, key=lambda name: profiles[name].depth)}")
