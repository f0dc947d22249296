"""The Floquet multipliers of one orbit."""

import math
from typing import Any

import numpy as np

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.longer_line import short_line_warnings
from nfsim.analyze.shared.networks import one_way_warnings
from nfsim.analyze.shared.orbit_error import (
    NOT_CHECKED,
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
from nfsim.analyze.shared.orbit_search import chosen_orbits, describe, find_orbits
from nfsim.analyze.shared.orbit_setting import orbit_setting, setting_notes
from nfsim.analyze.spectrum import Eigenvalues
from nfsim.errors import UsageError
from nfsim.theory.orbits.multipliers import multipliers

MOST_MULTIPLIERS = 60


def orbit_spectrum(options: Eigenvalues) -> Findings:
    """Of the orbit that the spec's run settles on, or else of the one that --speed picks."""
    count, speed = options.count, options.speed
    if count > MOST_MULTIPLIERS:
        raise UsageError(f"--count takes at most {MOST_MULTIPLIERS} multipliers, not {count}")
    setting = orbit_setting(options, may_miss_edges=True)
    found = find_orbits(setting, {}, options.cycles, run_only=speed is None)
    if not found.entries and speed is None:
        found = find_orbits(setting, {}, options.cycles)
    _, solution = chosen_orbits(found, None, speed)[0]
    orbit = solution.orbit
    own = multipliers(solution.shooting, solution.x, orbit, count)
    listed = [complex(value) for value in own.values if value.imag >= 0]
    listed = listed[: max(count, sum(abs(value) >= 1 for value in listed))]
    notes = [*setting_notes(setting), f"The multipliers are those of {describe(orbit)}.", *found.notes()]
    warnings = [*forced_multiplier_warnings(own, "the orbit"), *uniform_switch_warnings(orbit, "the orbit")]
    errors = [math.nan] * len(listed)

    warnings += one_way_warnings(setting.model)
    warnings += missed_edge_warnings(setting)
    if is_checked(setting, options.verify):
        fine = refinement(setting)
        again = found_again(solution, fine.setting)
        effect = orbit_change(orbit, again.orbit) if again else "is not found again"
        if again:
            others = multipliers(again.shooting, again.x, again.orbit, count + 2)
            checks = [multiplier_error(value, own, others, setting.precision) for value in listed]
            errors, settled = [error for error, _ in checks], [is_tolerated for _, is_tolerated in checks]
            # Those that decide the stability are always listed. Others only if the grid leaves them be.
            deciding = max(1, sum(abs(value) >= 1 for value in listed))
            if not all(settled[:deciding]):
                effect = effect or f"has the leading multiplier {abs(others.leading or 0.0):.4g}"
            if not all(settled[deciding:]):
                listed = listed[: settled.index(False, deciding)]
                notes.append(f"Smaller multipliers are left out, since they move with {fine.changes}.")
            lost = [is_lost_in_error(abs(value), error) for value, error in zip(listed, errors, strict=False)]
            if any(lost):
                first = lost.index(True)
                bound = abs(listed[first]) + errors[first]
                notes.append(f"Any other multiplier is below {bound:.2g}, and is lost in its error.")
                listed = listed[:first]
        warnings += short_line_warnings(solution, "the orbit")
        if effect:
            warnings.append(coarse_orbit_warning(fine.changes, f"it {effect}"))
        if options.verify:
            notes.append(f"Each `error` is twice the change with {fine.changes}.")
    else:
        notes.append(NOT_CHECKED)
    if len(listed) < count and len(listed) == sum(value.imag >= 0 for value in own.values) and own.bound:
        notes.append(f"Any other multiplier is below {own.bound:.2g}, and could not be told apart.")
    if len(own.forced):
        notes.append(
            "A row with `translation` is forced to be 1, by a shift in time or space. It is a check."
        )

    entries = [(value, error, False) for value, error in zip(listed, errors, strict=False)]
    entries += [(value, abs(value - 1), True) for value in own.forced if value.imag >= 0]
    rows = [
        _row(value, orbit.period, is_forced) | ({"error": error} if options.verify else {})
        for value, error, is_forced in sorted(entries, key=lambda entry: -abs(entry[0]))
    ]
    attrs = {"of": "orbits", "period": orbit.period, "speed": orbit.speed}
    return Findings(rows, notes, attrs=attrs, warnings=warnings, verified=True)


def _row(value: complex, period: float, is_forced: bool) -> dict[str, Any]:
    """The exponent is log(multiplier) / period. Its frequency is known only modulo 2 pi / period."""
    angle = abs(float(np.angle(value)))
    return {
        "multiplier": float(abs(value)),
        "angle": angle,
        "growth": math.log(abs(value)) / period,
        "frequency": angle / period,
        "translation": is_forced,
    }
