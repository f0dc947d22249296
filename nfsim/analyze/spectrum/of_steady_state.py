"""The eigenvalues of the steady state nearest `initial`, on the model's own grid."""

from typing import Any

import numpy as np

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.steady_states import find_steady_states, has_uniform_states, initial_state
from nfsim.errors import ComputationError, SpecError
from nfsim.model import build
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.spec import Spec
from nfsim.theory.autonomous import autonomous
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import rightmost
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import own_wavevectors
from nfsim.theory.uniform.window import DEFAULT_WINDOW

#: A state is uniform if it varies by less than this share of its size, which is what Newton's method leaves.
_UNIFORM = 1e-8
#: A state that is 0 but for rounding has no size of its own, and is given this one in that test.
_LEAST_SIZE = 1e-3
#: Distances from `initial` that agree to these decimals are a tie, which rounding must not decide.
_DISTANCE_DECIMALS = 9


def steady_spectrum(spec: Spec, count: int) -> Findings:
    """The `count` rightmost eigenvalues, or all the unstable ones if they are more."""
    family = ModelFamily(build(spec))
    initial = initial_state(family, {})
    states = find_steady_states(family, {}, initial, DEFAULT_WINDOW)
    if not states:
        raise ComputationError("no steady state was found near `initial`, nor near any uniform state")
    state = min(states, key=lambda one: round(float(np.linalg.norm(one - initial)), _DISTANCE_DECIMALS))
    family.size = float(np.sqrt(np.mean(state**2))) or 1.0
    linearised = family.linearise(state, {})
    if reason := why_no_derivative(linearised.rates.values(), linearised.value):
        raise SpecError(
            f"the steady state nearest `initial` has no spectrum: {reason}", spec.place("equations")
        )

    fields = family.layout.unpack(state).values()
    is_uniform = all(np.ptp(field) < _UNIFORM * max(family.size, _LEAST_SIZE) for field in fields)
    if is_uniform and has_uniform_states(family):
        rows, notes = _of_uniform_state(family, np.array([field.mean() for field in fields]), count)
    else:
        rows, notes = _of_pattern(family, state, count)
    rows.sort(key=lambda row: -row["growth"])
    unstable = sum(row["growth"] > NEUTRAL and not row.get("shift") for row in rows)
    rows = rows[: max(count, unstable)]

    verdict = "unstable" if unstable else "stable"
    sizes = family.layout.pack({name: spec.units.size(name) for name in family.model.variables})
    distance = np.sqrt(np.mean((sizes * (state - initial)) ** 2))
    tracks = "".join(
        f", {name} = {value:.7g}" for name, value in linearised.tracks().items() if np.isfinite(value)
    )
    summary = f"The steady state is {verdict}: {distance:.3g} (rms) from `initial`{tracks}."
    notes = [*autonomous(family.model).notes, summary, *notes]
    return Findings(rows, notes, [family.profile(state, {})] * len(rows))


def _row(eigenvalue: complex) -> dict[str, Any]:
    return {"growth": float(eigenvalue.real), "frequency": abs(float(eigenvalue.imag))}


def _of_uniform_state(
    family: ModelFamily, x: np.ndarray, count: int
) -> tuple[list[dict[str, Any]], list[str]]:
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


def _of_pattern(family: ModelFamily, state: np.ndarray, count: int) -> tuple[list[dict[str, Any]], list[str]]:
    """Rows and notes, from the linearisation about the state, one parity at a time."""
    problem = PatternProblem(family, state)
    x = problem.coordinates(state)
    rows, complete_above = [], -np.inf
    for parity, space in problem.sectors.items():
        eigenvalues = problem.eigenproblem(x, {}, parity, keep_translations=True).eigenvalues(2 * count)
        translations = np.argsort(np.abs(eigenvalues))[
            : len(problem.eigenproblem(x, {}, parity).translations)
        ]
        rows += [_row(s) | {"shift": i in translations} for i, s in enumerate(eigenvalues) if s.imag >= 0]
        if len(eigenvalues) < space.size:
            # Below the last that one parity gave, the list would have gaps.
            complete_above = max(complete_above, eigenvalues.real.min(initial=0))
    rows = [row for row in rows if row["growth"] >= complete_above - NEUTRAL]

    notes = []
    if len(rows) < count and np.isfinite(complete_above):
        growth = complete_above * family.model.units.rate
        notes.append(f"Eigenvalues with a growth below {growth:.4g} could not be told apart.")
    if any(row["shift"] for row in rows):
        notes.append("`shift` marks a translation, whose eigenvalue is 0 but for the grid's grip.")
    else:
        for row in rows:
            del row["shift"]
    return rows, notes
