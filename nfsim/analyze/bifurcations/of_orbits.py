"""Branches of orbits in one parameter, and the curves of their special points in two."""

import math
from collections.abc import Sequence
from typing import Any

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.bifurcations.orbit_errors import check_on_finer_grid
from nfsim.analyze.bifurcations.orbit_starts import orbit_starts
from nfsim.analyze.bifurcations.rows import (
    branch_notes,
    branch_rows,
    curve_rows,
    special_row,
    unfinished_warnings,
    with_error,
)
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.networks import one_way_warnings
from nfsim.analyze.shared.orbit_setting import orbit_setting, setting_notes
from nfsim.errors import ComputationError, UsageError
from nfsim.theory.continuation import Params, trace_loci
from nfsim.theory.orbits.diagram import trace_orbits
from nfsim.warning import ResultWarning

_IF_DROPPED = "Special points may be missing. To follow an orbit, `start` a run near it, with --nearest."


def orbit_diagram(
    options: Bifurcations, levels: Sequence[float], held: Params, samples: Sequence[Params]
) -> Findings:
    """Runs are made at `levels`, with the parameter of --then `held`. The form is judged at `samples`."""
    first, second = options.spans()[0], options.then
    types = [kind for kind in options.only if kind != "hopf"]
    if not types:
        raise UsageError("a Hopf point is a steady state's: follow it without --of orbits")
    setting = orbit_setting(options, samples)
    found = orbit_starts(setting, levels, held, samples, options)
    diagram = trace_orbits(
        found.births,
        found.starts,
        first,
        held,
        step=options.step,
        depth=options.depth,
        most=options.branches,
        progress=options.report,
    )
    dropped = [*found.dropped, *diagram.dropped]
    if not diagram.branches:
        raise ComputationError(" ".join(["no orbit to follow was found.", *found.notes, *dropped]))

    points = [(number, event) for number, event in diagram.special_points() if event.kind != "hopf"]
    check = check_on_finer_grid(
        setting, [(diagram.branches[n], event) for n, event in points], options.verify
    )
    notes = [
        *setting_notes(setting),
        *found.notes,
        f"Branches followed: {len(diagram.branches)}.",
        *branch_notes(diagram),
        *diagram.notes,
        *check.notes,
    ]
    warnings = list(check.warnings)
    for number, branch in enumerate(diagram.branches):
        warnings += unfinished_warnings(f"Branch {number}", branch.ends)
    listed = [special_row(None, diagram.branches[n].system_of(event), event, n) for n, event in points]
    if options.verify:
        listed = [with_error(entry, error) for entry, error in zip(listed, check.errors, strict=True)]
    branches = branch_rows(None, diagram)
    tables = {"branches": [_with_multiplier(entry.row) for entry in branches]}
    attrs = {"of": "orbits", "vary": first.name}
    if second:
        loci, unfollowed = trace_loci(diagram, second, options.step, types)
        tables["points"] = [entry.row for entry in listed]
        listed, endings = curve_rows(None, loci)
        notes += endings
        dropped += unfollowed
        for number, locus in enumerate(loci):
            warnings += unfinished_warnings(f"Curve {number} ({locus.kind})", locus.ends)
        if options.verify:
            notes.append("The errors are in the group `points`. The curves were not refined.")
        attrs["then"] = second.name
    warnings += one_way_warnings(setting.model)
    warnings += [ResultWarning("dropped-state", f"{sentence} {_IF_DROPPED}") for sentence in dropped]
    return Findings(
        [entry.row for entry in listed],
        notes,
        profiles=[entry.profile for entry in listed],
        tables=tables,
        branch_profiles=[entry.profile for entry in branches],
        attrs=attrs,
        warnings=warnings,
        verified=True,
    )


def _with_multiplier(row: dict[str, Any]) -> dict[str, Any]:
    """Continuation's eigenvalue is the leading multiplier's logarithm. Over the period, that is a rate."""
    if "growth" not in row:
        return row
    logarithm, angle = row["growth"], row["frequency"]
    rates = {"growth": logarithm / row["period"], "frequency": angle / row["period"]}
    return row | rates | {"multiplier": math.exp(logarithm), "angle": angle}
