"""Some inputs over time: the force of those that last, the jumps by their impulses, and when they switch."""

from collections.abc import Collection, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.model import Model, Node, make, walk
from nfsim.model.inputs import Pulses
from nfsim.numerics.adaptive_panels import smooth_bounds
from nfsim.theory.phase.features import centre_lines
from nfsim.theory.phase.force import Force
from nfsim.theory.phase.operators import OnWave
from nfsim.theory.phase.perturbation import (
    OF_PULSES,
    added_terms,
    rate_terms,
    silenced_inputs,
    vanishes_between_flashes,
)
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.step_waves.terms import without_inputs

#: A function of time is first sampled on this many panels, of 20 points each.
_TIME_PANELS = 512
#: Cuts close in on a switch until the function's integral is right to this share.
_TOLERANCE = 1e-12


class Spell(NamedTuple):
    """A stretch of time in which no input switches. Impulses fire at its start."""

    start: float
    end: float
    impulses: tuple[Force, ...]
    #: False if the force is 0 throughout, as between two flashes.
    forced: bool

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


class Drive:
    """The inputs `names` as the wave feels them."""

    def __init__(
        self, model: Model, wave: PhaseWave, names: Collection[str], silenced: Collection[str] | None = None
    ) -> None:
        """The inputs `silenced` are 0. By default those are the others that would move the wave."""
        self.model, self.wave, on_wave = model, wave, OnWave(model, wave)
        self.silenced = silenced_inputs(on_wave, names) if silenced is None else silenced
        terms = rate_terms(on_wave, names, self.silenced)
        self.force = Force(on_wave, terms)
        self._dark_between_flashes = vanishes_between_flashes(model, terms)
        self.impulses: dict[str, Force] = {}
        for name in [name for name in names if name in model.kicks]:
            jumps = {v: without_inputs(jump, self.silenced) for v, jump in model.kicks[name].items()}
            self.impulses[name] = Force(on_wave, added_terms(on_wave, jumps), instant=True)

    @property
    def forces(self) -> list[Force]:
        return [self.force, *self.impulses.values()]

    def _pulses(self, name: str) -> Pulses:
        pulses = self.model.inputs[name].pulses
        assert pulses is not None
        return pulses

    @cached_property
    def _nodes(self) -> list[Node]:
        return walk([term.source for term in self.force.terms])

    @cached_property
    def flashes(self) -> list[Pulses]:
        return [self._pulses(node.ref) for node in self._nodes if node.op == "gate"]

    def spells(self, start: float, end: float, with_last_impulses: bool = False) -> Iterator[Spell]:
        """Those from start to end. Impulses at the very end count only if asked for."""
        onsets = {name: self._pulses(name).onsets for name in self.impulses}
        switches = [self._switches(start, end), *onsets.values()]
        switches += [time for one in self.flashes for time in (one.onsets, one.onsets + one.duration)]
        times = np.unique(np.concatenate(switches))
        bounds = np.unique([start, *times[(start < times) & (times < end)], end]).tolist()
        if with_last_impulses:
            bounds.append(end)
        for lo, hi in pairwise(bounds):
            fired = [
                self.impulses[name]
                for name, at in onsets.items()
                for _ in range(at.searchsorted(lo, "right") - at.searchsorted(lo, "left"))
            ]
            lit = not self._dark_between_flashes or any(one.gate((lo + hi) / 2) for one in self.flashes)
            yield Spell(lo, hi, tuple(fired), lit and hi > lo)

    def _switches(self, start: float, end: float) -> np.ndarray:
        """Times between which each part of the force that depends on time alone is smooth."""
        timed = [node for node in self._nodes if "time" in node.ops and not node.axes]
        timed = [node for node in timed if not node.ops & OF_PULSES]
        lines = [level for term in self.force.terms for level, _ in centre_lines(term.source, "time")]
        timed += [make("H", level) for level in lines if not level.axes and not level.ops & OF_PULSES]
        if not timed or end <= start:
            return np.zeros(0)
        mesh = np.linspace(start, end, _TIME_PANELS + 1)
        return smooth_bounds(partial(self._of_time, timed), mesh, _TOLERANCE)

    def _of_time(self, nodes: list[Node], t: np.ndarray) -> np.ndarray:
        values = np.array([np.broadcast_to(self.model.compute(node, lambda _: t), t.shape) for node in nodes])
        return np.where(np.isfinite(values), values, 0.0)
