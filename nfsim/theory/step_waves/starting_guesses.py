"""Starting guesses for Newton's method: the likely cells of a scan, or scattered points."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nfsim.errors import UsageError
from nfsim.numerics.adaptive_panels import subdivide
from nfsim.theory.step_waves.connection import ROUGH
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.threshold_conditions import Motion, Unknown, WaveFamily
from nfsim.theory.step_waves.wave import Wave

#: The least and the greatest speed.
Window = tuple[float, float]

_MOST_SPEEDS = 50_000
_MOST_CELLS = 20_000_000
#: A residual that varies by less than this over a cell is flat but for rounding, and has no isolated root.
_FLAT_RESIDUAL = 1e-13


def default_window(system: StepSystem) -> Window:
    """±10 speed scales on a ring and ±100 on a line, or less where a scan would need 4000 steps."""
    top = (10 if system.period else 100) * system.speed_scale
    while top > 4000 * _largest_speed_step(system):
        top /= 10
    return -top, top


def width_range(system: StepSystem) -> tuple[float, float]:
    """The narrowest and the widest pulse that is sought."""
    widest = system.period - 0.02 * system.core_length if system.period else 300 * system.tail_length
    return 1e-3 * system.core_length, widest


# A scan, for families of one or two unknowns.


def scan(family: WaveFamily, window: Window, resolution: float) -> np.ndarray:
    """Starts in the cells of a grid over the unknowns in which every residual might vanish."""
    sides = []
    for unknown in family.unknowns:
        if unknown is Unknown.LOG_WIDTH:
            sides.append(_log_widths(family, resolution))
        elif family.stimulus:
            sides.append(_positions(family.stimulus, resolution))
        else:
            sides.append(_speeds(family, window, resolution))
    if np.prod([side.size for side in sides], dtype=float) > _MOST_CELLS:
        raise UsageError("the scan has over 20 million cells; narrow --range or lower --resolution")
    grids = [_grid(*sides)]
    if family.stimulus:
        grids += _grids_on_steep_flanks(family, sides, _steep_places(family.stimulus, resolution))
    return np.concatenate([_likely_cells(family, grid) for grid in grids])


def _grid(*sides: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)


def _likely_cells(family: WaveFamily, grid: np.ndarray) -> np.ndarray:
    """Starts in the cells of a grid of the unknowns, which lie along its last axis.

    The range of the corners' values is widened by half on each side: plain sign changes miss pairs of roots.
    """
    unknowns, values = grid.shape[-1], np.full(grid.shape, np.nan)
    possible = np.isfinite(grid).all(axis=-1)
    if possible.any():
        with np.errstate(all="ignore"):
            values[possible] = family.residual(grid[possible], ROUGH)
    corners = list(itertools.product([slice(-1), slice(1, None)], repeat=unknowns))
    at_corners = [values[corner] for corner in corners]
    low, high = np.min(at_corners, axis=0), np.max(at_corners, axis=0)
    # low - (high - low) / 2 <= 0 <= high + (high - low) / 2
    likely = np.all((3 * low <= high) & (low <= 3 * high) & (high - low > _FLAT_RESIDUAL), axis=-1)
    likely_corners = [grid[corner][likely] for corner in corners]
    if unknowns == 1:  # from its two ends, both of a pair of roots are reached
        return np.concatenate(likely_corners)
    return np.mean(likely_corners, axis=0)


def _log_widths(family: WaveFamily, resolution: float) -> np.ndarray:
    lo, hi = family.log_width(np.array(width_range(family.system)))
    spacing = 0.3 if len(family.unknowns) == 2 else 0.05
    return np.linspace(lo, hi, int((hi - lo) / spacing * resolution) + 2)


def _largest_speed_step(system: StepSystem) -> float:
    """On a ring, delayed activity comes round again, so the speeds of the waves form a lattice."""
    return (
        0.2 * system.kernel_length / system.longest_delay
        if system.period and system.longest_delay
        else np.inf
    )


def _speeds(family: WaveFamily, window: Window, resolution: float) -> np.ndarray:
    """Speeds that cover the window: spaced geometrically, and evenly from where that would be too coarse."""
    system, (lo, hi) = family.system, window
    log_spacing = (0.1 if system.longest_delay else 0.2) / resolution
    if len(family.unknowns) == 1:
        log_spacing /= 3
    step, top = _largest_speed_step(system) / resolution, max(abs(lo), abs(hi))
    if system.even and family.shape.kind == "pulse" and family.motion is not Motion.MOVING:
        lo = min(lo, 0)
    if (hi - lo) / step > _MOST_SPEEDS:
        lo, hi, step = (speed * family.system.units.speed for speed in (lo, hi, step))
        raise UsageError(
            f"a scan of the speeds {lo:g} to {hi:g} in steps of {step:.3g} is too long; narrow --range"
        )
    least = min(1e-3 * system.speed_scale, 0.02 * system.kernel_length * system.slowest_rate, step)
    if top:
        least = min(least, top / 2)
    crossover = max(min(step / log_spacing, top), least)
    speeds = np.geomspace(least, crossover, int(np.log(crossover / least) / log_spacing) + 2)
    if top > crossover:
        first = max(crossover, lo, -hi)
        speeds = np.append(speeds, np.linspace(first, top, int((top - first) / step) + 2))
    speeds = np.unique(speeds)
    if family.motion is Motion.ANY:
        speeds = np.concatenate([-speeds[::-1], [0], speeds])
    return speeds[max(speeds.searchsorted(lo) - 2, 0) : speeds.searchsorted(hi) + 2]


def _positions(stimulus: Stimulus, resolution: float) -> np.ndarray:
    """Where a wave's edge might lie: all over the stimulus, and ever more sparsely beyond its features."""
    system, bounds = stimulus.system, stimulus.bounds
    places = subdivide(bounds, int(4 * resolution) + 1)
    if system.period or stimulus.confined:
        count = int(resolution * min(8 * system.axis.length / system.kernel_length, 400)) + 2
        places = np.union1d(places, np.linspace(system.axis.lo, system.axis.hi, count))
    if not system.period:
        beside = system.kernel_length * np.geomspace(0.01, 300, int(20 * resolution) + 2)
        features = bounds[1:-1] if bounds.size < 8 else bounds[np.linspace(1, bounds.size - 2, 5).astype(int)]
        places = np.union1d(places, features[:, None] + np.append(-beside, beside))
        places = places[np.abs(places[:, None] - features).min(axis=1, initial=np.inf) <= beside[-1]]
    places = places[stimulus.admits(places)]
    if not places.size:  # a stimulus with no feature: any one cell will do
        return np.array([0.0, 1.0])
    return places[np.append(True, np.diff(places) > 1e-3 * system.kernel_length)]


