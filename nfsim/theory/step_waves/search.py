"""The waves of a step system within a window of speeds, or those that keep pace with a stimulus."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.step_waves.channel import FINE, ROUGH
from nfsim.theory.step_waves.crossing import crosses_elsewhere
from nfsim.theory.step_waves.family import Family
from nfsim.theory.step_waves.starts import default_window, pace, relatives, scan, scatter
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Shape, Wave

STARTS = 256
KINDS = ("pulse", "front")


@dataclass(frozen=True)
class Search:
    """Where and how finely to look."""

    #: None for `default_window`.
    window: tuple[float, float] | None = None
    kinds: tuple[str, ...] = KINDS
    #: Multiplies the number of cells along each side of a scan.
    resolution: float = 1.0
    #: Scattered starts for each shape of several layers, which no scan can cover.
    starts: int = STARTS
    #: Seek only waves in which all layers are active and equal.
    alike: bool = False


def shapes(system: StepSystem, stimulus: Stimulus | None = None) -> Iterator[Shape]:
    """Each layer is silent or has one active interval; on a line both ends must be uniform states."""
    steps = np.arange(system.steps)
    ends = [[0], [0]]
    if not system.period:
        on = np.arange(2**system.steps)[:, None] >> steps & 1
        far = stimulus.drive(steps[:, None], stimulus.bounds[[0, -1]]).T if stimulus else np.zeros((2, 1))
        margins = [(2 * on - 1) * (system.uniform + extra) / system.sizes for extra in far]
        ends = [np.flatnonzero(np.all(margin > -1e-12, axis=1)).tolist() for margin in margins]
    for left, right in itertools.product(*ends):
        differ = left ^ right
        if differ & -differ & right:  # the first front would be active on its right
            continue
        options = [(1,) if differ >> step & 1 else (0,) if left >> step & 1 else (2, 0) for step in steps]
        yield from (Shape(counts, left) for counts in itertools.product(*options) if any(counts))


def find_waves(system: StepSystem, search: Search, stimulus: Stimulus | None = None) -> list[Wave]:
    """By speed, then by falling width."""
    lo, hi = search.window or default_window(system)
    found: list[Wave] = []
    for shape in shapes(system, stimulus):
        if shape.kind not in search.kinds or (search.alike and len(shape.layers) < system.steps):
            continue
        whole = Family(system, shape, stimulus)
        mirror = system.even and shape.kind == "pulse" and not stimulus
        window = (max(lo, -hi, 0), max(hi, -lo)) if mirror else (lo, hi)
        waves: list[Wave] = []
        for family in _scannable(whole, window):
            cells = scan(family, window, search.resolution)
            waves += refine(family, np.concatenate([cells, family.descend(cells, ROUGH)]))
        if len(shape.layers) > 1 and search.starts:
            waves = _merge(whole, waves, refine(whole, scatter(whole, window, search.starts), waves))
            waves = _merge(whole, waves, refine(whole, relatives(whole, waves), waves))
        if mirror:
            waves = _merge(whole, waves, [wave.mirrored() for wave in waves])
        if stimulus and stimulus.confined:
            waves = [wave for wave in waves if _is_pinned(wave, stimulus)]
        paced = stimulus and not stimulus.confined
        found += [wave for wave in _merge(whole, waves) if paced or lo <= wave.speed <= hi]
    return sorted(
        found, key=lambda w: (round(w.speed, 9), -np.nan_to_num(w.widths[0], nan=np.inf).round(9), *w.offsets)
    )


def _is_pinned(wave: Wave, pin: Stimulus) -> bool:
    """Not so one that can slide one way, which would stand for a whole stretch of them."""
    return bool(pin.admits(wave.edges).all() and pin.holds(wave.shape.owners, wave.edges).any(axis=1).all())


def refine(family: Family, starts: np.ndarray, known: Sequence[Wave] = (), rough: bool = True) -> list[Wave]:
    """The waves that these starts lead to, but for those known. Close starts need no rough pass."""
    system, accuracy = family.system, FINE
    roots = family.solve(starts, ROUGH, 1e-3) if rough else starts
    if known:
        seen = np.array([family.pack(wave) for wave in known])
        roots = family.distinct(np.concatenate([seen, roots]), 1e-3)[len(family.distinct(seen, 1e-3)) :]
    roots = family.solve(roots, accuracy, 1e-8, 3)
    for _ in range(2 if family.stimulus else 0):
        # On a steep flank of the stimulus, differences give a rough Jacobian, and convergence is linear.
        if len(roots) and np.abs(family.arguments(roots, accuracy)).max() > 1e-13:
            roots = family.solve(roots, accuracy, 1e-8, 3)
    while system.distributed and len(roots):
        accuracy = accuracy.doubled()
        if np.abs(family.residual(roots, accuracy)).max() < 1e-12:
            break
        if accuracy.spread > 256:
            if np.abs(family.residual(roots, accuracy)).max() < 1e-9:
                break
            raise ComputationError("the mean over a kernel's `over` did not settle to 1e-9 with 512 panels")
        roots = family.solve(roots, accuracy, 1e-8)
    if len(roots):
        # At a corner of the residual a step can be short with no root at its end.
        edges = slice(family.shape.counts[family.shape.layers[0]] if family.tied else None)
        misses = np.abs(family.arguments(roots, accuracy, edges)).max(axis=1)
        roots = roots[misses < (1e-9 if system.distributed else 1e-12)]
    waves = []
    for wave in family.waves(roots):
        if not family.stimulus and abs(wave.speed) < (1e-6 if family.symmetric else 1e-9) * pace(system):
            if family.symmetric == "moving":
                continue
            wave = replace(wave, speed=0.0)
        if (wave.speed or not system.jumps_at_rest) and not crosses_elsewhere(system, wave, family.stimulus):
            waves.append(wave)
    return waves


def _merge(family: Family, *lists: Sequence[Wave]) -> list[Wave]:
    """Each wave once; the first of equals is kept."""
    waves = [wave for part in lists for wave in part]
    if not waves:
        return []
    x = np.array([family.pack(wave) for wave in waves])
    return [waves[int(np.all(x == row, axis=1).argmax())] for row in family.distinct(x, 1e-6)]


def ties(whole: Family) -> list[Family]:
    """The arrangements of equal layers in which, by a symmetry, each layer's conditions are the first one's.

    The symmetry is found by trial: the arguments must agree at a few arbitrary speeds and widths.
    """
    system, shape, count = whole.system, whole.shape, len(whole.shape.layers)
    if count == 1:
        return [whole]
    if len({shape.counts[step] for step in shape.layers}) > 1:
        return []
    arrangements = [(0.0,) * count]
    if system.period:
        arrangements += [
            tuple(system.period * (j * k % count) / count for j in range(count)) for k in range(1, count)
        ]
    families = []
    for offsets in arrangements:
        family = replace(whole, tied=offsets)
        trials = np.array([[0.37, -0.41], [-0.113, 0.77], [1.3, -1.9]])[:, : len(family.roles)]
        trials[:, 0] *= system.length * (1 if whole.stimulus else system.fastest)
        values = family.arguments(trials, FINE) * system.sizes[shape.owners]
        values = values.reshape(len(trials), count, -1)
        if np.abs(values - values[:, :1]).max() < 1e-11 * system.sizes.max():
            families.append(family)
    return families


def _scannable(whole: Family, window: tuple[float, float]) -> Iterator[Family]:
    system = whole.system
    for family in ties(whole):
        if not family.self_mirrored:
            yield family
            continue
        if window[0] <= 0 and not system.jumps_at_rest:
            yield replace(family, symmetric="rest")
        if window[1] > 0:
            yield replace(family, symmetric="moving")
