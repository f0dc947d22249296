"""What a stored run's inputs had sent into a delay, and had not yet arrived when it ended.

The state's history does not hold that. So, in whatever the new model delays, each input F and each function
of time becomes where(t < 0, F as the stored run had it at t + its length, F). The engine then fills its
histories, and lands on their edges, as it does for any function of time.

The runs before this one are held as a group of arrays. For the kth, counted back from 0, `k.spec` is its spec
in UTF-8, `k.ended` the time at which it ended, `k.shift.x` the offset of its window, and `k.data.*` its data.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from nfsim.model import Model, Node, build, is_steady, make, number, rewrite, substitute, walk
from nfsim.model.equations import Equations
from nfsim.model.inputs import Input, Pulses
from nfsim.model.language import CONSTANT
from nfsim.model.nodes import TIME, ZERO, plus, with_args
from nfsim.model.per_pulse import PulseTerm
from nfsim.model.printing import show
from nfsim.runner.stored_data import stored_data
from nfsim.spec import Samples, Spec, from_text
from nfsim.store import Array, Result
from nfsim.warning import ResultWarning

Group = Mapping[str, Array]

#: A function of time, in which the state has no part, is made of these.
_GIVEN = CONSTANT | {"axis", "time"}


def earlier_runs(result: Result) -> Group:
    """This run, and those before it that its stored history reaches back to."""
    restart = result.groups["restart"]
    if "t" not in restart or "ended" not in restart["t"].attrs:
        return {}
    ended = float(restart["t"].attrs["ended"])
    group = {
        "0.spec": Array(("0.spec.byte",), np.frombuffer(result.spec.encode(), np.uint8)),
        "0.ended": Array((), np.array(ended)),
    }
    for name, array in restart.items():
        if array.attrs.get("shift"):
            group[f"0.shift.{name}"] = Array((), np.array(float(array.attrs["shift"])))
    for name, array in result.groups.get("data", {}).items():
        group[f"0.data.{name}"] = Array(tuple(f"0.data.{dim}" for dim in array.dims), np.array(array.values))

    def one_older(name: str) -> str:
        age, _, rest = name.partition(".")
        return f"{int(age) + 1}.{rest}"

    older, unexplained = result.groups.get("earlier", {}), -float(np.min(restart["t"].values)) - ended
    age = 0
    while unexplained > 0 and f"{age}.ended" in older:
        for name, array in older.items():
            if name.startswith(f"{age}."):
                group[one_older(name)] = Array(tuple(map(one_older, array.dims)), np.array(array.values))
        unexplained -= float(older[f"{age}.ended"].values)
        age += 1
    return group


def delays_an_input(equations: Equations) -> bool:
    """Whether anything can be in flight: an input, or a function of time, within a delay."""
    return bool(_delayed_terms(equations))


@lru_cache(maxsize=64)
def _delayed_terms(equations: Equations) -> list[Node]:
    """The inputs and the largest functions of time that stand in a delay."""

    def is_term(node: Node) -> bool:
        return node.op == "input" or ("time" in node.ops and node.ops <= _GIVEN)

    operands = [node.args[0] for node in equations.operator_nodes if equations.is_delayed(node)]
    return list(filter(is_term, walk(operands, lambda node: not is_term(node))))


@dataclass(frozen=True, eq=False)
class _EarlierRun:
    model: Model
    #: How long before the new run it began, and ended.
    began: float
    ended: float
    #: For each axis, where it had the new run's 0.
    shifts: Mapping[str, float]
    #: Is added to the names of its inputs and tables. No name of the user's has a space.
    label: str

    def term(self, wanted: Node) -> Node | None:
        """Its own form of an input, or of a function of time. None if it had no such thing."""
        if wanted.op != "input":
            return wanted if wanted in walk(self.model.roots()) else None
        source = self.model.inputs.get(wanted.ref)
        if source is None or source.profile is None or source.kind == "impulse":
            return None
        if source.pulses:
            return make("where", make("gate", ref=source.name), source.profile, ZERO)
        return source.profile

    def translated(self, root: Node) -> Node:
        """One of its expressions, with its own numbers, on the new run's clock and axes."""

        def rule(node: Node) -> Node:
            if node.op == "param":
                return number(self.model.params[node.ref])
            if node.op == "time":  # held at its end, so that it makes no switches in the new run
                return plus(make("min", TIME, number(-self.ended)), number(self.began))
            if node.op == "axis":
                return plus(node, number(self.shifts.get(node.ref, 0.0)))
            if node.op == "per_pulse":
                name, expression = node.ref
                return make(node.op, ref=PulseTerm(name + self.label, self.translated(expression)))
            if node.op in ("gate", "onset", "pulse_number", "data"):
                renamed = make(node.op, *node.args, ref=node.ref + self.label)
                return plus(renamed, number(self.began)) if node.op == "onset" else renamed
            return node

        return rewrite(root, rule)

    def inputs(self) -> Iterator[tuple[str, Input]]:
        """Its pulses, on the new run's clock."""
        for name, source in self.model.inputs.items():
            if pulses := source.pulses:
                onsets = pulses.between(0.0, self.began - self.ended) - self.began
                shifted = Pulses(onsets, pulses.duration, pulses.period)
                yield name + self.label, Input(name + self.label, source.kind, pulses=shifted)

    def tables(self) -> Iterator[tuple[str, Samples]]:
        return ((name + self.label, table) for name, table in self.model.spec.data.items())


