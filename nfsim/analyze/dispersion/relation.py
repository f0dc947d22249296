"""The dispersion relation: how fast a plane wave exp(s t + i k x) grows on each uniform state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nfsim.analyze.dispersion import Dispersion
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.short_waves import short_wave_warnings
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model, build
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.theory.autonomous import autonomous
from nfsim.theory.continuation import Profile
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.uniform.band import FastestWave, fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.derivative_waves import with_derivative_waves
from nfsim.theory.uniform.kernel_quadrature import Divergent
from nfsim.theory.uniform.roots import rightmost, roots_beyond
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import (
    Wavevectors,
    is_continuum,
    is_long_wave_limit,
    line_samples,
    own_wavevectors,
    with_long_wave_limits,
)

#: Growths that agree to these decimals are a tie, which rounding must not decide.
_GROWTH_DECIMALS = 11


class _StateSpectrum(NamedTuple):
    """What is known of one uniform state."""

    #: The rightmost roots by the index of their wavevector. One for which none was found is missing.
    roots: Mapping[int, np.ndarray]
    #: The column `instability`.
    instability: str
    notes: list[str]
    #: A wave that grows on a line, though none of the listed ones does.
    unlisted: FastestWave | None = None


def dispersion_relation(options: Dispersion) -> Findings:
    """A row for each uniform state and wavenumber."""
    model = build(options.spec)
    equations, window = Homogeneous(model), options.window
    floor = -np.inf if options.floor is None else options.floor
    if floor >= 0:
        raise UsageError("--floor must be negative, so that no instability is missed")
    if "direction" in options.given and "wavenumbers" not in options.given:
        raise UsageError("--direction needs --wavenumbers")
    waves = options.wavevectors(model)
    if waves is None:
        waves = with_long_wave_limits(own_wavevectors([model]), model)
        wavenumbers, continuum = waves.lengths, is_continuum(model)
    else:
        wavenumbers, continuum = np.array(options.wavenumbers), False

    states = equations.states(window)
    notes = [*autonomous(model).notes, f"Uniform states were sought {window.describe(model)}."]
    notes += equations.left_out.values()
    if not states:
        but = "".join(f", but for one at which {cause}" for cause in equations.left_out)
        raise ComputationError(f"no uniform steady state was found {window.describe(model)}{but}")
    if unbounded := [axis.name for axis in model.grid.bounded]:
        notes.append(f"The domain is taken to be unbounded along {' and '.join(unbounded)}.")

    rows: list[dict[str, Any]] = []
    profiles: list[Profile] = []
    for index, x in enumerate(states):
        found = _state_spectrum(equations, x, index, waves, floor, continuum)
        notes += found.notes
        state = dict(zip(equations.names, x.tolist(), strict=True))
        values = {name: value for name, value in state.items() if not name.endswith("'")}
        for wavenumber, vector, root in _listed_waves(found, waves, wavenumbers):
            row = {"state": index, "values": values, "wavenumber": wavenumber}
            if len(vector) > 1:
                row["wavevector"] = dict(zip(model.grid.names, vector.tolist(), strict=True))
            row |= {"growth": root.real, "frequency": abs(root.imag), "instability": found.instability}
            rows.append(row)
            profiles.append(({}, state))
    ends_at_grid = not continuum and "wavenumbers" not in options.given
    warnings = short_wave_warnings((equations, x) for x in states) if ends_at_grid else []
    return Findings(rows, notes, profiles, warnings=warnings)


def _listed_waves(
    found: _StateSpectrum, waves: Wavevectors, wavenumbers: np.ndarray
) -> list[tuple[float, np.ndarray, complex]]:
    """The wavenumber, the wavevector and the rightmost root of each of a state's rows."""
    none = [complex(np.nan, np.nan)]
    listed = [
        (float(wavenumbers[mode]), vector, found.roots.get(mode, none)[0])
        for mode, vector in enumerate(waves.vectors)
    ]
    if found.unlisted:
        listed.append((float(np.linalg.norm(found.unlisted.wavevector)), *found.unlisted))
        listed.sort(key=lambda wave: wave[0])
    return listed


