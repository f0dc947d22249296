"""The power spectrum of a track, over frequency."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.analyze.power.state import (
    TOLERATED,
    RestingState,
    fluctuations_about,
    has_plane_waves,
    largest_change,
    resting_state,
    size_warnings,
)
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.grid_error import coarse_grid_warning, verification_notes
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Kernel, Node, multiplier
from nfsim.model.nodes import ZERO
from nfsim.model.operators import Connectivity
from nfsim.spec import Spec
from nfsim.spec.tree import Name, branches
from nfsim.theory.autonomous import autonomous
from nfsim.theory.patterns.linearisation import Linearisation
from nfsim.theory.patterns.refinement import SAFETY, TwoGrids, is_sampled
from nfsim.theory.patterns.starts import settle
from nfsim.theory.power.fluctuations import Fluctuations
from nfsim.theory.power.linearity import carrying_frequencies
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.analyze.power import Power

#: By default there are this many frequencies, up to twice the last that has this share of the most power.
_DEFAULT_COUNT, _FAINT = 200, 1e-3
#: The checks look at this many of the frequencies, and at the peaks.
_CHECKED = 5
_MOST_PEAKS = 5
_PROGRESS_STEPS = 50
#: A peak stands above its neighbours by more than this share, which is beyond the solver's error.
_PROMINENT = 1e-9
#: A track that changes by less than this, when each variable does so by its unit, is 0 but for rounding.
_NO_RESPONSE = 1e-10
#: A distribution of delays is resolved if twice the panels change its transform by less than this share.
_RESOLVED_DELAYS = 1e-4
#: A table of edges has no such test. Its rule's eight panels of six nodes each resolve a period.
_RESOLVED_PERIODS = 8


def track_power(options: "Power") -> Findings:
    """Rows of `f` and `power`, in the spec's units. With --verify each has an `error` from a finer grid."""
    name, _ = options.subject()
    rest = resting_state(options.spec)
    linear, track = fluctuations_about(rest.family, rest.vector), autonomous(rest.family.model).tracks[name]
    linear.check_track(name)
    _check_response(linear, track, name)
    frequencies = np.array(options.checked_frequencies() or _default_frequencies(rest, linear, track))
    if rest.is_neutral and not frequencies.all():
        raise UsageError("the steady state has a mode that does not decay, so --frequencies must lie above 0")

    powers = _with_progress(linear, track, frequencies, options)
    if not powers.any() and not _default_frequencies(rest, linear, track):
        cause = f"no noise reaches {name} at the steady state, to first order"
        raise SpecError(f"{cause}; a noise's factor may be 0 there", options.spec.place("equations"))
    peaks = _peaks(linear, track, frequencies, powers)
    notes = list(rest.notes)
    if noisy := _noisy_rates_in(options.spec, linear, name):
        notes.append(
            f"In a track, {noisy[0]} is the right side of its equation without the noise, as it is in a run. "
            "The whole rate has (2 pi f)^2 times the power of its variable."
        )
    if peaks:
        notes.append(f"The power of {name} peaks at f = {', '.join(f'{f:.5g}' for f in peaks)}.")

    checked = np.union1d(np.quantile(frequencies, np.linspace(0, 1, _CHECKED)), peaks)
    warnings = [*rest.warnings, *_delay_warnings(linear, frequencies.max())]
    warnings += size_warnings(rest, linear, track, lambda one: one.power(track, checked))
    rows = [{"f": float(f), "power": float(power)} for f, power in zip(frequencies, powers, strict=True)]

    can_refine = bool(linear.model.grid.finer_settings())
    if can_refine and (options.verify or not is_sampled(rest.family)):
        refinement = TwoGrids(rest.family)
        fine = _on_finer_grid(refinement, rest, name, frequencies if options.verify else checked)
        warnings += _grid_warnings(
            refinement, powers if options.verify else linear.power(track, checked), fine
        )
        if options.verify:
            errors = SAFETY * np.abs(fine - powers)
            rows = [row | {"error": float(error)} for row, error in zip(rows, errors, strict=True)]
            notes += verification_notes(refinement)
    return Findings(rows, notes, attrs={"subject": name}, warnings=warnings, verified=can_refine)


def _noisy_rates_in(spec: Spec, linear: Fluctuations, name: str) -> list[str]:
    """The rates, such as u', that the track names and to which noise is added."""
    if name not in spec.track:
        return []
    named = {part.name for part in branches(spec.track[name].tree) if isinstance(part, Name)}
    return [f"{v}'" for v, term in linear.noise_terms.items() if term is not ZERO and f"{v}'" in named]


def _default_frequencies(rest: RestingState, linear: Fluctuations, track: Node) -> list[float]:
    """Empty if there is no power at any frequency."""
    f = carrying_frequencies(rest.eigenvalues) * linear.model.units.rate / (2 * np.pi)
    power = linear.power(track, f)
    if not power.any():
        return []
    top = float(f"{2 * f[power > _FAINT * power.max()].max():.1g}")
    return [top * n / _DEFAULT_COUNT for n in range(1 if rest.is_neutral else 0, _DEFAULT_COUNT + 1)]


