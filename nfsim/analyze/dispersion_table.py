"""analyze dispersion: the leading eigenvalue of each uniform state at each wavenumber."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.options import Options, number
from nfsim.analyze.uniform_options import chosen_waves, state_window
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.theory.autonomous import autonomous
from nfsim.theory.continuation import NEUTRAL, Profile
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.uniform.band import fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.rightmost import rightmost
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import Wavevectors, is_continuum, own_wavevectors

OPTIONS = ("wavenumbers", "direction", "floor", "window")
COLUMNS = ("state", "wavenumber", "growth", "frequency", "instability")


def build(spec: Spec, options: Options, progress: Report | None = None) -> Result:
    return tabulate(
        "dispersion", spec, options, partial(find, options=options), names=COLUMNS, progress=progress
    )


def find(spec: Spec, options: Options) -> Findings:
    model = build_model(spec)
    equations, window = Homogeneous(model), state_window(spec, options)
    floor = number(spec, options["floor"], "floor") if "floor" in options else -np.inf
    if floor >= 0:
        raise UsageError("--floor must be negative, so that no instability is missed")
    chosen = chosen_waves(model, options)
    waves = chosen[0] if chosen else own_wavevectors([model])
    numbers = chosen[1] if chosen else waves.lengths
    states = equations.states(window)
    notes = [*autonomous(model).notes, f"Uniform states were sought from {window[0]:g} to {window[1]:g}."]
    if not states:
        raise ComputationError(f"no uniform steady state was found from {window[0]:g} to {window[1]:g}")
    if endless := [axis.name for axis in model.grid if not axis.periodic]:
        notes.append(f"The domain is taken to be unbounded along {' and '.join(endless)}.")
    rows: list[dict[str, Any]] = []
    profiles: list[Profile] = []
    for index, x in enumerate(states):
        rough = why_no_derivative(equations.rates.values(), equations.evaluator(x))
        roots, line, reason = (
            ({}, 0.0, "") if rough else rightmost(Characteristic(equations, x, waves.vectors), floor)
        )
        if rough:
            notes.append(f"The stability of state {index} is not determined: {rough}.")
        elif missing := len(numbers) - len(roots):
            notes.append(
                f"State {index} has no root with a growth above {line:.4g} "
                f"at {missing} of the wavenumbers; {reason}."
            )
        if not rough and np.linalg.matrix_rank(equations.jacobian(x)) < len(x):
            notes.append(
                f"State {index} has the eigenvalue 0 at wavenumber 0. If a quantity is conserved, the state"
                " is one of a continuum, and the others are not listed."
            )
        vector, root = _leading(equations, x, waves, roots, line, chosen is None and is_continuum(model))
        kind = "" if rough else _instability(vector, root)
        if root is not None:
            where = f" at wavenumber {np.linalg.norm(vector):.7g}" if len(vector) else ""
            notes.append(
                f"State {index} leads{where}: growth {root.real:.7g}, frequency {abs(root.imag):.7g}."
            )
        named = dict(zip(equations.names, x.tolist(), strict=True))
        shown = {name: value for name, value in named.items() if not name.endswith("'")}
        for mode, vector in enumerate(waves.vectors):
            root = roots[mode][0] if mode in roots else complex(np.nan, np.nan)
            row = {"state": index, "values": shown, "wavenumber": float(numbers[mode])}
            if len(vector) > 1:
                row["wavevector"] = dict(zip(model.grid.names, vector.tolist(), strict=True))
            rows.append(row | {"growth": root.real, "frequency": abs(root.imag), "instability": kind})
        profiles += [({}, named)] * len(numbers)
    return Findings(rows, notes, profiles)


def _leading(
    equations: Homogeneous,
    x: np.ndarray,
    waves: Wavevectors,
    roots: Mapping[int, np.ndarray],
    line: float,
    continuum: bool,
) -> tuple[np.ndarray, complex | None]:
    if not roots:
        return waves.vectors[0], None
    # Among equals the longest wave leads, so that an uncoupled field is not said to form a pattern.
    mode = max(roots, key=lambda mode: (round(roots[mode][0].real, 11), -np.abs(waves.vectors[mode]).sum()))
    if continuum and mode:
        line = max(
            line, min(roots[mode][0].real * 1.5, near_axis(Characteristic(equations, x, waves.vectors)))
        )
        return fastest(equations, x, waves.vectors, roots, line) or (waves.vectors[mode], roots[mode][0])
    return waves.vectors[mode], roots[mode][0]


def _instability(vector: np.ndarray, root: complex | None) -> str:
    if root is None or root.real <= NEUTRAL:
        return "none"
    oscillates = abs(root.imag) > 1e-7
    return ("wave" if oscillates else "turing") if vector.any() else "hopf" if oscillates else "uniform"
