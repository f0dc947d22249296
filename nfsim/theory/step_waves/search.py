"""All the waves of a step system within a window of speeds, or all that are locked to a stimulus."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfsim.theory.step_waves.bump_search import BumpSearch, multi_bump_shapes
from nfsim.theory.step_waves.plateaus import distinct_levels, families, placements
from nfsim.theory.step_waves.roots import SAME_ROOT, descend, distinct_rows, refine
from nfsim.theory.step_waves.starting_guesses import Window, default_window, scan, scatter, variations
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem, is_on
from nfsim.theory.step_waves.threshold_conditions import Motion, WaveFamily
from nfsim.theory.step_waves.wave import Wave, WaveShape

STARTS = 256
KINDS = ("pulse", "front")
#: A uniform state may lie on the threshold: rounding may put it this share of the scale on the wrong side.
_ON_THRESHOLD = 1e-12
#: Waves are sorted by speeds and widths rounded to this many places, so that rounding decides no order.
SORTING_DIGITS = 9


@dataclass(frozen=True)
class Search:
    """Where and how finely to look."""

    #: None for `default_window`.
    window: Window | None = None
    kinds: tuple[str, ...] = KINDS
    #: Multiplies the number of cells along each side of a scan.
    resolution: float = 1.0
    #: Scattered starts for each shape of several layers, which no scan can cover.
    starts: int = STARTS
    #: Seek only waves in which all layers are active and equal.
    equal_layers_only: bool = False
    #: The most active intervals in a layer.
    bumps: int = 1
    #: The widest gap between two of them. None for a default that suits the kernels and the speed.
    gap: float | None = None


def find_waves(system: StepSystem, search: Search, stimulus: Stimulus | None = None) -> list[Wave]:
    """The free waves, or those that move or rest with the stimulus.

    They are sorted by their number of bumps, by speed, a multi-bump by its extent, and by falling width.
    """
    lo, hi = search.window or default_window(system)
    found: list[Wave] = []
    for shape in possible_shapes(system, stimulus):
        if shape.kind not in search.kinds or (search.equal_layers_only and len(shape.layers) < system.steps):
            continue
        found += _waves_of_shape(WaveFamily(system, shape, stimulus), (lo, hi), search)
        if stimulus and stimulus.confined and lo <= 0 <= hi:
            found += _sliding_waves(stimulus, shape, search)
    if search.bumps > 1 and "pulse" in search.kinds:
        singles = [
            shape
            for shape in possible_shapes(system, stimulus)
            if len(shape.layers) == system.steps or not search.equal_layers_only
        ]
        multi_bumps = BumpSearch(system, stimulus, (lo, hi), search.starts, search.gap)
        found += multi_bumps.find(multi_bump_shapes(singles, search.bumps), found)
    # The window does not apply where a stimulus that was asked for sets the speed.
    if stimulus is None or stimulus.confined:
        found = [wave for wave in found if lo <= wave.speed <= hi]
    return sorted(found, key=_table_order)


def _sliding_waves(stimulus: Stimulus, shape: WaveShape, search: Search) -> Iterator[Wave]:
    """One wave of each family that rests with its edges on plateaus, those of a layer at one level."""
    system = stimulus.system
    choices = [
        distinct_levels(stimulus, step) if step in shape.layers else [0.0] for step in range(system.steps)
    ]
    for levels in itertools.product(*choices):
        for wave in _waves_of_shape(WaveFamily(system, shape, levels=levels), (0.0, 0.0), search):
            if not wave.speed:
                for placement in placements(stimulus, wave, levels):
                    yield from families(stimulus, wave, placement)


def _table_order(wave: Wave) -> tuple[float, ...]:
    width = np.nan_to_num(wave.widths[0], nan=np.inf).round(SORTING_DIGITS)
    extent = np.ptp(wave.edges).round(SORTING_DIGITS) if wave.shape.bumps > 1 else 0.0
    return wave.shape.bumps, round(wave.speed, SORTING_DIGITS), extent, -width, *wave.offsets, *wave.edges


def possible_shapes(system: StepSystem, stimulus: Stimulus | None = None) -> Iterator[WaveShape]:
    """Each layer is silent or has one active interval, and the first front is active on its left."""
    steps = range(system.steps)
    for left, right in itertools.product(*_far_firing_states(system, stimulus)):
        fronts = [step for step in steps if is_on(left, step) != is_on(right, step)]
        if fronts and is_on(right, fronts[0]):
            continue
        choices: list[tuple[int, ...]] = []
        for step in steps:
            if step in fronts:
                choices.append((1,))
            elif is_on(left, step):
                choices.append((0,))
            else:
                choices.append((2, 0))
        yield from (WaveShape(counts, left) for counts in itertools.product(*choices) if any(counts))


def _far_firing_states(system: StepSystem, stimulus: Stimulus | None) -> tuple[list[int], list[int]]:
    """The firing states that can hold far to the left, and far to the right: the uniform steady states."""
    if system.period:
        return [0], [0]
    steps = np.arange(system.steps)
    assumed_on = is_on(np.arange(2**system.steps)[:, None], steps)

    def self_consistent(drive: np.ndarray | float) -> list[int]:
        arguments = system.uniform_arguments + drive
        margins = np.where(assumed_on, arguments, -arguments) / system.argument_scales
        return np.flatnonzero(np.all(margins > -_ON_THRESHOLD, axis=1)).tolist()

    if stimulus is None:
        return self_consistent(0.0), self_consistent(0.0)
    far_left, far_right = stimulus.drive(steps[:, None], stimulus.bounds[[0, -1]]).T
    return self_consistent(far_left), self_consistent(far_right)


def _waves_of_shape(family: WaveFamily, window: Window, search: Search) -> list[Wave]:
    """Those in the window, and perhaps some beyond it."""
    if family.has_mirror_images:
        # Only those that move right are sought, and then mirrored.
        lo, hi = window
        window = max(lo, -hi, 0), max(hi, -lo)
    waves: list[Wave] = []
    for scanned in _scannable_families(family, window):
        cells = scan(scanned, window, search.resolution)
        waves += refine(scanned, np.concatenate([cells, descend(scanned, cells)]))
    if len(family.shape.layers) > 1 and search.starts:
        waves = _each_once(family, waves + refine(family, scatter(family, window, search.starts), waves))
        waves = _each_once(family, waves + refine(family, variations(family, waves), waves))
    if family.has_mirror_images:
        waves = waves + [wave.mirrored() for wave in waves]
    if family.stimulus and family.stimulus.confined:
        waves = [
            wave for wave in waves if family.stimulus.admits(wave.edges).all() and family.stimulus.pins(wave)
        ]
    return _each_once(family, waves)


def _scannable_families(family: WaveFamily, window: Window) -> Iterator[WaveFamily]:
    """The parts of a family that have at most two unknowns: those of one layer, or of equal layers."""
    for equal in family.equal_layer_families():
        if not equal.is_own_mirror_image:
            yield equal
            continue
        if window[0] <= 0 and not family.system.jumps_at_rest:
            yield replace(equal, motion=Motion.AT_REST)
        if window[1] > 0:
            yield replace(equal, motion=Motion.MOVING)


def _each_once(family: WaveFamily, waves: Sequence[Wave]) -> list[Wave]:
    """The first of equal waves is kept."""
    if not waves:
        return []
    x = np.array([family.pack(wave) for wave in waves])
    return [waves[index] for index in distinct_rows(family, x, SAME_ROOT)]