def _steep_places(stimulus: Stimulus, resolution: float) -> np.ndarray:
    """Where the stimulus's drive changes over much less than a kernel's length, as behind a slow jump."""
    system = stimulus.system
    behind = np.sign(stimulus.speed) * system.kernel_length * np.geomspace(1e-6, 1, int(24 * resolution) + 2)
    x = np.union1d(subdivide(stimulus.bounds, 4), stimulus.jumps.places[:, None] - behind)
    if stimulus.confined:
        x = np.union1d(x, [system.axis.lo, system.axis.hi])
    x = x[np.append(True, np.diff(x) > 1e-7 * system.kernel_length) & stimulus.admits(x)]
    drive = stimulus.drive(np.arange(system.steps)[:, None], x, ROUGH.order)
    large_change = np.maximum(4 * np.ptp(drive, axis=1), 0.2 * system.argument_scales)
    steep = (np.abs(np.diff(drive)) * system.kernel_length > large_change[:, None] * np.diff(x)).any(axis=0)
    # The ends of each steep interval, and one more place on either side.
    places = x[np.convolve(steep, np.ones(4))[1:-1] > 0]
    return places[:: 1 + places.size // int(200 * resolution)]


def _grids_on_steep_flanks(
    family: WaveFamily, sides: list[np.ndarray], steep: np.ndarray
) -> list[np.ndarray]:
    """Further grids, in which an edge lies at the `steep` places that the scan's `sides` step over."""
    if not steep.size:
        return []
    right_edges = np.union1d(sides[0], steep)[:, None]
    if len(sides) == 1:
        return [right_edges]
    widths, period = right_edges - steep, family.system.period
    with np.errstate(all="ignore"):
        log_widths = family.log_width(widths % period if period else widths)
    left_edge_on_flank = np.stack(np.broadcast_arrays(right_edges, log_widths), axis=-1)
    right_edge_on_flank = _grid(steep, sides[1])
    return [left_edge_on_flank, right_edge_on_flank]


# Scattered starts, for unequal layers.


def _typical_log_width(family: WaveFamily) -> np.ndarray:
    width = 1.5 * family.system.kernel_length
    if family.system.period:
        width = min(width, family.system.period / 2)
    return family.log_width(width)


def scatter(family: WaveFamily, window: Window, count: int) -> np.ndarray:
    """Starts that fill the likely part of the space evenly: a Kronecker sequence, and no random numbers."""
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])[: len(family.unknowns)]
    uniform = (0.5 + np.arange(1, count + 1)[:, None] * np.sqrt(primes)) % 1
    pairs = zip(family.unknowns, uniform.T, strict=True)
    x = np.column_stack([_quantiles(family, unknown, window, shares) for unknown, shares in pairs])
    # Layers are often nearly equal, so every other start has one width.
    widths = np.flatnonzero(family.where(Unknown.LOG_WIDTH))
    x[::2, widths] = x[::2, widths[:1]]
    # Bumps at rest are often concentric or opposite, and so are three starts in sixteen.
    at_rest = np.arange(count) % 16 < 3
    offsets = np.ix_(at_rest, family.where(Unknown.OFFSET))
    half_turn = family.system.period / 2
    x[offsets] = half_turn * np.round(x[offsets] / half_turn) if half_turn else 0.0
    if not family.stimulus:
        x[at_rest, 0] = np.clip(0, *window)
    return x


