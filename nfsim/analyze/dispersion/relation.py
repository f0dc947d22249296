"""The dispersion relation: how fast a plane wave exp(s t + i k x) grows on each uniform state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nfsim.analyze.dispersion import Dispersion
from nfsim.analyze.shared import Findings
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.theory.autonomous import autonomous
from nfsim.theory.continuation import Profile
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.uniform.band import fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import rightmost
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import Wavevectors, is_continuum, own_wavevectors

#: Growths that agree to these decimals are a tie, which rounding must not decide.
_GROWTH_DECIMALS = 11


class _StateSpectrum(NamedTuple):
    """What is known of one uniform state."""

    #: The rightmost roots by the index of their wavevector. One for which none was found is missing.
    roots: Mapping[int, np.ndarray]
    #: The column `instability`.
    instability: str
    notes: list[str]


def dispersion_relation(options: Dispersion) -> Findings:
    """A row for each uniform state and wavenumber."""
    model = build(options.spec)
    equations, (lo, hi) = Homogeneous(model), options.window
    floor = -np.inf if options.floor is None else options.floor
    if floor >= 0:
        raise UsageError("--floor must be negative, so that no instability is missed")
    if "direction" in options.given and "wavenumbers" not in options.given:
        raise UsageError("--direction needs --wavenumbers")
    waves = options.wavevectors(model)
    if waves is None:
        waves = own_wavevectors([model])
        wavenumbers, continuum = waves.lengths, is_continuum(model)
    else:
        wavenumbers, continuum = np.array(options.wavenumbers), False

    states = equations.states((lo, hi))
    notes = [*autonomous(model).notes, f"Uniform states were sought from {lo:g} to {hi:g}."]
    if not states:
        raise ComputationError(f"no uniform steady state was found from {lo:g} to {hi:g}")
    if unbounded := [axis.name for axis in model.grid if not axis.periodic]:
        notes.append(f"The domain is taken to be unbounded along {' and '.join(unbounded)}.")

    rows: list[dict[str, Any]] = []
    profiles: list[Profile] = []
    for index, x in enumerate(states):
        found = _state_spectrum(equations, x, index, waves, floor, continuum)
        notes += found.notes
        state = dict(zip(equations.names, x.tolist(), strict=True))
        values = {name: value for name, value in state.items() if not name.endswith("'")}
        for mode, vector in enumerate(waves.vectors):
            root = found.roots[mode][0] if mode in found.roots else complex(np.nan, np.nan)
            row = {"state": index, "values": values, "wavenumber": float(wavenumbers[mode])}
            if len(vector) > 1:
                row["wavevector"] = dict(zip(model.grid.names, vector.tolist(), strict=True))
            row |= {"growth": root.real, "frequency": abs(root.imag), "instability": found.instability}
            rows.append(row)
            profiles.append(({}, state))
    return Findings(rows, notes, profiles)


def _state_spectrum(
    equations: Homogeneous, x: np.ndarray, index: int, waves: Wavevectors, floor: float, continuum: bool
) -> _StateSpectrum:
    """Of the state x, which the notes call by its `index`. No root is sought left of `floor`."""
    if reason := why_no_derivative(equations.rates.values(), equations.evaluator(x)):
        return _StateSpectrum({}, "", [f"The stability of state {index} is not determined: {reason}."])
    roots, line, reason = rightmost(Characteristic(equations, x, waves.vectors), floor)
    notes = []
    if missing := len(waves.vectors) - len(roots):
        notes.append(
            f"State {index} has no root with a growth above {line:.4g} "
            f"at {missing} of the wavenumbers; {reason}."
        )
    if np.linalg.matrix_rank(equations.jacobian(x)) < len(x):
        notes.append(
            f"State {index} has the eigenvalue 0 at wavenumber 0. If a quantity is conserved, the state"
            " is one of a continuum, and the others are not listed."
        )
    if not roots:
        return _StateSpectrum(roots, "none", notes)
    vector, root = _leading_mode(equations, x, waves, roots, line, continuum)
    where = f" at wavenumber {np.linalg.norm(vector):.7g}" if len(vector) else ""
    notes.append(f"State {index} leads{where}: growth {root.real:.7g}, frequency {abs(root.imag):.7g}.")
    return _StateSpectrum(roots, _instability(vector, root), notes)


def _leading_mode(
    equations: Homogeneous,
    x: np.ndarray,
    waves: Wavevectors,
    roots: Mapping[int, np.ndarray],
    line: float,
    continuum: bool,
) -> tuple[np.ndarray, complex]:
    """The wavevector that grows fastest, and its root. On a `continuum` it may lie between those sampled.

    `roots` holds those with a growth above `line`.
    """

    def rank(mode: int) -> tuple[float, float]:
        # Among equals the longest wave leads, so that an uncoupled field is not said to form a pattern.
        return round(roots[mode][0].real, _GROWTH_DECIMALS), -np.abs(waves.vectors[mode]).sum()

    mode = max(roots, key=rank)
    vector, root = waves.vectors[mode], roots[mode][0]
    if continuum and mode != 0:
        line = max(line, min(root.real * 1.5, near_axis(Characteristic(equations, x, waves.vectors))))
        return fastest(equations, x, waves.vectors, roots, line) or (vector, root)
    return vector, root


def _instability(vector: np.ndarray, root: complex) -> str:
    """The name for a leading mode: by whether it grows, varies in space, and oscillates."""
    if root.real <= NEUTRAL:
        return "none"
    oscillates = abs(root.imag) > ROOT_RESOLUTION
    if vector.any():
        return "wave" if oscillates else "turing"
    return "hopf" if oscillates else "uniform"
