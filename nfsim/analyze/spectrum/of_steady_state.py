"""The eigenvalues of the steady state nearest `initial`, on the model's own grid."""

from typing import Any

import numpy as np

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.grid_error import coarse_grid_warning, verification_notes
from nfsim.analyze.shared.steady_states import find_steady_states, has_uniform_states, initial_state
from nfsim.errors import ComputationError, SpecError
from nfsim.model import build
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.spec import Spec
from nfsim.theory.autonomous import autonomous
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.patterns.eigen import Eigenproblem
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.patterns.refinement import RESOLVED, SAFETY, TwoGrids, is_flat, is_sampled
from nfsim.theory.patterns.starts import settle
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import rightmost
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import own_wavevectors
from nfsim.theory.uniform.window import DEFAULT_WINDOW
from nfsim.warning import ResultWarning

#: A state is uniform if it varies by less than this share of its size, which is what Newton's method leaves.
_UNIFORM = 1e-8
#: A state that is 0 but for rounding has no size of its own, and is given this one in that test.
_LEAST_SIZE = 1e-3
#: An eigenvalue may be off by this share of itself, or of the median of those listed, with no warning.
_TOLERATED = 0.01

Rows = list[dict[str, Any]]


def steady_spectrum(spec: Spec, count: int, verify: bool = False) -> Findings:
    """The `count` rightmost eigenvalues, or all the unstable ones if they are more.

    With `verify`, each has an `error` from a grid of half the spacing.
    """
    family = ModelFamily(build(spec))
    initial = initial_state(family, {})
    found = find_steady_states(family, {}, initial, DEFAULT_WINDOW)
    state = found.nearest
    if state is None:
        raise ComputationError(found.why_no_nearest())
    family.size = float(np.sqrt(np.mean(state**2))) or 1.0
    linearised = family.linearise(state, {})
    if reason := why_no_derivative(linearised.rates.values(), linearised.value):
        raise SpecError(
            f"the steady state nearest `initial` has no spectrum: {reason}", spec.place("equations")
        )

    rows, notes = eigenvalue_rows(family, state, count)
    unstable = sum(row["growth"] > NEUTRAL and not row.get("shift") for row in rows)
    rows = rows[: max(count, unstable)]

    verdict = "unstable" if unstable else "stable"
    if not unstable and any(row["growth"] > _TOLERATED * abs(rows[-1]["growth"]) for row in rows):
        verdict = "stable, though on this grid it slides to where it is pinned"
    sizes = family.layout.pack({name: spec.units.size(name) for name in family.model.variables})
    distance = np.sqrt(np.mean((sizes * (state - initial)) ** 2))
    tracks = "".join(
        f", {name} = {value:.7g}" for name, value in linearised.tracks().items() if np.isfinite(value)
    )
    summary = f"The steady state is {verdict}: {distance:.3g} (rms) from `initial`{tracks}."
    notes = [*autonomous(family.model).notes, summary, *notes]
    warnings = []
    can_refine = bool(family.model.grid.finer_settings())
    if can_refine and (verify or not is_sampled(family)):
        refinement = TwoGrids(family)
        if verify or _is_in_doubt(refinement, state):
            changes = _changes_on_finer_grid(refinement, state, rows)
            warnings = _grid_warnings(refinement, rows, changes)
        if verify:
            errors = (SAFETY * changes + NEUTRAL) * spec.units.rate
            rows = [row | {"error": float(error)} for row, error in zip(rows, errors, strict=True)]
            notes += verification_notes(refinement)
    profiles = [family.profile(state, {})] * len(rows)
    return Findings(rows, notes, profiles, warnings=warnings, verified=can_refine)