def _quantiles(family: WaveFamily, unknown: Unknown, window: Window, shares: np.ndarray) -> np.ndarray:
    """The values of an unknown below which these shares of the starts lie."""
    system = family.system
    if unknown is Unknown.SPEED:
        # Most starts are slow, as most waves are.
        slow = 0.2 * system.kernel_length * system.fastest_rate
        lo, hi = np.arctan(np.array(window) / slow)
        return slow * np.tan(lo + shares * (hi - lo))
    if unknown is Unknown.LOG_WIDTH:
        widest = 1.5 if system.period else 3
        return _typical_log_width(family) + np.interp(shares, [0, 0.3, 0.9, 1], [-4.5, -1, 1, widest])
    if unknown is Unknown.POSITION:
        assert family.stimulus is not None
        return np.quantile(_positions(family.stimulus, 1), shares)
    if system.period:
        return system.period * (shares - 0.5)
    return system.kernel_length * np.sinh(6 * shares - 3) / 2


def variations(family: WaveFamily, waves: Sequence[Wave]) -> np.ndarray:
    """Known waves with their layers swapped, and with other widths: wide and narrow ones come in pairs."""
    starts, is_width = [], family.where(Unknown.LOG_WIDTH)
    if is_width.any():
        typical = _typical_log_width(family)
        for x in map(family.pack, waves):
            starts += [np.where(is_width, other, x) for other in (typical, typical - 2, x - 0.7, x + 0.7)]
    if family.shape.layers_of_one_kind:
        for wave in waves:
            layers = wave.edges.reshape(len(family.shape.layers), -1)
            for order in itertools.islice(itertools.permutations(range(len(layers))), 1, 24):
                starts.append(family.pack(replace(wave, edges=layers[list(order)].ravel())))
    return np.reshape(starts, (-1, len(family.unknowns)))
