"""Multi-bumps, by Newton's method from scattered starts. They have too many unknowns to scan.

Bumps that lie apart are nearly single ones, and a pattern less its last bump is nearly a pattern. So most
starts are built from the waves with fewer bumps that are known, with gaps scattered up to the widest sought.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfsim.errors import UsageError
from nfsim.theory.step_waves.bump_conditions import BumpFamily
from nfsim.theory.step_waves.roots import refine
from nfsim.theory.step_waves.starting_guesses import Window, scatter
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.threshold_conditions import Motion, WaveFamily
from nfsim.theory.step_waves.wave import Wave, WaveShape

#: Each way to share bumps among the layers is a search of its own, of a few seconds.
_MOST_SHAPES = 64
#: By default gaps are sought up to this many of the kernels' lengths, and of the wake of a moving bump.
#: Beyond, an exponential kernel has 2% of its weight, and bumps hardly hold one another.
_GAP_LENGTHS = 4
#: Starts at rest need no quadrature, so each that is asked for stands for this many.
_AT_REST_FOR_EACH = 4
#: Rounds of variations, at most: patterns of many bumps are too many to find all. Costlier families get one.
_ROUNDS_AT_REST = 4


def widest_gap(system: StepSystem, speed: float, given: float | None) -> float:
    """The widest gap between two bumps of this speed that is sought."""
    wake = abs(speed) * (system.longest_delay + 1 / system.slowest_rate)
    return given or _GAP_LENGTHS * (system.tail_length + wake)


def can_only_rest(system: StepSystem) -> bool:
    """One variable with one step, an even kernel and no delay descends an energy, so no pulse travels."""
    in_place = [not connection.spatial for connection in system.connections]
    acts_in_place = system.uniform_levels[..., in_place].any() and np.ptp(
        system.uniform_levels[..., in_place]
    )
    simple = len(system.variables) == system.steps == 1 and not system.steps_switch_matrix
    return simple and system.even and not system.longest_delay and not acts_in_place


def multi_bump_shapes(singles: Sequence[WaveShape], most: int) -> list[WaveShape]:
    """The pulses' shapes with up to `most` bumps a layer, and over one in some. By their number of edges."""
    shapes = []
    for single in singles:
        if single.kind == "pulse":
            choices = [range(2, 2 * most + 1, 2) if count else [0] for count in single.edge_counts]
            counts = itertools.islice(itertools.product(*choices), 1, _MOST_SHAPES + 2)
            shapes += [replace(single, edge_counts=one) for one in counts]
    if len(shapes) > _MOST_SHAPES:
        raise UsageError(
            f"there are over {_MOST_SHAPES} ways to share up to {most} bumps among the layers; lower --bumps"
        )
    return sorted(shapes, key=lambda shape: sum(shape.edge_counts))


def _irregularity(wave: Wave) -> float:
    """How much the widths differ within a layer, and the gaps."""
    layers = [wave.lengths_of(step) for step in wave.shape.layers if wave.shape.edge_counts[step] > 2]
    return float(sum(np.ptp(lengths[::2]) + np.ptp(lengths[1::2]) for lengths in layers))


