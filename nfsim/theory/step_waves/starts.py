"""Where Newton's method starts: the likely cells of a scan, or points scattered where no scan reaches."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nfsim.errors import UsageError
from nfsim.theory.step_waves.channel import ROUGH
from nfsim.theory.step_waves.family import Family
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

_MOST_SPEEDS = 50_000


def pace(system: StepSystem) -> float:
    """The power of ten nearest to the kernels' length times the fastest rate."""
    return float(10.0 ** np.round(np.log10(system.length * system.fastest)))


def _speed_step(system: StepSystem) -> float:
    """On a ring, delayed activity comes round again, so the speeds form a lattice."""
    return 0.2 * system.length / system.delay if system.period and system.delay else np.inf


def default_window(system: StepSystem) -> tuple[float, float]:
    top = (10 if system.period else 100) * pace(system)
    while top > 4000 * _speed_step(system):
        top /= 10
    return -top, top


def width_range(system: StepSystem) -> tuple[float, float]:
    core = min(one.core for one in system.channels if one.length)
    tail = max(one.tail for one in system.channels)
    return 1e-3 * core, system.period - 0.02 * core if system.period else 300 * tail


def _speeds(family: Family, window: tuple[float, float], resolution: float) -> np.ndarray:
    system, (lo, hi) = family.system, window
    ratio = (0.1 if system.delay else 0.2) / resolution / (3 if len(family.roles) == 1 else 1)
    step, top = _speed_step(system) / resolution, max(abs(lo), abs(hi))
    if system.even and family.shape.kind == "pulse" and family.symmetric != "moving":
        lo = min(lo, 0)
    least = min(1e-3 * pace(system), 0.02 * system.length * system.slowest, step, top / 2 or np.inf)
    turn = min(max(step / ratio, least), max(top, least))
    slow = np.geomspace(least, turn, int(np.log(turn / least) / ratio) + 2)
    if (hi - lo) / step > _MOST_SPEEDS:
        raise UsageError(
            f"a scan of the speeds {lo:g} to {hi:g} in steps of {step:.3g} is too long; narrow --range"
        )
    first = max(turn, lo, -hi)
    fast = np.linspace(first, top, int((top - first) / step) + 2) if top > turn else slow
    sizes = np.union1d(slow, fast)
    speeds = sizes if family.symmetric else np.concatenate([-sizes[::-1], [0], sizes])
    return speeds[max(speeds.searchsorted(lo) - 2, 0) : speeds.searchsorted(hi) + 2]


def _places(stimulus: Stimulus, resolution: float) -> np.ndarray:
    """Where a wave's edge might lie: all over the stimulus, and ever more sparsely beyond its features."""
    system, bounds = stimulus.system, stimulus.bounds
    parts = int(4 * resolution) + 1
    places = np.interp(np.arange(parts * (bounds.size - 1) + 1) / parts, np.arange(bounds.size), bounds)
    if system.period or stimulus.confined:
        count = int(resolution * min(8 * system.axis.length / system.length, 400)) + 2
        places = np.union1d(places, np.linspace(system.axis.lo, system.axis.hi, count))
    if not system.period:
        beside = system.length * np.geomspace(0.01, 300, int(20 * resolution) + 2)
        features = bounds[1:-1] if bounds.size < 8 else bounds[np.linspace(1, bounds.size - 2, 5).astype(int)]
        places = np.union1d(places, features[:, None] + np.append(-beside, beside))
        places = places[np.abs(places[:, None] - features).min(axis=1, initial=np.inf) <= beside[-1]]
    places = places[stimulus.admits(places)]
    return places[np.append(True, np.diff(places) > 1e-3 * system.length)] if places.size else np.arange(2.0)


def scan(family: Family, window: tuple[float, float], resolution: float) -> np.ndarray:
    """The cells of a grid over the unknowns in which every residual might vanish.

    The range of the corners' values is widened by half on each side: plain sign changes miss pairs of roots.
    """
    sides = []
    for role in family.roles:
        if role == "width":
            lo, hi = family.log_width(np.array(width_range(family.system)))
            count = (hi - lo) / (0.3 if len(family.roles) == 2 else 0.05) * resolution
            sides.append(np.linspace(lo, hi, int(count) + 2))
        else:
            sides.append(
                _places(family.stimulus, resolution)
                if family.stimulus
                else _speeds(family, window, resolution)
            )
    if np.prod([side.size for side in sides], dtype=float) > 2e7:
        raise UsageError("the scan has over 20 million cells; narrow --range or lower --resolution")
    grid = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)
    cells = _likely(family, grid)
    if family.stimulus and (steep := _steep_places(family.stimulus, resolution)).size:
        rights = np.union1d(sides[0], steep)
        if len(sides) == 1:
            return np.concatenate([cells, _likely(family, rights[:, None])])
        # Steps in width are too coarse to put the left edge on a steep flank.
        widths, period = rights[:, None] - steep, family.system.period
        with np.errstate(all="ignore"):
            logs = family.log_width(widths % period if period else widths)
        pairs = np.stack(np.broadcast_arrays(rights[:, None], logs), axis=-1)
        along = np.stack(np.meshgrid(steep, sides[1], indexing="ij"), axis=-1)
        return np.concatenate([cells, _likely(family, pairs), _likely(family, along)])
    return cells