def _is_in_doubt(refinement: TwoGrids, state: np.ndarray) -> bool:
    """Whether the eigenvalues must be computed again.

    A flat state says nothing of how well its modes are resolved. Nor does a smooth one where there are
    finite differences, whose error grows with each further mode.
    """
    family, model = refinement.coarse, refinement.coarse.model
    has_differences = any(model.operator(node).derivative_order for node in autonomous(model).operators)
    if has_differences or is_uniform(family, state) or is_flat(family, state):
        return True
    return refinement.mismatch(state, {}) > RESOLVED


def is_uniform(family: ModelFamily, state: np.ndarray) -> bool:
    fields = family.layout.unpack(state).values()
    return all(np.ptp(field) < _UNIFORM * max(family.size, _LEAST_SIZE) for field in fields)


def eigenvalue_rows(
    family: ModelFamily, state: np.ndarray, count: int, spare: int = 0
) -> tuple[Rows, list[str]]:
    """Rows by falling growth, and notes. There may be more rows than `count`.

    `spare` more are sought, unless `count` are unstable.
    """
    if is_uniform(family, state) and has_uniform_states(family):
        means = np.array([field.mean() for field in family.layout.unpack(state).values()])
        rows, notes = _of_uniform_state(family, means, count + spare)
    else:
        rows, notes = _of_pattern(family, state, count, spare)
    return sorted(rows, key=lambda row: -row["growth"]), notes


def _changes_on_finer_grid(refinement: TwoGrids, state: np.ndarray, rows: Rows) -> np.ndarray:
    """How far each row's eigenvalue lies from its partner on the fine grid. NaN where it has none."""
    from scipy.optimize import linear_sum_assignment

    changes = np.full(len(rows), np.nan)
    try:
        fine_state = settle(refinement.fine, {}, refinement.interpolated(state), relax=False)
        fine_rows, _ = eigenvalue_rows(refinement.fine, fine_state, len(rows), spare=2)
    except ComputationError:
        return changes
    gaps = np.abs(_values(rows)[:, None] - _values(fine_rows))
    # Partners are of one kind wherever that is possible: both shifts, or of the same wavenumber.
    differ = np.array([[_kind(row) != _kind(other) for other in fine_rows] for row in rows])
    own, partners = linear_sum_assignment(gaps**2 + np.reshape(differ, gaps.shape) * np.sum(gaps**2))
    changes[own] = gaps[own, partners]
    return changes


def _values(rows: Rows) -> np.ndarray:
    return np.array([complex(row["growth"], row["frequency"]) for row in rows])


def _kind(row: dict[str, Any]) -> tuple[bool, str]:
    return bool(row.get("shift")), f"{row.get('wavenumber', 0):.9g}"


def _grid_warnings(refinement: TwoGrids, rows: Rows, changes: np.ndarray) -> list[ResultWarning]:
    if not rows or is_sampled(refinement.coarse):
        return []
    if np.isnan(changes).all():
        return [coarse_grid_warning(refinement, "the state is not found again")]
    sizes = np.abs(_values(rows))
    shares = changes / np.maximum(sizes, max(np.median(sizes), NEUTRAL))
    # However small, an eigenvalue whose sign is in doubt decides whether the state is stable.
    growths = np.array([0 if row.get("shift") else abs(row["growth"]) for row in rows])
    shares[(growths > NEUTRAL) & (growths < SAFETY * changes)] = np.inf
    worst = int(np.nanargmax(shares))
    if shares[worst] <= _TOLERATED:
        return []
    unit = refinement.coarse.model.units.rate
    growth, change = rows[worst]["growth"] * unit, changes[worst] * unit
    effect = f"the eigenvalue with the growth {growth:.4g} moves by {change:.2g}"
    return [coarse_grid_warning(refinement, effect)]


def _row(eigenvalue: complex) -> dict[str, Any]:
    return {"growth": float(eigenvalue.real), "frequency": abs(float(eigenvalue.imag))}


