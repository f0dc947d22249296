"""The dispersion relation of a uniform oscillation: each wavenumber's leading Floquet multiplier."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nfsim.analyze.dispersion import Dispersion
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.orbit_error import (
    NOT_CHECKED,
    TOLERATED,
    coarse_orbit_warning,
    found_again,
    is_checked,
    missed_edge_warnings,
    orbit_change,
    refinement,
    uniform_switch_warnings,
)
from nfsim.analyze.shared.orbit_search import chosen_orbits, describe, find_orbits
from nfsim.analyze.shared.orbit_setting import orbit_setting, setting_notes
from nfsim.engine import CompiledFlow
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model, Segment
from nfsim.model.nodes import NOTHING
from nfsim.theory.orbits.plane_waves import WaveMultipliers, wave_multipliers
from nfsim.theory.orbits.search import Solution, solved
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.patterns.refinement import SAFETY

#: Waves of one length whose multipliers agree to these decimals are alike, by a symmetry of the sheet.
_ALIKE_DECIMALS = 6
#: A wave that shrinks by more than this in a period decides nothing, however coarse the grid is for it.
_HARMLESS = 0.5


class _UniformFlow(CompiledFlow):
    """It keeps each field uniform, so that a run finds the uniform oscillation even if that is unstable."""

    def advance(
        self, segment: Segment, t0: float, t1: float, params: Mapping[str, float] = NOTHING
    ) -> Segment:
        return _averaged(super().advance(_averaged(segment), t0, t1, params))


def _averaged(segment: Segment) -> Segment:
    values = np.array(segment.values)
    for span in segment.packing.spans.values():
        values[:, span] = values[:, span].mean(axis=1, keepdims=True)
    return segment.with_vector(values)


def orbit_dispersion(options: Dispersion) -> Findings:
    setting = orbit_setting(options, may_miss_edges=True)
    _refuse_unless_homogeneous(setting)
    uniform = replace(setting, flow=_UniformFlow(setting.model, without_noise=True, may_miss_edges=True))
    found = find_orbits(uniform, {}, options.cycles, run_only=True)
    _, solution = chosen_orbits(found._replace(sought="from the spec's run, kept uniform"), None, None)[0]
    solution = solved(replace(solution.orbit, setting=setting), [solution.shooting.pieces])
    own, orbit = wave_multipliers(solution), solution.orbit
    notes = [*setting_notes(setting), f"The multipliers are those of {describe(orbit)}.", *found.notes()]
    errors, warnings = np.full(len(own.values), np.nan), uniform_switch_warnings(orbit, "the orbit")
    warnings += missed_edge_warnings(setting)
    if is_checked(setting, options.verify):
        fine = refinement(setting)
        errors, effect = _compared(own, solution, found_again(solution, fine.setting))
        warnings += [coarse_orbit_warning(fine.changes, effect)] if effect else []
        notes += [f"Each `error` is twice the change with {fine.changes}."] if options.verify else []
    else:
        notes.append(NOT_CHECKED)
    if not setting.is_forced:
        notes.append(
            "At wavenumber 0 the multiplier 1, of a shift in time, is left out. Long waves come near it."
        )
    if (own.values == 0).any():
        notes.append("A multiplier of 0 stands for one that is too small to be told from rounding.")

    rows: dict[tuple[float, ...], dict[str, Any]] = {}
    for mode, value, error in zip(*own, errors, strict=True):
        row = _row(orbit.model, mode, value, orbit.period) | ({"error": error} if options.verify else {})
        key = (
            round(row["wavenumber"], 12),
            *np.nan_to_num(np.round([abs(value), row["angle"]], _ALIKE_DECIMALS)),
        )
        rows.setdefault(key, row)
    attrs = {"of": "orbits", "period": orbit.period}
    return Findings([rows[key] for key in sorted(rows)], notes, attrs=attrs, warnings=warnings, verified=True)


def _refuse_unless_homogeneous(setting: Setting) -> None:
    model = setting.model
    if not len(model.grid):
        raise UsageError(f"the model has no axis: `nfsim analyze spectrum {model.spec.name} --orbit` serves")
    for axis in model.grid.only_lines():
        if not axis.periodic:
            cause = (
                f"plane waves on an oscillation need a ring: add --set domain.{axis.name}.boundary=periodic"
            )
            raise SpecError(cause, model.spec.place(f"domain.{axis.name}"))
        if axis.name not in setting.free_axes:
            cause = (
                f"a term depends on {axis.name}, so plane waves are not the modes of any orbit. "
                f"`nfsim analyze spectrum {model.spec.name} --orbit` gives its multipliers"
            )
            raise SpecError(cause, model.spec.place("equations"))


def _compared(own: WaveMultipliers, coarse: Solution, fine: Solution | None) -> tuple[np.ndarray, str | None]:
    """The error of each wave's multiplier, and what is too different on the finer grid, if anything is."""
    if fine is None:
        return np.full(len(own.values), np.nan), "it is not found again"
    others = wave_multipliers(fine)
    value_of = dict(zip(map(tuple, others.modes), others.values, strict=True))
    again = np.array([value_of.pop(tuple(mode)) for mode in own.modes])
    changes = np.minimum(np.abs(again - own.values), np.abs(again.conj() - own.values))
    sizes = np.maximum(np.abs(own.values), 1)
    errors = SAFETY * changes + coarse.orbit.setting.precision.multiplier * sizes
    moved = (changes > TOLERATED * sizes) & (np.maximum(np.abs(again), np.abs(own.values)) > _HARMLESS)
    if effect := orbit_change(coarse.orbit, fine.orbit):
        return errors, f"it {effect}"
    if moved.any():
        first = int(np.argmax(moved))
        return errors, f"a multiplier of {abs(own.values[first]):.4g} becomes {abs(again[first]):.4g}"
    if any(abs(value) > 1 for value in value_of.values()):
        return errors, "waves that are too short for this grid grow"
    return errors, None


def _row(model: Model, mode: np.ndarray, value: complex, period: float) -> dict[str, Any]:
    vector = 2 * np.pi * mode / np.array([axis.length for axis in model.grid.only_lines()])
    row: dict[str, Any] = {"wavenumber": float(np.linalg.norm(vector))}
    if len(vector) > 1:
        row["wavevector"] = dict(zip(model.grid.names, vector.tolist(), strict=True))
    modulus = float(abs(value))
    angle = abs(float(np.angle(value))) if modulus > 0 else math.nan
    # A real multiplier keeps a trace of rounding in its angle.
    angle = next((exact for exact in (0.0, math.pi) if abs(angle - exact) * modulus < 1e-7), angle)
    growth = math.log(modulus) / period if modulus > 0 else math.nan
    return row | {"multiplier": modulus, "angle": angle, "growth": growth, "frequency": angle / period}