@dataclass(frozen=True, eq=False)
class BumpSearch:
    """The multi-bumps of a system: free ones within a window of speeds, or those that a stimulus holds."""

    system: StepSystem
    stimulus: Stimulus | None
    window: Window
    #: Scattered starts for each family.
    starts: int
    #: The widest gap, or None for the default of `widest_gap`.
    gap: float | None

    def find(self, shapes: Sequence[WaveShape], singles: Sequence[Wave]) -> list[Wave]:
        """Those of these shapes. `singles` are the waves with one bump a layer."""
        known = [wave for wave in singles if wave.shape.kind == "pulse"]
        found: list[Wave] = []
        for shape in shapes:
            found += self._of_shape(BumpFamily(self.system, shape, self.stimulus), [*known, *found])
        return found

    def _of_shape(self, whole: BumpFamily, known: Sequence[Wave]) -> list[Wave]:
        waves: list[Wave] = []
        extents: list[float] = []
        for family in self._families(whole):
            for wave in self._of_family(family, known):
                images = [wave, wave.mirrored()] if family.has_mirror_images else [wave]
                for image in map(self._in_standard_form, images):
                    # There may be thousands, so only those of about this extent are compared.
                    extent = float(np.ptp(image.edges_of(image.shape.layers[0])))
                    alike = np.flatnonzero(np.abs(np.array(extents) - extent) < 1e-3 * extent).tolist()
                    if self._is_sought(image) and not any(image.matches(waves[index]) for index in alike):
                        waves.append(image)
                        extents.append(extent)
        return waves

    def _of_family(self, family: BumpFamily, known: Sequence[Wave]) -> list[Wave]:
        """From scattered starts, and then from variations of what they found, until those find no more."""
        at_rest = family.motion is Motion.AT_REST
        count = self.starts * (_AT_REST_FOR_EACH if at_rest else 1)
        # A fixed seed, so that a table can be repeated.
        random = np.random.default_rng(family.shape.edge_counts)
        waves = new = refine(family, self._scattered(family, known, count, random))
        rounds = _ROUNDS_AT_REST if at_rest else 1
        for _ in range(rounds):
            if not any(self._is_sought(self._in_standard_form(wave)) for wave in new):
                break
            new = refine(family, self._variations(family, waves, count // 2 + 1, random), waves)
            waves = waves + new
        return waves

    def _variations(
        self, family: BumpFamily, waves: Sequence[Wave], count: int, random: np.random.Generator
    ) -> np.ndarray:
        """Known patterns, each with one width and one gap of a layer drawn anew."""
        sought = [wave for wave in map(self._in_standard_form, waves) if self._is_sought(wave)]
        if family.has_mirror_images and family.motion is Motion.ANY:
            sought = [wave for wave in sought if wave.speed] or sought
        starts = []
        for first, second in random.integers(len(sought), size=(count, 2)).tolist():
            wave, changed = sought[first], random.choice(family.shape.layers)
            layers = []
            for step in family.shape.layers:
                lengths = wave.lengths_of(step)
                if step == changed:
                    widths, gaps = lengths[::2], lengths[1::2]
                    width = random.choice(sought[second].lengths_of(step)[::2]) * random.uniform(0.6, 1.3)
                    widths[random.integers(widths.size)] = width
                    if gaps.size:
                        gaps[random.integers(gaps.size)] = self._gap_for(wave) * random.uniform(0.01, 1)
                layers.append(wave.edges_of(step)[0] - self._from_right(list(lengths), family, random))
            starts.append(family.pack(replace(wave, edges=np.concatenate(layers))))
        return np.array(starts)

    def _gap_for(self, wave: Wave) -> float:
        """The widest gap of a start that is built from this wave."""
        return min(widest_gap(self.system, wave.speed, self.gap), self.system.period / 2 or np.inf)

    def _from_right(
        self, lengths: list[float], family: BumpFamily, random: np.random.Generator
    ) -> np.ndarray:
        """The distances of a layer's edges from its first: even if the family is, and made to fit a ring."""
        if family.even:
            half = lengths[: (len(lengths) + 1) // 2]
            lengths = half + half[-2::-1]
        distances, period = np.cumsum([0, *lengths]), self.system.period
        if period and distances[-1] > 0.95 * period:
            distances *= random.uniform(0.6, 0.95) * period / distances[-1]
        return distances

    def _families(self, whole: BumpFamily) -> Iterator[BumpFamily]:
        lo, hi = self.window
        resting = whole.resting_families()
        if lo <= 0 <= hi:
            yield from resting
        if not resting or len(whole.shape.layers) > 1 or (lo < hi and not can_only_rest(self.system)):
            yield whole

    def _in_standard_form(self, wave: Wave) -> Wave:
        wave = wave.cut_at_widest_gaps()
        return wave if self.stimulus else replace(wave, edges=wave.edges - wave.edges[0])

    def _is_sought(self, wave: Wave) -> bool:
        stimulus = self.stimulus
        if stimulus and stimulus.confined and not (stimulus.admits(wave.edges).all() and stimulus.pins(wave)):
            return False
        return wave.widest_gap <= widest_gap(self.system, wave.speed, self.gap)

    def _scattered(
        self, family: BumpFamily, known: Sequence[Wave], count: int, random: np.random.Generator
    ) -> np.ndarray:
        at_rest = family.motion is Motion.AT_REST
        single = replace(family.shape, edge_counts=tuple(min(n, 2) for n in family.shape.edge_counts))
        singles = WaveFamily(self.system, single, self.stimulus)
        arbitrary = singles.waves(scatter(singles, (0.0, 0.0) if at_rest else self.window, count))
        smaller = [
            wave
            for wave in known
            if wave.shape.layers == single.layers
            and wave.shape.firing_left == single.firing_left
            and np.all(np.less_equal(wave.shape.edge_counts, family.shape.edge_counts))
            and not (at_rest and wave.speed)
        ]
        moving = [wave for wave in smaller if wave.speed]
        # The regular patterns matter most, and are too few among the rest to be left to chance.
        regular = sorted((wave for wave in smaller if wave.shape.bumps > 1), key=_irregularity)
        starts = [family.pack(self._repeated(wave, family, random)) for wave in regular[: count // 4]]
        for index, wave in enumerate(arbitrary):
            # A third of the starts owe nothing to known waves: some patterns have no single bump to match.
            bases = [[wave], smaller or [wave], moving or smaller or [wave]][index % 3]
            base = bases[random.integers(len(bases))]
            starts.append(family.pack(self._extended(base, family, bases, random)))
        return np.reshape(starts, (-1, len(family.unknowns)))

    def _repeated(self, base: Wave, family: BumpFamily, random: np.random.Generator) -> Wave:
        """The wave with its first bump and its widest gap repeated, as often as the family needs."""
        edges = []
        for step in family.shape.layers:
            lengths = list(base.lengths_of(step))
            further = (family.shape.edge_counts[step] - base.shape.edge_counts[step]) // 2
            lengths += [base.widest_gap, lengths[0]] * further
            edges.append(base.edges_of(step)[0] - self._from_right(lengths, family, random))
        return Wave(family.shape, base.speed, np.concatenate(edges), base.period)

    def _extended(
        self, base: Wave, family: BumpFamily, others: Sequence[Wave], random: np.random.Generator
    ) -> Wave:
        """The wave with further bumps on one side, as wide as its own or as those of one of the others."""
        period, shape = self.system.period, family.shape
        # Layers often go together, so all get the same gaps. Narrow gaps have the smaller basins.
        gaps = self._gap_for(base) * random.uniform(0.1, 1, shape.bumps) ** random.choice([1, 2])
        lenders = [others[int(random.integers(len(others)))] if random.random() < 0.5 else base for _ in gaps]
        edges, on_the_right = [], random.random() < 0.5
        for step in shape.layers:
            lengths = list(base.lengths_of(step))
            for new in range((shape.edge_counts[step] - base.shape.edge_counts[step]) // 2):
                width = random.choice(lenders[new].lengths_of(step)[::2])
                lengths = [width, gaps[new], *lengths] if on_the_right else [*lengths, gaps[new], width]
            from_right = self._from_right(lengths, family, random)
            old = base.edges_of(step)
            edges.append((old[-1] + from_right[-1] if on_the_right else old[0]) - from_right)
        return Wave(shape, base.speed, np.concatenate(edges), period)