def _check_response(linear: Fluctuations, track: Node, name: str) -> None:
    """The slope of u^2 at u = 0 is what is left of Newton's error, so it is held against one further off."""
    nudge = np.random.default_rng(0).normal(size=linear.layout.size)
    state = Linearisation(linear.model, linear.layout, linear.state.vector + nudge / 100)
    here = np.abs(linear.readout(track, 1j)).max()
    try:
        nearby = np.abs(Fluctuations(state, False).readout(track, 1j)).max()
    except (ComputationError, SpecError):
        nearby = 0.0
    if here <= _NO_RESPONSE * nearby:
        cause = f"the track {name} has no linear response: its slope is 0 at the steady state"
        raise SpecError(f"{cause}. Measure power({name}) in a run", linear.model.spec.place(f"track.{name}"))


def _with_progress(
    linear: Fluctuations, track: Node, frequencies: np.ndarray, options: "Power"
) -> np.ndarray:
    parts: list[np.ndarray] = []
    for some in np.array_split(frequencies, _PROGRESS_STEPS):
        parts.append(linear.power(track, some))
        if options.report:
            options.report(sum(map(len, parts)), len(frequencies))
    return np.concatenate(parts)


def _peaks(linear: Fluctuations, track: Node, frequencies: np.ndarray, powers: np.ndarray) -> list[float]:
    """The highest of the maxima that the rows show, each located between them."""
    from scipy.optimize import minimize_scalar

    f, first = np.unique(frequencies, return_index=True)
    power = powers[first]
    inner = 1 + np.flatnonzero((power[1:-1] > (1 + _PROMINENT) * power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = []
    for i in sorted(inner[np.argsort(-power[inner])][:_MOST_PEAKS]):
        found = minimize_scalar(
            lambda share, i=i: -linear.power(track, [share * f[i]])[0] / power[i],
            bounds=(f[i - 1] / f[i], f[i + 1] / f[i]),
            method="bounded",
            options={"xatol": 1e-7},
        )
        peaks.append(float(found.x * f[i]))
    return peaks


def _on_finer_grid(
    refinement: TwoGrids, rest: RestingState, name: str, frequencies: np.ndarray
) -> np.ndarray:
    """The powers there, or NaN if they cannot be had."""
    try:
        state = refinement.interpolated(rest.vector)
        if not has_plane_waves(rest.family, rest.vector):  # If it has, the state is the same on any grid.
            state = settle(refinement.fine, {}, state, relax=False)
        track = autonomous(refinement.fine.model).tracks[name]
        return fluctuations_about(refinement.fine, state).power(track, frequencies)
    except (ComputationError, SpecError):
        return np.full(len(frequencies), np.nan)


def _grid_warnings(refinement: TwoGrids, coarse: np.ndarray, fine: np.ndarray) -> list[ResultWarning]:
    if np.isnan(fine).any():
        return [coarse_grid_warning(refinement, "the spectrum could not be found again")]
    change = largest_change(coarse, fine)
    if change <= TOLERATED / SAFETY or is_sampled(refinement.coarse):
        return []
    effect = f"the power changes by {change:.0%} (at one point, that of white noise may grow without limit)"
    return [coarse_grid_warning(refinement, effect)]


def _delay_warnings(linear: Fluctuations, highest: float) -> list[ResultWarning]:
    """On the grid, the mean over a distribution of delays has a fixed rule, which short periods defeat."""
    if linear.is_uniform:
        return []
    model, f = linear.model, highest * linear.model.units.time
    names = [name for name, kernel in model.kernels.items() if _is_too_spread(kernel, f)]
    for operator in map(model.operator, autonomous(model).operators):
        if isinstance(operator, Connectivity):
            kernel = operator.two_point_kernel
            spread = {over.name for over in kernel.over if not over.discrete}
            is_spread_table = bool(operator.edge_tables and spread & kernel.delay_formula.uses("over"))
            if any(_is_too_spread(part, f) for part in operator.convolutions) or (
                is_spread_table and f * operator.longest_delay() > _RESOLVED_PERIODS
            ):
                names.append(operator.node.ref)
    return [
        ResultWarning(
            "spread-delays",
            f"The delays of the kernel {name} are spread over too many periods of f = {highest:g}. Ask for "
            "lower --frequencies.",
        )
        for name in dict.fromkeys(names)
    ]


def _is_too_spread(kernel: Kernel, f: float) -> bool:
    if not kernel.over or kernel.constant_delays is not None:
        return False
    error = np.abs(multiplier(kernel, 2j * np.pi * f) - multiplier(kernel, 2j * np.pi * f, panels=16)).max()
    return bool(error > _RESOLVED_DELAYS * np.abs(multiplier(kernel)).max())