def _steep_places(stimulus: Stimulus, resolution: float) -> np.ndarray:
    """Where the stimulus's drive changes over much less than a kernel's length, as behind a slow jump."""
    system, bounds = stimulus.system, stimulus.bounds
    beside = np.sign(stimulus.speed) * system.length * np.geomspace(1e-6, 1, int(24 * resolution) + 2)
    x = np.interp(np.arange(4 * bounds.size - 3) / 4, np.arange(bounds.size), bounds)
    x = np.union1d(x, stimulus.jumps[0][:, None] - beside)
    x = np.union1d(x, [system.axis.lo, system.axis.hi]) if stimulus.confined else x
    x = x[np.append(True, np.diff(x) > 1e-7 * system.length) & stimulus.admits(x)]
    drive = stimulus.drive(np.arange(system.steps)[:, None], x, ROUGH.order)
    least = np.maximum(4 * np.ptp(drive, axis=1), 0.2 * system.sizes[: system.steps])
    steep = (np.abs(np.diff(drive)) * system.length > least[:, None] * np.diff(x)).any(axis=0)
    places = x[np.convolve(steep, np.ones(4))[1:-1] > 0]
    return places[:: 1 + places.size // int(200 * resolution)]


def _likely(family: Family, grid: np.ndarray) -> np.ndarray:
    """Starts in the cells of a grid of the unknowns, which lie along its last axis."""
    size, values = grid.shape[-1], np.full(grid.shape, np.nan)
    if (possible := np.isfinite(grid).all(axis=-1)).any():
        with np.errstate(all="ignore"):
            values[possible] = family.residual(grid[possible], ROUGH)
    corners = list(itertools.product([slice(-1), slice(1, None)], repeat=size))
    low, high = (extreme([values[corner] for corner in corners], axis=0) for extreme in (np.min, np.max))
    held = np.all((3 * low <= high) & (low <= 3 * high) & (high - low > 1e-13), axis=-1)
    if size == 1:
        return np.concatenate([grid[corner][held] for corner in corners])
    return np.mean([grid[corner][held] for corner in corners], axis=0)


def scatter(family: Family, window: tuple[float, float], count: int) -> np.ndarray:
    """Starts that fill the likely part of the space evenly: a Kronecker sequence, and no random numbers."""
    system = family.system
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])[: len(family.roles)]
    x = (0.5 + np.arange(1, count + 1)[:, None] * np.sqrt(primes)) % 1
    slow = 0.2 * system.length * system.fastest
    for index, role in enumerate(family.roles):
        u = x[:, index]
        if role == "speed":
            # Most starts are slow, as most waves are.
            lo, hi = np.arctan(np.array(window) / slow)
            x[:, index] = slow * np.tan(lo + u * (hi - lo))
        elif role == "width":
            centre = family.log_width(min(1.5 * system.length, system.period / 2 or np.inf))
            x[:, index] = centre + np.interp(u, [0, 0.3, 0.9, 1], [-4.5, -1, 1, 1.5 if system.period else 3])
        elif role == "place" and family.stimulus:
            x[:, index] = np.quantile(_places(family.stimulus, 1), u)
        else:
            x[:, index] = (
                system.period * (u - 0.5) if system.period else system.length * np.sinh(6 * u - 3) / 2
            )
    # Layers are often nearly equal, and bumps at rest concentric or opposite: give those some starts.
    widths, offsets = (np.flatnonzero([role == one for role in family.roles]) for one in ("width", "offset"))
    x[::2, widths] = x[::2, widths[:1]]
    calm = np.arange(count) % 16 < 3
    half = system.period / 2
    x[np.ix_(calm, offsets)] = half * np.round(x[np.ix_(calm, offsets)] / (half or 1))
    if not family.stimulus:
        x[calm, 0] = np.clip(0, *window)
    return x


def relatives(family: Family, waves: Sequence[Wave]) -> np.ndarray:
    """Known waves with their layers exchanged, and with other widths: wide and narrow ones come in pairs."""
    shape, starts = family.shape, []
    widths = np.array([role == "width" for role in family.roles])
    middle = family.log_width(min(1.5 * family.system.length, family.system.period / 2 or np.inf))
    for wave in waves if widths.any() else ():
        x = family.pack(wave)
        starts += [np.where(widths, logs, x) for logs in (middle, middle - 2, x - 0.7, x + 0.7)]
    if len({shape.counts[step] for step in shape.layers}) == 1:
        for wave in waves:
            layers = wave.edges.reshape(len(shape.layers), -1)
            for order in itertools.islice(itertools.permutations(range(len(layers))), 1, 24):
                starts.append(family.pack(replace(wave, edges=layers[list(order)].ravel())))
    return np.reshape(starts, (-1, len(family.roles)))