def _of_uniform_state(family: ModelFamily, x: np.ndarray, count: int) -> tuple[Rows, list[str]]:
    """Rows and notes, from the characteristic equation of each plane wave that the grid carries."""
    model, waves = family.model, own_wavevectors([family.model], on_grid=True)
    roots, line, reason = rightmost(Characteristic(Homogeneous(model), x, waves.vectors, True), total=count)
    values = {
        name: float(value) for name, value in zip(model.variables, x, strict=True) if not name.endswith("'")
    }
    rows = []
    for mode, eigenvalues in sorted(roots.items()):
        multiplicity = int(np.count_nonzero(waves.classes == mode))
        if np.abs(eigenvalues[:, None] - eigenvalues.conj()).min(axis=1).max() < ROOT_RESOLUTION:
            # A real eigenvalue of a complex matrix may come out a little below the axis.
            eigenvalues = eigenvalues[eigenvalues.imag > -ROOT_RESOLUTION / 2]
        else:
            # The conjugates belong to the opposite wavevectors, which are half of the class.
            multiplicity //= 2
        wave = {}
        if len(model.grid):
            wave = {"wavenumber": float(waves.lengths[mode]), "multiplicity": multiplicity}
        rows += [_row(eigenvalue) | wave | {"values": values} for eigenvalue in eigenvalues]
    if len(rows) < count and np.isfinite(line):
        return rows, [f"No other eigenvalue has a growth above {line * model.units.rate:.4g}; {reason}."]
    return rows, []


def _of_pattern(family: ModelFamily, state: np.ndarray, count: int, spare: int) -> tuple[Rows, list[str]]:
    """Rows and notes, from the linearisation about the state, one parity at a time."""
    problem = PatternProblem(family, state)
    x = problem.coordinates(state)
    rows, complete_above = [], -np.inf
    wanted = 2 * (count + spare)
    eigenproblems = {
        parity: problem.eigenproblem(x, {}, parity, keep_neutral=True) for parity in problem.sectors
    }
    unstable = {parity: one.unstable_roots(wanted) for parity, one in eigenproblems.items() if one.has_delays}
    are_enough = sum(np.count_nonzero(roots.imag >= 0) for roots in unstable.values()) >= count
    for parity, space in problem.sectors.items():
        eigenproblem = eigenproblems.pop(parity)
        is_done = are_enough and parity in unstable
        eigenvalues = unstable[parity] if is_done else eigenproblem.eigenvalues(wanted)
        neutral = _neutral_among(eigenvalues, eigenproblem, problem.eigenproblem(x, {}, parity).neutral_modes)
        rows += [_row(s) | {"shift": i in neutral} for i, s in enumerate(eigenvalues) if s.imag >= 0]
        if len(eigenvalues) < space.size or eigenproblem.has_delays:
            # Below the last that one parity gave, the list would have gaps.
            complete_above = max(complete_above, eigenvalues.real.min(initial=0))
    rows = [row for row in rows if row["growth"] >= complete_above - NEUTRAL]

    notes = []
    if len(rows) < count and np.isfinite(complete_above):
        growth = complete_above * family.model.units.rate
        notes.append(f"Eigenvalues with a growth below {growth:.4g} could not be told apart.")
    if any(row["shift"] for row in rows):
        notes.append(
            "`shift` marks a translation or rotation, whose eigenvalue is 0 but for the grid's grip."
        )
    else:
        for row in rows:
            del row["shift"]
    return rows, notes


def _neutral_among(eigenvalues: np.ndarray, eigenproblem: Eigenproblem, modes: np.ndarray) -> list[int]:
    """The indices of the eigenvalues whose eigenvectors are the translations and the rotation."""
    indices: list[int] = []
    for value in eigenproblem.eigenvalues_of(modes):
        gaps = np.abs(eigenvalues - value)
        gaps[indices] = np.inf
        # A strongly pinned pattern's may lie to the left of all that are listed.
        if len(gaps) and value.real > eigenvalues.real.min() - ROOT_RESOLUTION:
            indices.append(int(np.argmin(gaps)))
    return indices
