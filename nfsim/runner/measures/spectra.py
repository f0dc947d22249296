"""Power spectra of a track, by Welch's method: the mean periodogram of tapered, overlapping segments.

The density is one-sided, over f in cycles per unit time, and its trapezoidal integral is the variance.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfsim.numerics.piecewise import blocks, fit
from nfsim.numerics.quadrature import gauss
from nfsim.runner.measures.series import Curve, Reading, Undefined
from nfsim.warning import ResultWarning

#: By default a segment is the window divided by this.
_SEGMENTS = 8
#: The taper is sin^4, whose leakage falls as f^-10. Its square adds up to a constant over segments that
#: begin this many times in a segment's length, which then holds about the second number of independent ones.
_STARTS, _INDEPENDENT = 5, 2.7
_FEWEST_SAMPLES = 8
#: Steps are even if they differ by less than this share, which allows for the rounding of late times.
_EVEN = 1e-6
#: Uneven steps are replaced by cells as short as this share of them is, within these counts for the window.
_SHORT_STEPS = 0.1
_FEWEST_CELLS, _MOST_CELLS = 1 << 14, 1 << 22
#: Nor are there more cells than this to a step: the tiny steps that locate a switch would ask for millions.
_CELLS_PER_STEP = 64
#: This share of the power may lie above the highest frequency with no warning.
_BEYOND = 0.02
#: Up to this many cycles in a step, sampling raises the density of a noisy path by at most 3%.
_TRUSTED = 0.1
#: A band is in doubt if over this share of its power lies beyond that.
_UNTRUSTED_SHARE = 0.25
#: The segments, which weigh the window's ends less, may miss its variance by this factor with no warning.
_STEADY = 1.5
#: A track whose deviation is below this share of its size is constant but for rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Spectrum:
    f: np.ndarray
    density: np.ndarray
    #: The track less its mean, at even times this far apart, and how many of them make a segment.
    samples: np.ndarray
    spacing: float
    length: int
    #: The window's variance, and its ratio to that of the segments.
    variance: float
    excess: float
    noisy: bool
    #: The variance that lies above the highest frequency, as that of a jump or a spike between the cells.
    beyond: float = 0.0

    @property
    def trusted(self) -> float:
        """The frequency up to which the steps do not distort it."""
        return float(2 * _TRUSTED * self.f[-1] if self.noisy else self.f[-1])

    def description(self) -> str:
        text = f"the resolution is {self.f[1]:.4g}"
        if not self.noisy:
            return text
        scatter = (1 + _INDEPENDENT * (len(self.samples) / self.length - 1)) ** -0.5
        text += f", each value scatters by {scatter:.0%}"
        return f"{text}, and the steps distort it above f = {self.trusted:.3g}"

    def cut_off_warning(self, power: float) -> ResultWarning | None:
        """For a result that holds this much power, and is meant to reach to any frequency."""
        if self.beyond <= _BEYOND * power:
            return None
        share = self.beyond / (power + self.beyond)
        return _coarse(f"leaves out {share:.0%} of its power, above f = {self.f[-1]:.3g}. Give a lower dt")

    def warning(self) -> ResultWarning | None:
        """Its text follows the measure's name."""
        if 1 / _STEADY <= self.excess <= _STEADY:
            return None
        return ResultWarning(
            "unsteady-spectrum",
            "has no one spectrum: the track varies far more in some parts of the window than in others, or "
            "wanders slowly. Start the window after the transient, or lengthen it",
        )


