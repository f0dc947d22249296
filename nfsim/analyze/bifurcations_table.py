"""analyze bifurcations: the special points on branches of uniform states, patterns or waves."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nfsim.analyze import beginnings
from nfsim.analyze.branch_rows import branch_rows, curve_rows, ending_notes, special_row
from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.options import Options, grid_of, number, span, whole
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.text import suggest
from nfsim.theory.autonomous import autonomous, is_delayed, steps_in_space
from nfsim.theory.continuation import Params, Span, trace_diagram, trace_loci
from nfsim.theory.continuation.diagram import start_fractions
from nfsim.theory.uniform.states import is_homogeneous

OPTIONS = (
    *("vary", "of", "then", "only", "starts", "step", "depth", "branches"),
    *("window", "wavenumbers", "range", "speed", "kind"),
)
TYPES = ("fold", "branch", "hopf")
SUBJECTS = {"uniform": "Uniform states", "steady": "Steady states", "waves": "Waves"}
_APPLIES_TO = {
    "wavenumbers": ("uniform",),
    "window": ("uniform", "steady"),
    "range": ("waves",),
    "speed": ("waves",),
    "kind": ("waves",),
}


def build(spec: Spec, options: Options, progress: Report | None = None) -> Result:
    spans = _spans(spec, options)
    grid = grid_of(spec, options.get("grid"))
    if spans[0].name in grid:
        raise UsageError(f"{spans[0].name} is given to both --vary and --grid")
    names = ["type", *(f"params.{one.name}" for one in spans), "branch"]
    compute = partial(find, options=options, progress=None if grid else progress)
    return tabulate("bifurcations", spec, options, compute, names=names, progress=progress)


def _spans(spec: Spec, options: Options) -> list[Span]:
    if "vary" not in options:
        raise UsageError("bifurcations needs a parameter to vary: --vary NAME=LO:HI")
    spans = [span(spec, options[key], key) for key in ("vary", "then") if key in options]
    if spans[0].name == spans[-1].name and len(spans) > 1:
        raise UsageError("--then needs another parameter than that of --vary")
    return spans


def find(spec: Spec, options: Options, progress: Report | None = None) -> Findings:
    model, (first, *second) = build_model(spec), _spans(spec, options)
    fixed = {one.name: model.params[one.name] for one in second}
    for one in second:
        if not one.lo <= fixed[one.name] <= one.hi:
            raise UsageError(
                f"--then sets out from {one.name} = {fixed[one.name]:g}, which is outside its range"
            )
    step = number(spec, options.get("step", 0.05), "step")
    if not 1e-3 <= step <= 0.5:
        raise UsageError(f"--step is a share of the range, from 0.001 to 0.5, not {step:g}")
    kinds = _types(options)
    depth = whole(spec, options.get("depth", 1), "depth", 0)
    most = whole(spec, options.get("branches", 24), "branches")
    levels = [first.value(part) for part in start_fractions(whole(spec, options.get("starts", 5), "starts"))]
    samples = [{one.name: one.value(part) for one in (first, *second)} for part in (0.3183, 0.7071)]
    subject = _subject(model, samples, options)
    found, how = getattr(beginnings, subject)(
        model, [{first.name: p, **fixed} for p in levels], samples, options
    )
    search = f"at {first.name} = {', '.join(f'{p:.4g}' for p in levels)}, {how}"
    diagram = trace_diagram(
        dict(zip(levels, found, strict=True)),
        first,
        fixed,
        step=step,
        depth=depth,
        most=most,
        progress=progress,
    )
    if not diagram.branches:
        raise ComputationError(" ".join([f"nothing to follow was found {search}.", *diagram.notes]))
    notes = [*autonomous(model).notes, f"{SUBJECTS[subject]} (--of {subject}) were sought {search}."]
    notes += [f"Branches followed: {len(diagram.branches)}.", *ending_notes(diagram), *diagram.notes]
    tracked = None if subject == "waves" else model
    special = [
        special_row(tracked, diagram.branches[number].system, event, number)
        for number, event in diagram.special_points()
    ]
    branches = branch_rows(tracked, diagram)
    tables = {"branches": [row for row, _ in branches]}
    if second:
        loci, unfollowed = trace_loci(diagram, second[0], step, kinds)
        tables["points"] = [row for row, _ in special]
        special, endings = curve_rows(tracked, loci)
        notes += endings + unfollowed
    return Findings(
        _aligned([row for row, _ in special]),
        notes,
        [profile for _, profile in special],
        tables,
        [profile for _, profile in branches],
        {"of": subject, "vary": first.name, **({"then": second[0].name} if second else {})},
    )


def _types(options: Options) -> Sequence[str]:
    if "only" in options and "then" not in options:
        raise UsageError("--only chooses what --then follows, and needs it")
    given = options.get("only", TYPES)
    kinds = [str(kind).strip() for kind in (given.split(",") if isinstance(given, str) else given)]
    for kind in kinds:
        if kind not in TYPES:
            raise UsageError(f"--only takes fold, branch or hopf, not {kind!r}{suggest(kind, TYPES)}")
    return kinds


def _subject(model: Model, samples: Sequence[Params], options: Options) -> str:
    """What `of` names; or else waves of step rates, uniform states where patterns are costly, or patterns."""
    subject = options.get("of")
    if subject is None:
        models = [model.at(params) for params in samples]
        plain = (
            not len(model.grid) or "wavenumbers" in options or (is_delayed(models) and is_homogeneous(models))
        )
        subject = "waves" if steps_in_space(model) else "uniform" if plain else "steady"
    if not isinstance(subject, str) or subject not in SUBJECTS:
        raise UsageError(
            f"--of takes uniform, steady or waves, not {subject!r}{suggest(str(subject), SUBJECTS)}"
        )
    for option, subjects in _APPLIES_TO.items():
        if option in options and subject not in subjects:
            raise UsageError(f"--{option} does not apply to --of {subject}")
    return "uniform" if subject == "steady" and not len(model.grid) else subject


def _aligned(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows with the documented columns first, and all present."""
    optional = [key for key in ("curve", "wavenumber", "speed") if any(key in row for row in rows)]
    blank = dict.fromkeys(["type", "params", "branch", *optional, "frequency", "criticality"], np.nan)
    return [{**blank, **row} | {"criticality": row.get("criticality") or ""} for row in rows]
