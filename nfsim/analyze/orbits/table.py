"""The table of orbits: a row for each, checked on a finer grid."""

import math
from typing import Any

import numpy as np

from nfsim.analyze.orbits import Orbits
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.longer_line import short_line_warnings
from nfsim.analyze.shared.networks import one_way_warnings
from nfsim.analyze.shared.orbit_error import (
    NOT_CHECKED,
    TOLERATED,
    coarse_orbit_warning,
    forced_multiplier_warnings,
    found_again,
    is_checked,
    is_lost_in_error,
    missed_edge_warnings,
    multiplier_error,
    orbit_change,
    refinement,
    uniform_switch_warnings,
)
from nfsim.analyze.shared.orbit_search import chosen_orbits, find_orbits
from nfsim.analyze.shared.orbit_setting import orbit_setting, setting_notes
from nfsim.theory.orbits.search import Solution
from nfsim.theory.patterns.refinement import SAFETY

#: The table's own columns. A track with one of these names is listed as `tracks.NAME`.
_OWN_COLUMNS = frozenset(
    {*Orbits.COLUMNS, "origin", "highest", "lowest", "errors", "params", "row", "tracks"}
)
_UNDECIDED = "Stability is not determined where a multiplier is within its error of the unit circle."
_TOO_SMALL = "A multiplier of 0 stands for one that is too small to be told from rounding, or from its error."


def list_orbits(options: Orbits) -> Findings:
    setting = orbit_setting(options, may_miss_edges=True)
    found = find_orbits(setting, {}, options.cycles, turns=options.turns, run_only=options.nearest)
    entries = chosen_orbits(found, options.turns, options.speed)
    notes = [*setting_notes(setting), f"Orbits were sought {found.sought}. Others may exist.", *found.notes()]
    fine = refinement(setting) if is_checked(setting, options.verify) else None
    rows, effects, warnings = [], [], missed_edge_warnings(setting)
    warnings += one_way_warnings(setting.model)
    for number, (origin, solution) in enumerate(entries):
        row, errors = _row(origin, solution), dict[str, float]()
        if fine:
            errors, effect = _compared(solution, found_again(solution, fine.setting))
            warnings += short_line_warnings(solution, f"row {number}")
            effects += [f"row {number} {effect}"] if effect else []
        if is_lost_in_error(row["multiplier"], errors.get("multiplier", 0.0)):
            errors["multiplier"] += row["multiplier"]
            row |= {"multiplier": 0.0, "angle": math.nan}
        row["stable"] = _verdict(solution, errors.get("multiplier", 0.0))
        notes += [_UNDECIDED] if row["stable"] is None else []
        orbit = solution.orbit
        if any(orbit.displacement(name) and orbit.is_standing(name) for name in orbit.free):
            notes.append(
                f"Row {number} is a standing wave: it does not travel, but its crests swap places by `shift`."
            )
        notes += [_TOO_SMALL] if row["multiplier"] == 0 else []
        warnings += forced_multiplier_warnings(solution.multipliers, f"row {number}")
        warnings += uniform_switch_warnings(solution.orbit, f"row {number}")
        rows.append(row | ({"errors": errors} if options.verify else {}))
    if not fine:
        notes.append(NOT_CHECKED)
    elif options.verify:
        notes.append(f"Each of `errors` is twice the change with {fine.changes}.")
    if fine and effects:
        more = f" (and {len(effects) - 1} more rows change)" if len(effects) > 1 else ""
        warnings.append(coarse_orbit_warning(fine.changes, effects[0] + more))
    profiles = [solution.orbit.profile() for _, solution in entries]
    attrs = {"of": "orbits", "variables": list(setting.model.variables)}
    return Findings(rows, list(dict.fromkeys(notes)), profiles, attrs=attrs, warnings=warnings, verified=True)


def _row(origin: str, solution: Solution) -> dict[str, Any]:
    orbit, leading = solution.orbit, solution.multipliers.leading
    columns = orbit.columns()
    row = {name: columns.get(name) for name in Orbits.COLUMNS} | {"origin": origin} | columns
    if leading:
        row |= {"multiplier": abs(leading), "angle": float(np.angle(leading))}
    else:
        row |= {"multiplier": 0.0 if solution.multipliers.bound < TOLERATED else math.nan, "angle": math.nan}
    tracks = orbit.tracks()
    return row | {f"tracks.{name}" if name in _OWN_COLUMNS else name: value for name, value in tracks.items()}


def _verdict(solution: Solution, error: float) -> bool | None:
    """Whether the orbit is stable. None if the error, or what was not found, leaves that open."""
    margin = max(np.nan_to_num(error), 100 * solution.orbit.setting.precision.multiplier)
    modulus = abs(solution.multipliers.leading or 0.0)
    if modulus > 1 + min(margin, modulus / 2):
        return False
    return True if modulus < 1 - margin and solution.multipliers.bound < 1 else None


def _compared(coarse: Solution, fine: Solution | None) -> tuple[dict[str, float], str | None]:
    """The errors of a row, and what is too different on the finer grid, if anything is."""
    if fine is None:
        return dict.fromkeys(("period", "speed", "multiplier"), math.nan), "is not found again"
    a, b, leading = coarse.orbit, fine.orbit, coarse.multipliers.leading or 0j
    error, is_tolerated = multiplier_error(leading, coarse.multipliers, fine.multipliers, a.setting.precision)
    unsolved = 0.0 if a.setting.is_forced else a.setting.precision.orbit
    errors = {
        "period": SAFETY * abs(a.period - b.period) + unsolved * a.period,
        "speed": SAFETY * abs(a.speed - b.speed) + unsolved * abs(a.speed),
        "multiplier": error,
    }
    other = None if is_tolerated else f"has the multiplier {abs(fine.multipliers.leading or 0.0):.4g}"
    return errors, orbit_change(a, b) or other
