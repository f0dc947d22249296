"""The dominant mode of a series that is near y(t) = constant + sum of a_k exp(s_k t).

The exponents come from a matrix pencil (Hua & Sarkar; ESPRIT) on even samples. The dominant one is then
polished by tapered least squares, which keeps what the sum leaves out from leaking into it. For a true sum
of up to `_RANK` exponentials the error is that of the samples. The method fails where no such sum fits, as
in chaos or on the way into saturation: a second fit, on a shorter window, finds that out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures.series import Series, Undefined

_RANK = 20
_LAGS = 48
_FEWEST = 12
_MOST = 1 << 17


@dataclass(frozen=True)
class Mode:
    growth: float
    frequency: float
    note: str = ""


def dominant_mode(series: Series, t0: float, t1: float) -> Mode:
    """The mode that varies most in the later half of the window, among those that stand out of the rest.

    A steady drift, like the constant, counts only where there is nothing else.
    """
    inside = series.t[np.searchsorted(series.t, t0, "left") : np.searchsorted(series.t, t1, "right")]
    steps = int(np.count_nonzero(np.diff(inside)))
    if steps < _FEWEST:
        raise Undefined(f"the window has {steps} steps, and fitting a mode takes {_FEWEST}")
    # Where the steps are even, the samples fall on them and carry no error of interpolation.
    spacing = (inside[-1] - inside[0]) / min(steps, _MOST)
    y = interpolate(series.t, series.y, inside[0] + spacing * np.arange(min(steps, _MOST)), series.degree)
    scale = np.abs(y).max()
    if np.ptp(y) <= 1e-12 * scale:
        raise Undefined(f"the track is constant from t = {t0:g} to {t1:g}")
    cycles, needed = _spectrum(y / scale)
    stride = max(len(y) // needed, 1)
    even = y[::stride] / scale
    exponents, index, misfit = _fit(even)
    width = len(y) // (2 * max(cycles, 4))
    if misfit > 1e-2 and width > 3:
        # A running mean over half a period keeps every exponent, and drops noise and high harmonics.
        stride = max(min(width // 4, len(y) // 192), 1)
        even = sliding_window_view(y / scale, width)[::stride] @ np.hanning(width) / width
        exponents, index, misfit = _fit(even)
        if even.std() < 0.1 * (y / scale).std():
            misfit = 1.0
    y, span = even, float(spacing) * stride * len(even)
    if misfit > 0.7:
        raise Undefined(f"no sum of modes fits the track from t = {t0:g} to {t1:g}")
    s = exponents[index] * len(y)
    doubt = 0.0
    if misfit > 1e-7 or len(exponents) > 2:
        earlier, _, _ = _fit(y[: 3 * len(y) // 4], near=exponents[index])
        doubt = float(np.abs(earlier * len(y) - s).min())
    if doubt > max(0.05 * abs(s.real), 0.05 * min(max(abs(s), 1), 10)):
        raise Undefined(
            f"no one mode dominates from t = {t0:g} to {t1:g}; choose a window in which the track is linear "
            "or periodic"
        )
    note = ""
    if doubt > 1e-3 * max(abs(s.real), 1):
        note = f"the mode changes by {doubt / span:.1g} when the last quarter of the window is left out"
    return Mode(float(s.real) / span, abs(float(s.imag)) / span, note)


def _spectrum(y: np.ndarray) -> tuple[int, int]:
    """The cycles of the strongest oscillation, and enough even samples that nothing strong is aliased."""
    power = np.abs(np.fft.rfft((y - y.mean()) * np.hanning(len(y)))) ** 2
    total = np.cumsum(power)
    band = int(np.searchsorted(total, (1 - 1e-6) * total[-1]))
    cycles = int(power.argmax())
    return cycles, max(192, 6 * cycles, min(3 * band, 1024))


def _pencil(y: np.ndarray) -> np.ndarray:
    """The exponents per sample, one of each conjugate pair."""
    reach = len(y) // 3
    # Uneven lags over a third of the window tell near frequencies apart, and no frequency aliases in them.
    lags = np.unique((np.linspace(0, 1, _LAGS) ** 1.5 * reach).astype(int))
    hankel = y[np.arange(len(y) - reach)[:, None] + lags]
    # The constant is the same at every lag, so this removes it and leaves the other exponents alone.
    hankel -= hankel.mean(axis=1, keepdims=True)
    u, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    rounding = 1e-15 * np.sqrt(hankel.size)
    floor = max(1e-9 * sizes[0], rounding, min(3 * sizes[len(sizes) * 2 // 3], 0.1 * sizes[0]))
    u = u[:, : min(max(int((sizes > floor).sum()), 1), _RANK)]
    poles = np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0]).astype(complex)
    poles = poles[(poles.imag >= 0) & (np.abs(poles) > 1e-8)]
    if not len(poles):
        raise Undefined("the track jumps, and has no mode")
    return np.log(poles)


def _waves(exponents: np.ndarray, count: int) -> np.ndarray:
    """Each mode at every sample, as a column, scaled to 1 where it is largest."""
    t = np.arange(count)[:, None]
    waves = np.exp((t - np.where(exponents.real > 0, count - 1, 0)) * exponents)
    # Beside the constant, an exponent that tends to 0 is a steady drift.
    waves[:, np.abs(exponents) * count < 1e-7] = t / count
    return waves


def _amplitudes(waves: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The complex a in y = constant + Re(waves a), and the share of y's variation that is left over."""
    basis = np.column_stack([waves.real, waves.imag, np.ones(len(y))]) * weights[:, None]
    target = (y - y.mean()) * weights
    solution = np.linalg.lstsq(basis, target, rcond=1e-13)[0]
    n = waves.shape[1]
    misfit = np.linalg.norm(basis @ solution - target) / max(float(np.linalg.norm(target)), 1e-300)
    return solution[:n] - 1j * solution[n : 2 * n], float(misfit)


