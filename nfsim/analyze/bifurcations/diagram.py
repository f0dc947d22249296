"""The branches in one parameter, and the curves of their special points in two."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.bifurcations.finer_grid import check_on_finer_grid
from nfsim.analyze.bifurcations.initial_solutions import SUBJECTS
from nfsim.analyze.bifurcations.rows import (
    branch_notes,
    branch_rows,
    curve_rows,
    special_row,
    unfinished_warnings,
    with_error,
)
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.short_waves import short_wave_warnings
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model, build
from nfsim.theory.autonomous import autonomous, is_delayed, steps_in_space
from nfsim.theory.continuation import Params, trace_diagram, trace_loci
from nfsim.theory.continuation.diagram import Diagram, start_fractions
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.states import Homogeneous, is_homogeneous
from nfsim.warning import ResultWarning

#: Shares of the ranges at which the model's form is judged. They are not round, since at a round value such
#: as 0 a term may vanish, and with it a delay or an asymmetry.
_GENERIC_FRACTIONS = (0.3183, 0.7071)
#: The options that apply to some subjects only.
_APPLIES_TO = {
    "wavenumbers": ("uniform",),
    "window": ("uniform", "steady", "orbits"),
    "radius": ("waves",),
    "range": ("waves",),
    "speed": ("waves", "orbits"),
    "turns": ("orbits",),
    "period": ("orbits",),
    "cycles": ("orbits",),
    "kind": ("waves",),
    "bumps": ("waves",),
    "gap": ("waves",),
}
_IF_DROPPED = (
    "Special points may be missing. To follow a state, `start` from it with --nearest, or try other --starts."
)


def bifurcation_diagram(options: Bifurcations) -> Findings:
    """A row for each special point, or with --then for each point of their curves; and the branches."""
    model, spans = build(options.spec), options.spans()
    first, second = spans[0], options.then
    held = {}
    if second:
        held[second.name] = value = model.params[second.name]
        if not second.lo <= value <= second.hi:
            raise UsageError(f"--then sets out from {second.name} = {value:g}, which is outside its range")
    elif "only" in options.given:
        raise UsageError("--only chooses what --then follows, and needs it")
    step, types, depth, most = options.step, options.only, options.depth, options.branches
    if not 1e-3 <= step <= 0.5:
        raise UsageError(f"--step is a share of the range, from 0.001 to 0.5, not {step:g}")

    levels = [first.value(fraction) for fraction in start_fractions(options.starts)]
    samples = [{span.name: span.value(fraction) for span in spans} for fraction in _GENERIC_FRACTIONS]
    of = _what_to_follow(model, samples, options)
    if of == "orbits":
        from nfsim.analyze.bifurcations.of_orbits import orbit_diagram

        return orbit_diagram(options, levels, held, samples)
    subject = SUBJECTS[of]
    initial = subject.seek(model, [{first.name: level, **held} for level in levels], samples, options)
    starts = {} if options.nearest else dict(zip(levels, initial.starts, strict=True))
    for level, own in initial.own.items():
        starts[level] = [*starts.get(level, []), *own]
    sought = f"at {first.name} = {', '.join(f'{level:.4g}' for level in sorted(starts))}, {initial.how}"
    diagram = trace_diagram(starts, first, held, step=step, depth=depth, most=most, progress=options.report)
    dropped = [*initial.dropped, *diagram.dropped]
    if not diagram.branches:
        raise ComputationError(" ".join([f"nothing to follow was found {sought}.", *dropped]))

    notes = [
        *autonomous(model).notes,
        f"{subject.title} (--of {of}) were sought {sought}.",
        f"Branches followed: {len(diagram.branches)}.",
        *branch_notes(diagram),
        *diagram.notes,
    ]
    warnings = [ResultWarning("dropped-state", f"{sentence} {_IF_DROPPED}") for sentence in dropped]
    for number, branch in enumerate(diagram.branches):
        warnings += unfinished_warnings(f"Branch {number}", branch.ends)
    if len(model.grid) and "wavenumbers" not in options.given:
        warnings += short_wave_warnings(_uniform_states_on_grid(diagram))
    warnings += _special_point_warnings(diagram)
    tracked = model if subject.on_grid else None
    listed = [
        special_row(tracked, diagram.branches[number].system_of(event), event, number)
        for number, event in diagram.special_points()
    ]
    family = initial.family if model.grid.finer_settings() else None
    if family:
        check = check_on_finer_grid(family, diagram, options.verify)
        notes += check.notes
        warnings += check.warnings
        if options.verify:
            listed = [with_error(entry, error) for entry, error in zip(listed, check.errors, strict=True)]
    branches = branch_rows(tracked, diagram)
    tables = {"branches": [entry.row for entry in branches]}
    attrs = {"of": of, "vary": first.name}
    if second:
        loci, unfollowed = trace_loci(diagram, second, step, types)
        tables["points"] = [entry.row for entry in listed]
        listed, endings = curve_rows(tracked, loci)
        notes += endings
        warnings += [ResultWarning("dropped-state", f"{sentence} {_IF_DROPPED}") for sentence in unfollowed]
        for number, locus in enumerate(loci):
            warnings += unfinished_warnings(f"Curve {number} ({locus.kind})", locus.ends)
        if family and options.verify:
            notes.append("The errors are in the group `points`. The curves were not refined.")
        attrs["then"] = second.name
    return Findings(
        _with_all_columns([entry.row for entry in listed]),
        notes,
        profiles=[entry.profile for entry in listed],
        tables=tables,
        branch_profiles=[entry.profile for entry in branches],
        attrs=attrs,
        complete=initial.complete,
        warnings=warnings,
        verified=family is not None,
    )


def _special_point_warnings(diagram: Diagram) -> list[ResultWarning]:
    """What the problems have to say of their special points: the first warning of each code."""
    first: dict[str, ResultWarning] = {}
    for number, event in diagram.special_points():
        system = diagram.branches[number].system_of(event)
        for warning in system.problem.doubts(*system.split(event.z)):
            first.setdefault(warning.code, warning)
    return list(first.values())


def _uniform_states_on_grid(diagram: Diagram) -> Iterator[tuple[Homogeneous, np.ndarray]]:
    """The uniform states along the branches, where only waves that fit the grid were watched."""
    for branch in diagram.branches:
        problem = branch.system.problem
        if isinstance(problem, UniformProblem) and not problem.continuum:
            for point in branch.points:
                x, params = branch.system.split(point.z)
                yield problem.equations(params), x


def _what_to_follow(model: Model, samples: Sequence[Params], options: Bifurcations) -> str:
    """Orbits, or a key of `SUBJECTS`: what --of names, or else what suits the model."""
    of = options.of or _suited_subject(model, samples, options)
    for name, subjects in _APPLIES_TO.items():
        if name in options.given and of not in subjects:
            raise UsageError(f"--{name} does not apply to --of {of}")
    if options.nearest and of not in ("steady", "orbits"):
        raise UsageError(f"--nearest does not apply to --of {of}")
    if of == "steady" and not (len(model.grid) or options.nearest):
        return "uniform"
    return of


def _suited_subject(model: Model, samples: Sequence[Params], options: Bifurcations) -> str:
    if steps_in_space(model):
        return "waves"
    if options.nearest:
        return "steady"
    if not len(model.grid) or "wavenumbers" in options.given:
        return "uniform"
    models = [model.at(params) for params in samples]
    # With delays, the eigenvalues of a pattern are costly.
    return "uniform" if model.grid.is_regular and is_delayed(models) and is_homogeneous(models) else "steady"


def _with_all_columns(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows with the documented columns first, and all present."""
    optional = [key for key in ("curve", "wavenumber", "speed") if any(key in row for row in rows)]
    blank = dict.fromkeys(["type", "params", "branch", *optional, "frequency", "criticality"], np.nan)
    return [{**blank, **row} | {"criticality": row.get("criticality") or ""} for row in rows]