def _read_runs(group: Group) -> list[_EarlierRun]:
    runs: list[_EarlierRun] = []
    began, shifts = 0.0, dict[str, float]()
    while f"{len(runs)}.spec" in group:
        prefix = f"{len(runs)}."
        own = {name.removeprefix(prefix): array for name, array in group.items() if name.startswith(prefix)}
        data = {
            name.removeprefix("data."): replace(
                array, dims=tuple(dim.removeprefix(f"{prefix}data.") for dim in array.dims)
            )
            for name, array in own.items()
            if name.startswith("data.")
        }
        tables = tuple(stored_data(data, Path("the start")).items())
        model = build(_parsed(np.asarray(own["spec"].values).tobytes().decode(), tables))
        for axis in model.grid.names:
            if f"shift.{axis}" in own:
                shifts = {**shifts, axis: shifts.get(axis, 0.0) + float(own[f"shift.{axis}"].values)}
        ended, began = began, began + float(own["ended"].values)
        runs.append(_EarlierRun(model, began, ended, shifts, f" (stored {len(runs) + 1})"))
    return runs


@lru_cache(maxsize=8)
def _parsed(text: str, tables: tuple[tuple[str, Samples], ...]) -> Spec:
    """Every point of a sweep starts from the same spec."""
    return from_text(text, "start", dict(tables))


def with_inputs_in_flight(model: Model, earlier: Group) -> tuple[Model, list[ResultWarning]]:
    """The model as the engine is to run it after the `earlier` runs, and warnings of what is lost."""
    if not earlier or not delays_an_input(model.structure):
        return model, []
    runs, warnings = _read_runs(earlier), []
    replacements = []
    for term in _delayed_terms(model.structure):
        joined = _joined(term, model, runs)
        if joined is None:
            continue
        if _fits(joined, term, model):
            replacements.append((term, joined))
        else:
            text = (
                f"the stored run's {show(term, 60)} does not fit this model, so what it had sent into a "
                "delay is lost: end that run when the input has arrived, or keep its axes, variables and "
                "kernels and give `dt`"
            )
            warnings.append(ResultWarning("lost-input", text))
    if not replacements:
        return model, warnings
    structure = _replaced_in_delays(model.structure, tuple(replacements))
    data = {**model.spec.data, **{name: table for run in runs for name, table in run.tables()}}
    return replace(
        model,
        **{part.name: getattr(structure, part.name) for part in fields(Equations)},
        structure=structure,
        spec=replace(model.spec, data=data),
        inputs={**model.inputs, **{name: source for run in runs for name, source in run.inputs()}},
        time=replace(model.time, earlier=runs[-1].began),
    ), warnings


def _joined(term: Node, model: Model, runs: list[_EarlierRun]) -> Node | None:
    """The term, with the stored runs' before 0. None if they had none, or if it was always the same."""
    forms = [(run, run.translated(own)) for run in runs if (own := run.term(term))]
    if is_steady(term):
        present = _EarlierRun(model, 0.0, 0.0, {}, "").translated(term.args[0])
        if all(form is present for _, form in forms):
            return None
    before = None
    for run, form in reversed(forms):
        before = _from_the_time(-run.began, form, before) if before else form
    return _from_the_time(0.0, term, before) if before else None


def _from_the_time(time: float, after: Node, before: Node) -> Node:
    return make("where", make("<", TIME, number(time)), before, after)


def _fits(joined: Node, term: Node, model: Model) -> bool:
    """Whether the new model has all that the stored term reads, and room for its axes wherever it is used."""
    for node in walk(joined):
        if node.op == "var" and (node.ref not in model.variables or node is not model.variable(node.ref)):
            return False
        if node.op in ("noise", "impulse"):
            return False
        if node.operator and node.operator.takes_kernel and node.ref not in model.spec.kernels:
            return False
    if is_steady(term) and model.time.dt is None:
        # Delays that are spread need fixed steps, unless what they delay never changes.
        delaying = [one for one in model.operators() if one.may_delay and term in walk(one.node)]
        if any(one.takes_kernel and one.constant_delays() is None for one in delaying):
            return False
    allowed = [(rate, model.variables[name]) for name, rate in model.rates.items()]
    allowed += [(root, tuple(root.axes)) for root in model.roots() if root not in model.rates.values()]
    return joined.axes <= set(model.grid.names) and all(
        substitute(root, {term: joined}).axes <= set(axes) for root, axes in allowed
    )


@lru_cache(maxsize=16)
def _replaced_in_delays(equations: Equations, replacements: tuple[tuple[Node, Node], ...]) -> Equations:
    """Outside a delay, only t >= 0 is ever read, so the terms stay as they are there."""
    delayed: dict[Node, Node] = {}
    for node in filter(equations.is_delayed, equations.operator_nodes):
        others = [substitute(arg, delayed) for arg in node.args[1:]]  # a delay may hold a delayed input
        delayed[node] = with_args(node, [substitute(node.args[0], dict(replacements)), *others])

    def each(roots: Mapping[str, Node]) -> dict[str, Node]:
        return {name: substitute(root, delayed) for name, root in roots.items()}

    return replace(
        equations,
        rates=each(equations.rates),
        kicks={name: each(jumps) for name, jumps in equations.kicks.items()},
        noise_terms=each(equations.noise_terms),
        tracks=each(equations.tracks),
        saved_terms=each(equations.saved_terms),
        stop_when=substitute(equations.stop_when, delayed) if equations.stop_when else None,
    )