def _fit(y: np.ndarray, near: complex | None = None) -> tuple[np.ndarray, int, float]:
    """The exponents per sample, the index of the dominant one (or that nearest `near`), and the misfit."""
    count = len(y)
    exponents = _pencil(y)
    waves = _waves(exponents, count)
    amplitudes, misfit = _amplitudes(waves, y, np.ones(count))
    if near is None:
        parts = (waves * amplitudes).real
        sizes = parts.std(axis=0)
        drifts = np.abs(exponents) * count < 1e-2
        rest = (y - parts[:, drifts].sum(axis=1)).std()
        clear = ~drifts & (sizes > max(1e-3 * rest, 2 * misfit * y.std(), 1e-7 * y.std()))
        if not clear.any():
            clear = sizes == sizes.max()
        index = int(np.where(clear, parts[count // 2 :].std(axis=0), -1).argmax())
    else:
        index = int(np.abs(exponents - near).argmin())
    if misfit > 1e-9:
        exponents = _polish(exponents, index, y)
    return exponents, index, misfit


def _polish(exponents: np.ndarray, index: int, y: np.ndarray) -> np.ndarray:
    """Gauss-Newton on one exponent: a exp((s + ds) t) = a exp(s t) + a ds t exp(s t) to first order."""
    count = len(y)
    place = (np.arange(count) + 0.5) / count
    # The taper would hide a mode that lives at one end of the window.
    taper = np.sin(np.pi * place) ** 2 if abs(exponents[index].real) * count < 3 else np.ones(count)
    waves = _waves(exponents, count)
    best, least = exponents, _amplitudes(waves, y, taper)[1]
    for _ in range(4):
        a, _ = _amplitudes(np.column_stack([waves, waves[:, index] * (place - 0.5)]), y, taper)
        change = a[-1] / a[index] if abs(a[-1]) < 2 * abs(a[index]) else 0.0
        trial = best.copy()
        trial[index] += (change if best[index].imag else np.real(change)) / count
        waves[:, index] = _waves(trial[index : index + 1], count)[:, 0]
        misfit = _amplitudes(waves, y, taper)[1]
        if misfit >= least:
            break
        best, least = trial, misfit
        if abs(change) < 1e-5:
            break
    return best
