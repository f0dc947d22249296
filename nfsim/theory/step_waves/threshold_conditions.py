"""The threshold conditions, Z_i(edge) = 0 at every edge, as n equations in n unknowns."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from nfsim.theory.step_waves.connection import FINE, Accuracy
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave, WaveShape

_ROWS_AT_ONCE = 2000
#: Layers are treated alike if their arguments agree to this share of the scale, the quadrature's error.
_SAME_ARGUMENTS = 1e-11
#: Arbitrary values of (speed or position, log width) at which they are compared.
_SYMMETRY_TRIALS = ((0.37, -0.41), (-0.113, 0.77), (1.3, -1.9))


class Unknown(Enum):
    #: Of a free wave. Its first right edge is at 0, which is the phase condition.
    SPEED = auto()
    #: Of the first right edge of a wave whose speed a stimulus sets.
    POSITION = auto()
    #: Of a layer's centre from the first layer's.
    OFFSET = auto()
    #: log(width / kernel length), or on a ring log(width / gap): every value is a possible width.
    LOG_WIDTH = auto()


class Motion(Enum):
    """Which members of a family count.

    In a family that is its own mirror image, the conditions at a pulse's two edges are equal at speed 0,
    whatever its width. The waves at rest and the moving ones are then separate problems.
    """

    ANY = auto()
    #: The speed is 0, and no unknown.
    AT_REST = auto()
    #: The root at speed 0 is divided out.
    MOVING = auto()


@dataclass(frozen=True, eq=False)
class WaveFamily:
    """The waves of one shape, each as a vector x of `unknowns`. Methods take a row of x for each wave."""

    system: StepSystem
    shape: WaveShape
    stimulus: Stimulus | None = None
    #: If given, the layers have one width and lie at these offsets, and the first one's conditions suffice.
    equal_layers_at: tuple[float, ...] | None = None
    motion: Motion = Motion.ANY
    #: In place of a stimulus that is flat at the edges: what it adds to each step's argument there.
    levels: tuple[float, ...] | None = None

    @property
    def _independent_layers(self) -> tuple[int, ...]:
        return self.shape.layers[:1] if self.equal_layers_at else self.shape.layers

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """The speed or the position; then each layer's offset (but the first's), and a pulse's width."""
        unknowns = []
        if self.motion is not Motion.AT_REST:
            unknowns.append(Unknown.POSITION if self.stimulus else Unknown.SPEED)
        for index, step in enumerate(self._independent_layers):
            if index > 0:
                unknowns.append(Unknown.OFFSET)
            if self.shape.has_pulse(step):
                unknowns.append(Unknown.LOG_WIDTH)
        return tuple(unknowns)

    def where(self, *kinds: Unknown) -> np.ndarray:
        """A mask of the unknowns of these kinds."""
        return np.array([unknown in kinds for unknown in self.unknowns])

    def width(self, log_width: np.ndarray) -> np.ndarray:
        period = self.system.period
        return period / (1 + np.exp(-log_width)) if period else self.system.kernel_length * np.exp(log_width)

    def log_width(self, width: np.ndarray | float) -> np.ndarray:
        period = self.system.period
        return np.log(width / (period - width if period else self.system.kernel_length))

    def pack(self, wave: Wave) -> np.ndarray:
        """The wave's vector of unknowns."""
        x = []
        if self.motion is not Motion.AT_REST:
            x.append(wave.edges[0] if self.stimulus else wave.speed)
        for index, step in enumerate(self._independent_layers):
            if index > 0:
                x.append(wave.centres[index] - wave.centres[0])
            if self.shape.has_pulse(step):
                x.append(self.log_width(wave.widths[step]))
        return np.array(x)

    def unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speeds (waves,) and the edges (waves, edges)."""
        columns, zero = iter(x.T), np.zeros(len(x))
        speed_or_position = zero if self.motion is Motion.AT_REST else next(columns)
        edges, half_width = [], zero
        for index, step in enumerate(self.shape.layers):
            if self.equal_layers_at:
                centre = zero + self.equal_layers_at[index]
            elif index > 0:
                centre = next(columns)
            else:
                centre = zero
            if not self.shape.has_pulse(step):
                edges.append(centre)
                continue
            if step in self._independent_layers:
                half_width = self.width(next(columns)) / 2
            edges += [centre + half_width, centre - half_width]
        from_first_edge = np.column_stack(edges) - edges[0][:, None]
        if self.stimulus:
            return zero + self.stimulus.speed, from_first_edge + speed_or_position[:, None]
        return speed_or_position, from_first_edge

    def waves(self, x: np.ndarray) -> list[Wave]:
        speeds, edges = self.unpack(x)
        return [Wave(self.shape, float(c), e, self.system.period) for c, e in zip(speeds, edges, strict=True)]

    def wave(self, x: np.ndarray) -> Wave:
        """The wave of one vector."""
        return self.waves(x[None])[0]

    # The equations.

    def arguments(self, x: np.ndarray, accuracy: Accuracy, edges: slice = slice(None)) -> np.ndarray:
        """Each step's argument at its edges, as a share of its scale: (waves, edges)."""
        speeds, places = self.unpack(x)
        steps = self.shape.edge_steps[edges]
        batches = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(x), _ROWS_AT_ONCE)]
        profiles = (Profiles(self.system, self.shape, speeds[batch], places[batch]) for batch in batches)
        values = np.concatenate([profile.at_edges(accuracy, edges=edges) for profile in profiles])
        if self.stimulus:
            values += self.stimulus.drive(steps, places[:, edges], accuracy.order)
        if self.levels:
            values += np.array(self.levels)[steps]
        return values / self.system.argument_scales[steps]

    def conditions(self, x: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        """The arguments at the edges of the independent layers, which vanish for a wave."""
        count = sum(self.shape.edge_counts[step] for step in self._independent_layers)
        return self.arguments(x, accuracy, slice(count))

    def residual(self, x: np.ndarray, accuracy: Accuracy = FINE) -> np.ndarray:
        """The conditions, recombined so that they have no trivial roots: (waves, unknowns).

        A front gives its argument. A pulse gives the mean of its two arguments, and their difference.
        """
        conditions = iter(self.conditions(x, accuracy).T)
        widths = iter(self.width(x[:, self.where(Unknown.LOG_WIDTH)]).T)
        residual = []
        for step in self._independent_layers:
            if not self.shape.has_pulse(step):
                residual.append(next(conditions))
                continue
            right, left, width = next(conditions), next(conditions), next(widths)
            residual.append((right + left) / 2)
            if self.motion is not Motion.AT_REST:
                residual.append((right - left) / self._trivial_roots(x, width))
        return np.column_stack(residual)

    def _trivial_roots(self, x: np.ndarray, width: np.ndarray) -> np.ndarray:
        """A factor of at most 1 that vanishes where a pulse's two arguments are equal for no deeper reason.

        They are so where its edges meet, and by symmetry at speed 0.
        """
        system = self.system
        separation = width * (1 - width / system.period) if system.period else width
        factor = separation / (separation + system.kernel_length)
        if self.motion is Motion.MOVING:
            speed = x[:, 0]
            factor = factor * speed / np.hypot(speed, system.kernel_length * system.fastest_rate)
        return factor

    def scales(self, x: np.ndarray) -> np.ndarray:
        """For each unknown of each wave, a change over which the residual is far from linear."""
        system, scales = self.system, np.ones_like(x)
        for index, unknown in enumerate(self.unknowns):
            size = np.abs(x[:, index])
            if unknown is Unknown.SPEED:
                # A variable far faster than the rest merely follows them, and sets no speed.
                rate = min(system.fastest_rate, 300 * system.slowest_rate)
                scales[:, index] = 0.5 * size + 0.02 * system.kernel_length * rate
                if system.period and system.longest_delay:
                    scales[:, index] = scales[:, index].clip(
                        max=0.5 * system.kernel_length / system.longest_delay
                    )
            elif unknown in (Unknown.POSITION, Unknown.OFFSET):
                scales[:, index] = 0.5 * (
                    system.kernel_length if system.period else system.kernel_length + size
                )
        return scales

    # Symmetries.

    @property
    def has_mirror_images(self) -> bool:
        """Whether the mirror image of a wave of this shape is a wave, with the opposite speed."""
        return self.system.even and self.shape.kind == "pulse" and not self.stimulus

    @property
    def is_own_mirror_image(self) -> bool:
        """Whether a member's mirror image differs from it in the sign of the speed alone."""
        if not self.has_mirror_images:
            return False
        if self.equal_layers_at:
            return all(offset in (0, self.system.period / 2) for offset in self.equal_layers_at)
        return len(self.shape.layers) == 1

    def unconstrained(self) -> "WaveFamily":
        """All the waves of this shape."""
        return replace(self, equal_layers_at=None, motion=Motion.ANY)

    def wider_families(self) -> list["WaveFamily"]:
        """Those with less symmetry, into which a branch of this one can lead. The smallest comes first."""
        whole = self.unconstrained()
        return [] if whole.unknowns == self.unknowns else [whole]

    def equal_layer_families(self) -> list["WaveFamily"]:
        """The families in which, by a symmetry of the model, each layer's conditions are the first one's.

        The layers are aligned, or spaced evenly round a ring. A family of one layer is its own answer.
        """
        count, period = len(self.shape.layers), self.system.period
        if count == 1:
            return [self]
        if not self.shape.layers_of_one_kind:
            return []
        arrangements = [(0.0,) * count]
        if period:
            for winding in range(1, count):
                arrangements.append(tuple(period * (j * winding % count) / count for j in range(count)))
        families = [replace(self, equal_layers_at=offsets) for offsets in arrangements]
        return [family for family in families if family._treats_layers_alike()]

    def _treats_layers_alike(self) -> bool:
        system = self.system
        trials = np.array(_SYMMETRY_TRIALS)[:, : len(self.unknowns)]
        trials[:, 0] *= system.kernel_length if self.stimulus else system.kernel_length * system.fastest_rate
        values = self.arguments(trials, FINE) * system.argument_scales[self.shape.edge_steps]
        by_layer = values.reshape(len(trials), len(self.shape.layers), -1)
        return bool(np.abs(by_layer - by_layer[:, :1]).max() < _SAME_ARGUMENTS * system.argument_scales.max())