def _state_spectrum(
    equations: Homogeneous, x: np.ndarray, index: int, waves: Wavevectors, floor: float, continuum: bool
) -> _StateSpectrum:
    """Of the state x, which the notes call by its `index`. No root is sought left of `floor`."""
    if reason := why_no_derivative(equations.rates.values(), equations.evaluator(x)):
        return _StateSpectrum({}, "", [f"The stability of state {index} is not determined: {reason}."])
    roots, line, reason = rightmost(Characteristic(equations, x, waves.vectors), floor)
    notes, units = [], equations.model.units
    if missing := len(waves.vectors) - len(roots):
        notes.append(
            f"State {index} has no root with a growth above {line * units.rate:.4g} "
            f"at {missing} of the wavenumbers; {reason}."
        )
    if np.linalg.matrix_rank(equations.jacobian(x)) < len(x):
        notes.append(
            f"State {index} has the eigenvalue 0 at wavenumber 0. If a quantity is conserved, the state"
            " is one of a continuum, and the others are not listed."
        )
    listed = _leading_wave(waves.vectors, roots)
    leading = _leading_on_line(equations, x, listed, line) if continuum else listed
    if leading is None:
        return _StateSpectrum(roots, "none", notes)
    vector, root = leading
    growth, frequency = root.real * units.rate, abs(root.imag) * units.rate
    where = _where(vector, equations.model)
    notes.append(f"State {index} leads{where}: growth {growth:.7g}, frequency {frequency:.7g}.")
    grows_unseen = root.real > NEUTRAL and (listed is None or listed.root.real <= NEUTRAL)
    return _StateSpectrum(roots, _instability(vector, root), notes, leading if grows_unseen else None)


def _where(vector: np.ndarray, model: Model) -> str:
    if not len(vector):
        return ""
    if is_long_wave_limit(vector, model):
        return " as the wavenumber tends to 0"
    return f" at wavenumber {np.linalg.norm(vector) * model.units.wavenumber:.7g}"


def _leading_wave(vectors: np.ndarray, roots: Mapping[int, np.ndarray]) -> FastestWave | None:
    """The one of these wavevectors that grows fastest, if any has a root."""

    def rank(mode: int) -> tuple[float, float]:
        # Among equals the longest wave leads, so that an uncoupled field is not said to form a pattern.
        return round(roots[mode][0].real, _GROWTH_DECIMALS), -np.abs(vectors[mode]).sum()

    if not roots:
        return None
    mode = max(roots, key=rank)
    return FastestWave(vectors[mode], roots[mode][0])


def _leading_on_line(
    equations: Homogeneous, x: np.ndarray, listed: FastestWave | None, floor: float
) -> FastestWave | None:
    """The fastest wave of any length, as `bifurcations --of uniform` finds it. `listed` leads the rows."""
    vectors = with_derivative_waves(line_samples(equations.model).vectors, equations, x)
    characteristic = Characteristic(equations, x, vectors)
    line = near_axis(characteristic)
    if listed and listed.root.real < 0:
        line = max(floor, min(1.5 * listed.root.real, line))
    try:
        roots = roots_beyond(characteristic, line)
    except Divergent:  # The longer or shorter waves cost too much so far to the left.
        line = near_axis(characteristic)
        roots = roots_beyond(characteristic, line)
    sampled = _leading_wave(vectors, roots)
    if sampled is None or not sampled.wavevector.any():
        return listed
    return fastest(equations, x, vectors, roots, line) or sampled


def _instability(vector: np.ndarray, root: complex) -> str:
    """The name for a leading mode: by whether it grows, varies in space, and oscillates."""
    if root.real <= NEUTRAL:
        return "none"
    oscillates = abs(root.imag) > ROOT_RESOLUTION
    if vector.any():
        return "wave" if oscillates else "turing"
    return "hopf" if oscillates else "uniform"
