"""The threshold conditions of a *multi-bump*: a pulse with several active intervals in some layer.

A layer is described by its *lengths*: from right to left, a bump's width, the gap to the next, and so on.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfsim.theory.step_waves.connection import FINE, Accuracy
from nfsim.theory.step_waves.threshold_conditions import Motion, Unknown, WaveFamily
from nfsim.theory.step_waves.wave import Wave

#: A kernel may change sign every core length or so. A length that changes by this many has met other lobes.
_LARGE_CHANGE = 0.4


@dataclass(frozen=True, eq=False)
class BumpFamily(WaveFamily):
    """The multi-bumps of one shape. The unknowns are as for one bump, with a `LOG_WIDTH` for each length.

    In an even model two parts of a family are at rest by symmetry, and have fewer unknowns:

    - `even` patterns, whose layers are their own mirror images about one centre;
    - all patterns of one layer that are not driven to move. At rest, the differences of Z across the bumps
      then sum to 0 whatever the edges, as the forces that bumps exert on one another cancel.
    """

    even: bool = False

    def _free_lengths(self, step: int) -> int:
        edges = self.shape.edge_counts[step]
        return edges // 2 if self.even else edges - 1

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        unknowns = []
        if self.motion is not Motion.AT_REST:
            unknowns.append(Unknown.POSITION if self.stimulus else Unknown.SPEED)
        for index, step in enumerate(self.shape.layers):
            if index > 0 and not self.even:
                unknowns.append(Unknown.OFFSET)
            unknowns += [Unknown.LOG_WIDTH] * self._free_lengths(step)
        return tuple(unknowns)

    def pack(self, wave: Wave) -> np.ndarray:
        x = []
        if self.motion is not Motion.AT_REST:
            x.append(wave.edges[0] if self.stimulus else wave.speed)
        for index, step in enumerate(self.shape.layers):
            if index > 0 and not self.even:
                x.append(wave.centres[index] - wave.centres[0])
            lengths = wave.lengths_of(step)
            # On a ring the unit is the gap that closes it, so that any values fit.
            unit = wave.period - lengths.sum() if wave.period else self.system.kernel_length
            x += list(np.log(lengths[: self._free_lengths(step)] / unit))
        return np.array(x)

    def unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns, zero, period = iter(x.T), np.zeros(len(x)), self.system.period
        speed_or_position = zero if self.motion is Motion.AT_REST else next(columns)
        layers = []
        for index, step in enumerate(self.shape.layers):
            centre = next(columns) if index > 0 and not self.even else zero
            lengths = np.exp([next(columns) for _ in range(self._free_lengths(step))])
            if self.even:
                lengths = np.vstack([lengths, lengths[-2::-1]])
            lengths *= period / (1 + lengths.sum(axis=0)) if period else self.system.kernel_length
            from_right = np.cumsum(np.vstack([zero, lengths]), axis=0)
            layers.append(centre + from_right[-1] / 2 - from_right)
        from_first_edge = (np.vstack(layers) - layers[0][0]).T
        if self.stimulus:
            return zero + self.stimulus.speed, from_first_edge + speed_or_position[:, None]
        return speed_or_position, from_first_edge

    def conditions(self, x: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        return self.arguments(x, accuracy)

    def residual(self, x: np.ndarray, accuracy: Accuracy = FINE) -> np.ndarray:
        """For each layer the mean of its arguments, and the slope of the chord across each free length.

        Slopes, unlike differences, do not vanish where two edges meet.
        """
        arguments, (_, edges) = self.arguments(x, accuracy), self.unpack(x)
        residual = []
        for step in self.shape.layers:
            own = self.shape.edge_steps == step
            lengths = -np.diff(edges[:, own])
            slopes = np.diff(arguments[:, own]) * (lengths + self.system.kernel_length) / lengths
            residual.append(arguments[:, own].mean(axis=1, keepdims=True))
            if self.even:
                residual.append(slopes[:, : self._free_lengths(step) - 1])
            elif self.motion is Motion.AT_REST:
                # A sum of the bumps' slopes with positive weights is 0. So they all vanish if they are equal.
                residual += [np.diff(slopes[:, ::2]), slopes[:, 1::2]]
            else:
                residual.append(slopes)
        return np.hstack(residual)

    def scales(self, x: np.ndarray) -> np.ndarray:
        scales, (_, edges) = super().scales(x), self.unpack(x)
        steps = self.shape.edge_steps
        lengths = [
            -np.diff(edges[:, steps == step])[:, : self._free_lengths(step)] for step in self.shape.layers
        ]
        large = _LARGE_CHANGE * self.system.kernel_length
        scales[:, self.where(Unknown.LOG_WIDTH)] = large / np.maximum(np.hstack(lengths), large)
        return scales

    # Symmetries.

    @property
    def is_own_mirror_image(self) -> bool:
        return self.even

    def unconstrained(self) -> "BumpFamily":
        return replace(self, motion=Motion.ANY, even=False)

    def equal_layer_families(self) -> list[WaveFamily]:
        return []

    def resting_families(self) -> list["BumpFamily"]:
        """The parts of this family that rest by symmetry, the smaller first."""
        if not self.has_mirror_images or self.system.jumps_at_rest:
            return []
        families = [replace(self, motion=Motion.AT_REST, even=True)]
        if len(self.shape.layers) == 1:
            families.append(replace(self, motion=Motion.AT_REST, even=False))
        return families

    def wider_families(self) -> list[WaveFamily]:
        families = [*self.resting_families(), self.unconstrained()]
        return [family for family in families if len(family.unknowns) > len(self.unknowns)]

    def smallest_family_of(self, wave: Wave) -> "BumpFamily":
        """The most symmetric part of this family that holds the wave."""
        holding = (one for one in self.resting_families() if one.wave(one.pack(wave)).matches(wave))
        return next(holding, self.unconstrained())
