"""The power spectrum of a field over wavenumber, from the theory or from a run's frames.

Both give the mean square of each Fourier coefficient, and `Shells` makes the same density of either.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.analyze.power.state import TOLERATED, fluctuations_about, resting_state, size_warnings
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.grid_error import coarse_grid_warning, verification_notes
from nfsim.analyze.shared.tabulation import join
from nfsim.errors import SpecError, UsageError
from nfsim.model import Axis, Model, build
from nfsim.store import Result, check_output, read
from nfsim.theory.patterns.refinement import SAFETY, TwoGrids, is_sampled
from nfsim.theory.power.fluctuations import Fluctuations
from nfsim.theory.power.wavenumbers import ModePowers
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.analyze.power import Power

MOST_ROWS = 1_000_000
#: The frames are cut into this many stretches, whose scatter gives the error.
_STRETCHES = 8
#: A change below this share of the highest power is within the error of the integral over frequency.
_FAINT = 1e-8


class Shells:
    """A field's waves, grouped by their wavenumber to the nearest multiple of 2 pi / the longest axis."""

    def __init__(self, model: Model, name: str) -> None:
        axes = model.grid.among(model.variables[name])
        rings = [axis for axis in axes if isinstance(axis, Axis) and axis.periodic]
        if len(rings) < len(axes):
            raise UsageError(
                f"{name} is a field, whose spectrum over wavenumber needs periodic axes alone. For one "
                f"over frequency, name a track such as mean({name}) or at({name}, ...)"
            )
        self.spacing = 2 * np.pi / max(axis.length for axis in rings)
        lines = [2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing) for axis in rings]
        lengths = np.sqrt(sum(k**2 for k in np.meshgrid(*lines, indexing="ij")))
        #: The shell of each mode, in the order of `fftn`, and the number of modes in each shell.
        self.of_mode = np.floor(lengths.ravel() / self.spacing + 0.5 + 1e-9).astype(int)
        self.counts = np.bincount(self.of_mode)

    def density(self, mode_powers: np.ndarray) -> np.ndarray:
        """Its trapezoidal integral is the sum of the powers, so the end shells are half as wide."""
        widths = np.full(len(self.counts), self.spacing)
        widths[[0, -1]] /= 2
        return np.bincount(self.of_mode, mode_powers.ravel()) / widths

    def rows(self, **columns: np.ndarray) -> list[dict[str, Any]]:
        return [
            {"wavenumber": shell * self.spacing}
            | {name: float(values[shell]) for name, values in columns.items()}
            | {"modes": int(count)}
            for shell, count in enumerate(self.counts)
        ]


def field_power(options: "Power") -> Findings:
    """By linear theory: over wavenumber, and with --frequencies over those too."""
    (name, _), model, frequencies = options.subject(), build(options.spec), options.checked_frequencies()
    shells = Shells(model, name)
    if len(frequencies or ()) * len(shells.counts) > MOST_ROWS:
        raise UsageError(f"these frequencies and wavenumbers make over {MOST_ROWS:,} rows")
    rest = resting_state(options.spec)
    linear = fluctuations_about(rest.family, rest.vector)
    if not linear.is_uniform:
        cause = "the theory over wavenumber is for a uniform state of equations that are the same everywhere"
        raise SpecError(f"{cause}; name a track, or give a run's file", options.spec.place("equations"))
    if rest.is_neutral and not (frequencies and all(frequencies)):
        raise UsageError("a mode of the steady state does not decay: give --frequencies, all above 0")
    own_modes = tuple(map(slice, model.grid.broadcast_shape(model.variables[name])))

    def density(mode_powers: np.ndarray) -> np.ndarray:
        return shells.density(mode_powers.reshape(model.grid.shape())[own_modes]) * model.units.length

    def at_leading_modes(one: Fluctuations) -> np.ndarray:
        leading = np.unique([0, *np.abs(rest.eigenvalues.imag)]) * model.units.rate / (2 * np.pi)
        return np.array([density(ModePowers(one, name).densities(f)) for f in leading])

    def table(modes: ModePowers, kept: np.ndarray | slice) -> np.ndarray:
        """A row for each frequency, or the one row of their integral."""
        found = [modes.variances()] if frequencies is None else map(modes.densities, frequencies)
        return np.array([density(powers[kept]) for powers in found])

    columns = {"power": table(ModePowers(linear, name), slice(None))}
    notes = list(rest.notes)
    warnings = [*rest.warnings, *size_warnings(rest, linear, model.variable(name), at_leading_modes)]
    if options.verify or not is_sampled(rest.family):
        refinement = TwoGrids(rest.family)
        fine = ModePowers(fluctuations_about(refinement.fine, refinement.interpolated(rest.vector)), name)
        kept = _coarse_modes(model.grid.shape(), refinement.fine.model.grid.shape())
        fine.keep_only(kept)
        change = np.abs(table(fine, kept) - columns["power"])
        grid_notes, grid_warnings = _of_grid(refinement, shells, columns["power"], change)
        notes, warnings = notes + grid_notes, warnings + grid_warnings
        if options.verify:
            columns["error"] = SAFETY * change
            notes += verification_notes(refinement)
    rows = [
        heading | row
        for i, heading in enumerate([{}] if frequencies is None else [{"f": f} for f in frequencies])
        for row in shells.rows(**{key: values[i] for key, values in columns.items()})
    ]
    return Findings(rows, notes, attrs={"subject": name}, warnings=warnings, verified=True)


