"""analyze spectrum with no --speed: the eigenvalues of the steady state nearest `initial`."""

from typing import Any

import numpy as np

from nfsim.analyze.beginnings import initial_vector, is_flat
from nfsim.analyze.frame import Findings
from nfsim.analyze.options import Options, whole
from nfsim.errors import ComputationError, SpecError
from nfsim.model import build
from nfsim.spec import Spec
from nfsim.theory.autonomous import autonomous
from nfsim.theory.continuation import NEUTRAL
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.patterns.family import Family
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.patterns.starts import averaged_states, steady_states
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.rightmost import rightmost
from nfsim.theory.uniform.states import WINDOW, Homogeneous
from nfsim.theory.uniform.wavevectors import own_wavevectors


def find(spec: Spec, options: Options) -> Findings:
    family, count = Family(build(spec)), whole(spec, options.get("count", 10), "count")
    initial, guesses, flat = initial_vector(family, {}), averaged_states(family, {}, WINDOW), is_flat(family)
    found = [*guesses * flat, *steady_states(family, {}, initial, [] if flat else guesses)]
    if not found:
        raise ComputationError("no steady state was found near `initial`, nor near any uniform state")
    vector = min(found, key=lambda one: round(float(np.linalg.norm(one - initial)), 9))
    family.size = float(np.sqrt(np.mean(vector**2))) or 1.0
    fields, state = family.layout.unpack(vector), family.linearise(vector, {})
    if rough := why_no_derivative(state.rates.values(), state.value):
        raise SpecError(
            f"the steady state nearest `initial` has no spectrum: {rough}", spec.place("equations")
        )
    if flat and all(np.ptp(z) < 1e-8 * max(family.size, 1e-3) for z in fields.values()):
        rows, notes = _of_uniform(family, np.array([z.mean() for z in fields.values()]), count)
    else:
        rows, notes = _of_pattern(family, vector, count)
    rows.sort(key=lambda row: -row["growth"])
    unstable = sum(row["growth"] > NEUTRAL and not row.get("shift") for row in rows)
    rows = rows[: max(count, unstable)]
    distance = np.sqrt(np.mean((vector - initial) ** 2))
    tracks = "".join(f", {k} = {v:.7g}" for k, v in state.tracks().items() if np.isfinite(v))
    summary = (
        f"The steady state is {'un' * bool(unstable)}stable: {distance:.3g} (rms) from `initial`{tracks}."
    )
    notes = [*autonomous(family.model).notes, summary, *notes]
    return Findings(rows, notes, [family.profile(vector, {})] * len(rows))


def _row(value: complex) -> dict[str, Any]:
    return {"growth": float(value.real), "frequency": abs(float(value.imag))}


def _of_uniform(family: Family, x: np.ndarray, count: int) -> tuple[list[dict[str, Any]], list[str]]:
    model, waves = family.model, own_wavevectors([family.model], on_grid=True)
    roots, line, reason = rightmost(Characteristic(Homogeneous(model), x, waves.vectors, True), total=count)
    values = {name: float(value) for name, value in zip(model.variables, x, strict=True) if name[-1] != "'"}
    rows = []
    for mode, found in sorted(roots.items()):
        paired = np.abs(found[:, None] - found.conj()).min(axis=1).max() < 1e-7
        members = int(np.count_nonzero(waves.classes == mode))
        wave = {"wavenumber": float(waves.lengths[mode]), "multiplicity": members if paired else members // 2}
        for value in found[found.imag >= 0] if paired else found:
            rows.append(_row(value) | (wave if len(model.grid) else {}) | {"values": values})
    short = len(rows) < count and np.isfinite(line)
    return rows, [f"No other eigenvalue has a growth above {line:.4g}; {reason}."] * bool(short)


def _of_pattern(family: Family, vector: np.ndarray, count: int) -> tuple[list[dict[str, Any]], list[str]]:
    problem = PatternProblem(family, vector)
    x, rows, lowest = problem.coordinates(vector), [], -np.inf
    for key, space in problem.sectors.items():
        values = problem.sector(x, {}, key, sliding=True).eigenvalues(2 * count)
        shifts = np.argsort(np.abs(values))[: len(problem.sector(x, {}, key).slides)]
        rows += [_row(s) | {"shift": i in shifts} for i, s in enumerate(values) if s.imag >= 0]
        if len(values) < space.size:
            # Below the last that one parity gave, the list would have gaps.
            lowest = max(lowest, values.real.min(initial=0))
    rows = [row for row in rows if row["growth"] >= lowest - 1e-9]
    notes = [f"Eigenvalues with a growth below {lowest:.4g} could not be told apart."] * (len(rows) < count)
    if any(row["shift"] for row in rows):
        return rows, [*notes, "`shift` marks a translation, whose eigenvalue is 0 but for the grid's grip."]
    return [{k: v for k, v in row.items() if k != "shift"} for row in rows], notes * bool(np.isfinite(lowest))
