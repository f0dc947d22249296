"""The dominant mode of a curve that is near y(t) = constant + sum of a_k exp(s_k t).

The exponents come from a matrix pencil (Hua & Sarkar; ESPRIT) on even samples. The dominant one is then
polished by tapered least squares, which keeps what the sum leaves out from leaking into it. For a true sum
of up to `_RANK` exponentials the error is that of the samples. The method fails where no such sum fits, as
in chaos or on the way into saturation: a second fit, on a shorter window, finds that out.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures.series import Curve, Mode, Undefined

#: The most exponentials in the sum, and the columns of the Hankel matrix, which must be over twice as many.
_RANK, _LAGS = 20, 48
#: The fewest steps that a fit needs, and the most samples that are taken from them.
_FEWEST_STEPS, _MOST_SAMPLES = 12, 1 << 17
#: The most peaks and troughs that so many samples can follow.
_MOST_TURNS = _MOST_SAMPLES // 16
#: The samples are thinned for speed, but to no fewer than this.
_ENOUGH_SAMPLES = 192
#: A track that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-12

# The *misfit* is the share of the track's variation that the sum leaves over. Above each of these:
#: ...the dominant exponent is polished, since the pencil's is no longer exact to rounding;
_MISFIT_TO_POLISH = 1e-9
#: ...it is checked by a second fit;
_MISFIT_TO_CHECK = 1e-7
#: ...the track is smoothed, and fitted again;
_MISFIT_TO_SMOOTH = 1e-2
#: ...there is no result: the sum explains about half of the variance, or less.
_MISFIT_TO_REFUSE = 0.7
#: If smoothing leaves less than this share of the variation, the track was mostly noise.
_LEFT_BY_SMOOTHING = 0.1
#: The share by which the second fit may change the exponent before a note says so, and before it is refused.
_CHANGE_TO_NOTE, _CHANGE_TO_REFUSE = 1e-3, 0.05

#: A mode with |s| T below this, in a window of length T, is a steady drift...
_DRIFT = 1e-2
#: ...and below this, exp(s t) cannot be told from the constant, so t itself stands for it.
_STRAIGHT_LINE = 1e-7
#: A mode stands out if it exceeds these shares of the track's variation without its drift, and with it.
_CLEAR_OF_OTHERS, _CLEAR_OF_DRIFT = 1e-3, 1e-7
#: Singular values below this share of the largest are the error of the samples, and no modes.
_LEAST_SINGULAR_VALUE = 1e-9
#: A mode that falls to this share of itself from one sample to the next is a jump.
_LEAST_POLE = 1e-8
#: Polishing stops when s T changes by less than this; the error left is about its square.
_POLISHED = 1e-5


class _ExponentialSum(NamedTuple):
    #: Per sample, one of each conjugate pair.
    exponents: np.ndarray
    #: The index of the dominant one.
    dominant: int
    misfit: float


def dominant_mode(curve: Curve, t0: float, t1: float) -> Mode:
    """The mode that varies most in the later half of the window, among those that stand out of the rest.

    A steady drift, like the constant, counts only where there is nothing else.
    """
    y, spacing = _even_samples(curve, t0, t1)
    scale = np.abs(y).max()
    if np.ptp(y) <= _CONSTANT * scale:
        raise Undefined(f"the track is constant from t = {t0:g} to {t1:g}")
    y, stride, fit = _thin_and_fit(y / scale)
    if fit.misfit > _MISFIT_TO_REFUSE:
        raise Undefined(f"no sum of modes fits the track from t = {t0:g} to {t1:g}")

    # From here on, exponents are per length of the window.
    span, s = spacing * stride * len(y), fit.exponents[fit.dominant] * len(y)
    shift = 0j
    if fit.misfit > _MISFIT_TO_CHECK or len(fit.exponents) > 2:
        earlier = _fit(y[: 3 * len(y) // 4], near=fit.exponents[fit.dominant])
        shift = complex(min(earlier.exponents * len(y) - s, key=abs))
    change = abs(shift)
    if change > _CHANGE_TO_REFUSE * max(abs(s.real), min(max(abs(s), 1), 10)):
        raise Undefined(
            f"no one mode dominates from t = {t0:g} to {t1:g}; choose a window in which the track is linear "
            "or periodic"
        )
    note = ""
    if change > _CHANGE_TO_NOTE * max(abs(s.real), 1):
        note = f"the mode changes by {change / span:.1g} when the last quarter of the window is left out"
    return Mode(float(s.real) / span, abs(float(s.imag)) / span, note, abs(shift.imag) / span)


def _even_samples(curve: Curve, t0: float, t1: float) -> tuple[np.ndarray, float]:
    """The curve at evenly spaced times in the window, and their spacing."""
    inside = curve.t[np.searchsorted(curve.t, t0, "left") : np.searchsorted(curve.t, t1, "right")]
    steps = int(np.count_nonzero(np.diff(inside)))
    if steps < _FEWEST_STEPS:
        raise Undefined(f"the window has {steps} steps, and fitting a mode takes {_FEWEST_STEPS}")
    if steps > _MOST_SAMPLES:
        # Too few samples a cycle would alias, so of very many cycles only the last are taken.
        y = curve.y[np.searchsorted(curve.t, t0, "left") :][: len(inside)]
        turns = np.flatnonzero(np.diff(np.diff(y) > 0))
        if len(turns) > _MOST_TURNS and not curve.noisy:
            inside = inside[min(turns[-_MOST_TURNS], len(inside) - _MOST_SAMPLES) :]
            steps = int(np.count_nonzero(np.diff(inside)))
    # Where the steps are even, the samples fall on them and carry no error of interpolation.
    spacing = (inside[-1] - inside[0]) / min(steps, _MOST_SAMPLES)
    y = interpolate(
        curve.t, curve.y, inside[0] + spacing * np.arange(min(steps, _MOST_SAMPLES)), curve.degree
    )
    return y, float(spacing)


def _thin_and_fit(y: np.ndarray) -> tuple[np.ndarray, int, _ExponentialSum]:
    """Fits every n-th sample, smoothed first if need be. Returns the samples used, n, and their fit."""
    cycles, needed = _spectrum(y)
    stride = max(len(y) // needed, 1)
    thinned = np.ascontiguousarray(y[::stride])
    fit = _fit(thinned)
    width = len(y) // (2 * max(cycles, 4))
    if fit.misfit > _MISFIT_TO_SMOOTH and width > 3:
        # A running mean over half a period keeps every exponent, and drops noise and high harmonics.
        stride = max(min(width // 4, len(y) // _ENOUGH_SAMPLES), 1)
        thinned = sliding_window_view(y, width)[::stride] @ np.hanning(width) / width
        fit = _fit(thinned)
        if thinned.std() < _LEFT_BY_SMOOTHING * y.std():
            fit = fit._replace(misfit=1.0)
    return thinned, stride, fit


def _spectrum(y: np.ndarray) -> tuple[int, int]:
    """The cycles of the strongest oscillation, and enough even samples that nothing strong is aliased."""
    power = np.abs(np.fft.rfft((y - y.mean()) * np.hanning(len(y)))) ** 2
    total = np.cumsum(power)
    band = int(np.searchsorted(total, (1 - 1e-6) * total[-1]))
    cycles = int(power.argmax())
    return cycles, max(_ENOUGH_SAMPLES, 6 * cycles, min(3 * band, 1024))


def _pencil(y: np.ndarray) -> np.ndarray:
    """The exponents per sample, one of each conjugate pair."""
    longest_lag = len(y) // 3
    # Uneven lags over a third of the window tell near frequencies apart, and no frequency aliases in them.
    lags = np.unique((np.linspace(0, 1, _LAGS) ** 1.5 * longest_lag).astype(int))
    hankel = y[np.arange(len(y) - longest_lag)[:, None] + lags]
    # The constant is the same at every lag, so this removes it and leaves the other exponents alone.
    hankel -= hankel.mean(axis=1, keepdims=True)
    u, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    rounding = 1e-15 * np.sqrt(hankel.size)
    # The smallest third of the singular values are taken for noise, which a mode must stand well above.
    noise = min(3 * sizes[len(sizes) * 2 // 3], 0.1 * sizes[0])
    floor = max(_LEAST_SINGULAR_VALUE * sizes[0], rounding, noise)
    u = u[:, : min(max(int((sizes > floor).sum()), 1), _RANK)]
    poles = np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0]).astype(complex)
    poles = poles[(poles.imag >= 0) & (np.abs(poles) > _LEAST_POLE)]
    if not len(poles):
        raise Undefined("the track jumps, and has no mode")
    return np.log(poles)


def _mode_columns(exponents: np.ndarray, count: int) -> np.ndarray:
    """Each mode at every sample, as a column, scaled to 1 where it is largest."""
    t = np.arange(count)[:, None]
    waves = np.exp((t - np.where(exponents.real > 0, count - 1, 0)) * exponents)
    # Beside the constant, an exponent that tends to 0 is a steady drift.
    waves[:, np.abs(exponents) * count < _STRAIGHT_LINE] = t / count
    return waves


def _amplitudes(waves: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The complex a in y = constant + Re(waves a), and the share of y's variation that is left over."""
    basis = np.column_stack([waves.real, waves.imag, np.ones(len(y))]) * weights[:, None]
    target = (y - y.mean()) * weights
    solution = np.linalg.lstsq(basis, target, rcond=1e-13)[0]
    n = waves.shape[1]
    misfit = np.linalg.norm(basis @ solution - target) / max(float(np.linalg.norm(target)), 1e-300)
    return solution[:n] - 1j * solution[n : 2 * n], float(misfit)