def estimate(curve: Curve, steps: np.ndarray, t0: float, t1: float, resolution: float | None) -> Spectrum:
    """The spectrum from t0 to t1, at frequencies `resolution` apart.

    The frequencies depend on the times of the `steps` alone. The curve may have more, at its switches.
    """
    duration = _segment_duration(t1 - t0, resolution)
    gaps = np.diff(steps[_within(steps, t0, t1)])
    gaps = gaps[gaps > 0]
    is_even = len(gaps) > 0 and np.ptp(gaps) <= _EVEN * gaps.max()
    if is_even:
        step = float(gaps.mean())
        length = min(round(duration / step), len(gaps))
    else:
        length = math.ceil(duration / _cell(gaps, t1 - t0, curve.noisy))
        step = duration / length
    if length < _FEWEST_SAMPLES:
        raise Undefined(
            f"a segment has under {_FEWEST_SAMPLES} steps: lengthen the window, or ask for a finer resolution"
        )

    inside = _within(curve.t, t0, t1)
    is_sampled = is_even and len(curve.t[inside]) == len(gaps) + 1
    # Means over cells of half a step keep what lies above the steps' highest frequency from folding back.
    parts = 1 if is_sampled else 2
    if is_sampled:
        samples, within_cells = np.array(curve.y[inside], float), 0.0
    else:
        samples, within_cells = _cell_means(curve, t0, t1, step / parts)
    weights = np.ones(len(samples))
    if is_sampled:
        weights[[0, -1]] = 0.5
    size = np.abs(samples).max()
    samples -= np.average(samples, weights=weights)
    if np.abs(samples).max() <= _ROUNDING * size:
        samples[:] = 0
    if not np.isfinite(variance := np.average(samples**2, weights=weights)):
        raise Undefined("the track overflows")

    spacing, count = step / parts, min(length * parts, len(samples))
    f, density = _welch(samples, spacing, count)
    excess = float(variance) / max(_integral(f, density), sys.float_info.min) if variance else 1.0
    density = _with_integral(f, density, variance)[: length // 2 + 1]
    f = f[: len(density)]
    if not is_sampled:
        density /= np.sinc(f * spacing) ** 2
        if curve.noisy:  # Straight lines between the steps smooth it too.
            density /= np.sinc(f * step) ** 4
    is_whole = is_sampled or curve.noisy or not variance
    beyond = 0.0 if is_whole else float(variance) + within_cells - _integral(f, density)
    return Spectrum(f, density, samples, spacing, count, float(variance), float(excess), curve.noisy, beyond)


def _segment_duration(window: float, resolution: float | None) -> float:
    if resolution is None:
        return window / _SEGMENTS
    if not 0 < resolution < np.inf:
        raise Undefined(f"the resolution must be a positive number, not {resolution:g}")
    if resolution * window < 1 - _EVEN:
        raise Undefined(f"the resolution {resolution:g} needs a window of {1 / resolution:g}, not {window:g}")
    return min(1 / resolution, window)


def _within(t: np.ndarray, t0: float, t1: float) -> slice:
    return slice(int(np.searchsorted(t, t0)), int(np.searchsorted(t, t1, "right")))


def _cell(gaps: np.ndarray, window: float, noisy: bool) -> float:
    """The even step that stands for uneven ones. A noisy path holds nothing between its own."""
    if not len(gaps):
        return window if noisy else window / _FEWEST_CELLS
    if noisy:
        return float(np.median(gaps))
    short = np.quantile(gaps, _SHORT_STEPS)
    most = max(min(_MOST_CELLS, _CELLS_PER_STEP * len(gaps)), len(gaps), _FEWEST_CELLS)
    return float(np.clip(short, window / most, window / _FEWEST_CELLS))


def _cell_means(curve: Curve, t0: float, t1: float, width: float) -> tuple[np.ndarray, float]:
    """The interpolated curve's exact means over cells of this width from t0 on, and its variance in them."""
    bounds = t0 + width * np.arange(math.floor((t1 - t0) / width + _EVEN) + 1)
    nodes, weights = gauss(3)
    # Taking a sample off first keeps a large offset from costing digits.
    baseline = curve.y[np.searchsorted(curve.t, t0, "right") - 1]
    sums, lengths = np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    squares = 0.0
    for intervals in blocks(curve.t, t0, t1):
        pieces = fit(curve.t, curve.y, intervals, curve.degree)
        lo, hi = max(pieces.lo[0], t0), min(pieces.hi[-1], bounds[-1])
        cuts = np.union1d(np.clip([*pieces.lo, pieces.hi[-1]], lo, hi), bounds[_within(bounds, lo, hi)])
        starts, widths = cuts[:-1], np.diff(cuts)
        own = pieces.take(np.searchsorted(pieces.lo, starts, "right") - 1)
        cells = np.searchsorted(bounds, starts, "right") - 1
        values = own(starts + nodes[:, None] * widths) - baseline
        squares += float(widths @ (weights @ values**2))
        np.add.at(sums, cells, widths * (weights @ values))
        np.add.at(lengths, cells, widths)
    return sums / lengths + baseline, float((squares - np.sum(sums**2 / lengths)) / lengths.sum())


def _segments(samples: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """Tapered segments from end to end, some at a time, scaled so that their squares add up to a variance."""
    count = math.ceil(_STARTS * (len(samples) - length) / length - 0.1) + 1
    starts = np.round(np.linspace(0, len(samples) - length, count)).astype(int)
    taper = np.sin(np.pi * np.arange(length) / length) ** 4
    taper /= np.sqrt(count * np.sum(taper**2))
    every = np.lib.stride_tricks.sliding_window_view(samples, length)
    at_once = max(1, (1 << 20) // length)
    for first in range(0, count, at_once):
        yield every[starts[first : first + at_once]] * taper


def _welch(samples: np.ndarray, spacing: float, length: int) -> tuple[np.ndarray, np.ndarray]:
    squares = [np.sum(np.abs(np.fft.rfft(some)) ** 2, axis=0) for some in _segments(samples, length)]
    return np.fft.rfftfreq(length, spacing), 2 * spacing * np.sum(squares, axis=0)


def _integral(f: np.ndarray, density: np.ndarray) -> float:
    return float(np.sum(np.diff(f) * (density[1:] + density[:-1])) / 2)


def _with_integral(f: np.ndarray, density: np.ndarray, variance: float) -> np.ndarray:
    """The density S times exp(c S), with the c that makes its integral the variance.

    The segments miss that by sampling error. Each value's error is in proportion to itself, so the least
    correction falls on the highest values, and leaves a weak tail as it is.
    """
    from scipy.optimize import brentq

    if not density.any():
        return density
    share, ratio = density / density.max(), variance / density.max()
    if not 1 / _STEADY <= ratio / _integral(f, share) <= _STEADY:
        return share * variance / _integral(f, share)

    def misfit(c: float) -> float:
        return _integral(f, share * np.exp(c * share)) / ratio - 1

    reach = 1.0
    while misfit(-reach) * misfit(reach) > 0:
        reach *= 2
    return np.asarray(density * np.exp(brentq(misfit, -reach, reach) * share))


def _band(spectrum: Spectrum, f0: float, f1: float) -> tuple[float, float]:
    if not 0 <= f0 < f1:
        raise Undefined(f"a band needs 0 <= f0 < f1, not {f0:g} to {f1:g}")
    if f0 >= spectrum.f[-1]:
        raise Undefined(f"the steps reach only f = {spectrum.f[-1]:g}: lower dt")
    return f0, min(f1, float(spectrum.f[-1]))


def _power_between(spectrum: Spectrum, f0: float, f1: float) -> float:
    f = np.concatenate([[f0], spectrum.f[(spectrum.f > f0) & (spectrum.f < f1)], [f1]])
    return _integral(f, np.interp(f, spectrum.f, spectrum.density))


def _coarse(cause: str) -> ResultWarning:
    return ResultWarning("coarse-spectrum", cause)


def band_power(spectrum: Spectrum, f0: float, f1: float) -> Reading:
    is_cut_off = f1 > spectrum.f[-1]
    f0, f1 = _band(spectrum, f0, f1)
    power, warning, resolution = _power_between(spectrum, f0, f1), spectrum.warning(), spectrum.f[1]
    if is_cut_off:
        warning = warning or spectrum.cut_off_warning(power)
    if (
        f1 > spectrum.trusted
        and _power_between(spectrum, max(f0, spectrum.trusted), f1) > _UNTRUSTED_SHARE * power
    ):
        warning = _coarse(
            f"reaches above f = {spectrum.trusted:.3g}, where the steps distort the spectrum. Lower dt"
        )
    elif f1 - f0 < 2 * resolution * (1 - _EVEN):
        warning = _coarse(
            f"has a band narrower than twice the resolution, {resolution:.3g}, so it counts power from "
            "outside. Lengthen the window, or give a finer resolution"
        )
    return Reading(power, warning=warning)


def peak_frequency(spectrum: Spectrum, f0: float, f1: float) -> Reading:
    """The band's highest value is followed to the top of the periodogram, between the frequencies."""
    from scipy.optimize import minimize_scalar

    f0, f1 = _band(spectrum, f0, f1)
    if not spectrum.density.any():
        raise Undefined("the track is constant")
    resolution, times = spectrum.f[1], spectrum.spacing * np.arange(spectrum.length)

    def periodogram(f: float) -> float:
        wave = np.column_stack([np.cos(2 * np.pi * f * times), np.sin(2 * np.pi * f * times)])
        return sum(float(np.sum((some @ wave) ** 2)) for some in _segments(spectrum.samples, spectrum.length))

    candidates = np.concatenate([[f0], spectrum.f[(spectrum.f > f0) & (spectrum.f < f1)], [f1]])
    best = float(candidates[np.argmax(np.interp(candidates, spectrum.f, spectrum.density))])
    lo, hi = max(f0, best - resolution), min(f1, best + resolution)
    offset = minimize_scalar(
        lambda x: -periodogram(best + x * resolution),
        bounds=((lo - best) / resolution, (hi - best) / resolution),
        method="bounded",
        options={"xatol": 1e-7},
    ).x
    peak, note = float(best + offset * resolution), ""
    if min(peak - f0, f1 - peak) < 1e-3 * resolution:
        peak = f0 if peak - f0 < f1 - peak else f1
        note = f"the power is highest at the edge of the band, {f0:g} to {f1:g}, not at a peak"
    warning = spectrum.warning()
    if peak > spectrum.trusted:
        warning = _coarse(
            f"lies above f = {spectrum.trusted:.3g}, where the steps distort the spectrum. Lower dt"
        )
    elif peak < 3 * resolution:
        warning = _coarse(
            f"lies within three times the resolution, {resolution:.3g}, of 0. Lengthen the window"
        )
    return Reading(peak, note, warning=warning)