def _coarse_modes(coarse: tuple[int, ...], fine: tuple[int, ...]) -> np.ndarray:
    """Where each wave of the coarse grid lies among those of the fine one, both in the order of `fftn`."""
    cycles = [np.fft.fftfreq(points, 1 / points).round().astype(int) for points in coarse]
    return np.asarray(np.ravel_multi_index(np.meshgrid(*cycles, indexing="ij"), fine, mode="wrap")).ravel()


def _of_grid(
    refinement: TwoGrids, shells: Shells, power: np.ndarray, change: np.ndarray
) -> tuple[list[str], list[ResultWarning]]:
    """Differences in space always misjudge the shortest waves. That matters if those hold the power."""
    is_off = SAFETY * change > TOLERATED * power + _FAINT * power.max(axis=1, keepdims=True)
    if not is_off.any() or is_sampled(refinement.coarse):
        return [], []
    first = shells.spacing * np.flatnonzero(is_off.any(axis=0))[0] / refinement.coarse.model.units.length
    effect = f"the power changes by over {TOLERATED / SAFETY:.1%}, first at the wavenumber {first:.3g}"
    if SAFETY * change.sum() > TOLERATED * power.sum():
        return [], [coarse_grid_warning(refinement, effect)]
    return [f"With {refinement.settings}, {effect}. Those waves hold little of it."], []


def frames_power(options: "Power", source: str | Path, output: str | Path | None, force: bool) -> Result:
    """From the frames of a run, about the field's mean over space and those frames."""
    (name, _), stored = options.subject(), read(Path(source), check_all=True)
    if stored.kind != "run" or name not in stored.arrays:
        raise UsageError(f"{source} holds no single run that saved the field {name}")
    if "frequencies" in options.given and "frequencies" not in options.spec.analyze.get(options.NAME, {}):
        raise UsageError("frames give a spectrum over wavenumber alone; over frequency, measure power(TRACK)")
    shells, t = Shells(build(options.spec), name), np.asarray(stored.arrays["t"].values)
    t0, t1 = options.window or (t[-1] / 2, t[-1])
    chosen = np.flatnonzero((t >= t0) & (t <= t1))
    if not len(chosen):
        raise UsageError(f"the run has no frame from t = {t0:g} to {t1:g}")
    decisive = [stored.spec, stored.attrs.get("identity"), t[-1], options.decisive_options()]
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True, default=str).encode()).hexdigest()
    if output is not None:
        check_output(output, options.NAME, digest, force)

    frames = stored.arrays[name].values
    mean = np.mean([np.mean(frames[i]) for i in chosen])
    densities = np.array(
        [shells.density(np.abs(np.fft.fftn(frames[i] - mean, norm="forward")) ** 2) for i in chosen]
    )
    columns = {"power": densities.mean(axis=0)}
    if len(chosen) >= _STRETCHES:
        means = [part.mean(axis=0) for part in np.array_split(densities, _STRETCHES)]
        columns["error"] = np.std(means, axis=0, ddof=1) / np.sqrt(_STRETCHES)
    note = f"From {len(chosen)} frames of the run, from t = {t[chosen[0]]:g} to {t[chosen[-1]]:g}."
    result = join(
        options, [Findings(shells.rows(**columns), [note], attrs={"subject": name, "frames": len(chosen)})]
    )
    return replace(result, attrs={**result.attrs, "identity": digest})