def _fit(y: np.ndarray, near: complex | None = None) -> _ExponentialSum:
    """The sum that fits even samples. Given `near`, the exponent nearest it counts as dominant."""
    count = len(y)
    exponents = _pencil(y)
    waves = _mode_columns(exponents, count)
    amplitudes, misfit = _amplitudes(waves, y, np.ones(count))
    if near is None:
        parts = (waves * amplitudes).real
        sizes = parts.std(axis=0)
        drifts = np.abs(exponents) * count < _DRIFT
        rest = (y - parts[:, drifts].sum(axis=1)).std()
        clear = ~drifts & (
            sizes > max(_CLEAR_OF_OTHERS * rest, 2 * misfit * y.std(), _CLEAR_OF_DRIFT * y.std())
        )
        if not clear.any():
            clear = sizes == sizes.max()
        index = int(np.where(clear, parts[count // 2 :].std(axis=0), -1).argmax())
    else:
        index = int(np.abs(exponents - near).argmin())
    if misfit > _MISFIT_TO_POLISH:
        exponents = _polish(exponents, index, y)
    return _ExponentialSum(exponents, index, misfit)


def _polish(exponents: np.ndarray, index: int, y: np.ndarray) -> np.ndarray:
    """Gauss-Newton on one exponent: a exp((s + ds) t) = a exp(s t) + a ds t exp(s t) to first order."""
    count = len(y)
    place = (np.arange(count) + 0.5) / count
    # The taper would hide a mode that lives at one end of the window.
    taper = np.sin(np.pi * place) ** 2 if abs(exponents[index].real) * count < 3 else np.ones(count)
    waves = _mode_columns(exponents, count)
    best, least = exponents, _amplitudes(waves, y, taper)[1]
    for _ in range(4):
        a, _ = _amplitudes(np.column_stack([waves, waves[:, index] * (place - 0.5)]), y, taper)
        change = a[-1] / a[index] if abs(a[-1]) < 2 * abs(a[index]) else 0.0
        trial = best.copy()
        trial[index] += (change if best[index].imag else np.real(change)) / count
        waves[:, index] = _mode_columns(trial[index : index + 1], count)[:, 0]
        misfit = _amplitudes(waves, y, taper)[1]
        if misfit >= least:
            break
        best, least = trial, misfit
        if abs(change) < _POLISHED:
            break
    return best
