"""A wave: its speed, and its *edges*, the places at which a step's argument crosses the threshold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.theory.step_waves.system import is_on

#: Two roots are one wave if their speeds and their edges agree to these shares.
_SAME_SPEED = 1e-7
_SAME_EDGES = 1e-6
#: An offset below this share of the wave's extent is 0 but for the error of the root.
_NO_OFFSET = 1e-10
#: A range of positions is centred on 0 if its ends cancel to this share of its length, as they are located.
_CENTRED = 1e-7
#: Equal widths differ in the last digit when they are taken from edges that lie elsewhere.
_SAME_WIDTH = 1e-14
#: A place within this share of a turn beyond half a ring is given as +period / 2, whichever way it rounded.
_HALF_TURN_MARGIN = 1e-9


def shortest(apart: Any, period: float) -> Any:
    """Distances taken the short way round a ring. A line has the period 0."""
    return apart - period * np.round(apart / period) if period else apart


def _whole_turns(x: Any, period: float) -> Any:
    """What must be taken from x to bring it into (-period / 2, period / 2]; 0 on a line."""
    return period * np.ceil(x / period - 0.5 - _HALF_TURN_MARGIN) if period else 0.0


@dataclass(frozen=True)
class WaveShape:
    """Which steps have a pulse, a front or neither."""

    #: For each step: 2 for each bump of a pulse, 1 for a front, and 0 if it is on or off everywhere.
    edge_counts: tuple[int, ...]
    #: The firing state to the left of all edges.
    firing_left: int = 0

    @cached_property
    def edge_steps(self) -> np.ndarray:
        """The step that each edge belongs to. A step's edges are listed from right to left."""
        return np.repeat(np.arange(len(self.edge_counts)), self.edge_counts)

    @cached_property
    def layers(self) -> tuple[int, ...]:
        """The steps that have edges."""
        return tuple(step for step, count in enumerate(self.edge_counts) if count)

    def has_pulse(self, step: int) -> bool:
        return self.edge_counts[step] >= 2

    @property
    def bumps(self) -> int:
        """The most active intervals in any layer. A front has one."""
        return (max(self.edge_counts) + 1) // 2

    @property
    def layers_of_one_kind(self) -> bool:
        """Whether the layers are all pulses, or all fronts."""
        return len({self.edge_counts[step] for step in self.layers}) == 1

    @cached_property
    def firing_right(self) -> int:
        """The firing state to the right of all edges: a front switches its step."""
        fronts = sum(1 << step for step, count in enumerate(self.edge_counts) if count == 1)
        return self.firing_left ^ fronts

    @property
    def kind(self) -> str:
        """As the tables have it: `front` if any layer has one, and otherwise `pulse`."""
        return "front" if 1 in self.edge_counts else "pulse"


@dataclass(frozen=True, eq=False)
class Wave:
    """Edges are positions in the frame x - speed t. A layer's edges descend, on a ring too."""

    shape: WaveShape
    speed: float
    edges: np.ndarray
    period: float = 0.0
    #: Of a wave that can slide on the plateaus of an input: between where its first layer's centre can lie.
    centre_range: tuple[float, float] | None = None

    def edges_of(self, step: int) -> np.ndarray:
        return self.edges[self.shape.edge_steps == step]

    def lengths_of(self, step: int) -> np.ndarray:
        """From right to left: the width of a bump, the gap to the next, and so on."""
        return -np.diff(self.edges_of(step))

    def _width(self, step: int) -> float:
        if self.shape.has_pulse(step):
            return float(self.lengths_of(step)[::2].sum())
        if self.shape.edge_counts[step] or is_on(self.shape.firing_left, step):
            return np.nan
        return 0.0

    @property
    def widths(self) -> list[float]:
        """The length on which each step is on: 0 where it never is, and NaN where that has no end."""
        return [self._width(step) for step in range(len(self.shape.edge_counts))]

    @property
    def narrowest_width(self) -> float:
        """Of its bumps, and of the gaps between them; inf if it has none."""
        return float(min(self.lengths_of(step).min(initial=np.inf) for step in self.shape.layers))

    @property
    def widest_gap(self) -> float:
        """Between two bumps of a layer; 0 if no layer has two."""
        return float(max(self.lengths_of(step)[1::2].max(initial=0) for step in self.shape.layers))

    @property
    def centres(self) -> np.ndarray:
        """Of the layers: midway between the outermost edges of each."""
        return np.array([self.edges_of(step)[[0, -1]].mean() for step in self.shape.layers])

    @property
    def offsets(self) -> np.ndarray:
        """Of the layers' centres from the first; on a ring, in (-period / 2, period / 2]."""
        offsets = self.centres - self.centres[0]
        offsets -= _whole_turns(offsets, self.period)
        return np.where(np.abs(offsets) < _NO_OFFSET * np.ptp(self.edges), 0.0, offsets)

    def _offset_of(self, step: int) -> float:
        """Of this step's centre from the first step's; NaN if either has no edge."""
        layers = self.shape.layers
        if 0 not in layers or step not in layers:
            return np.nan
        return float(self.offsets[layers.index(step)])

    @property
    def offset(self) -> float:
        """That of the second step; 0 if there is only one."""
        return self._offset_of(1) if len(self.shape.edge_counts) > 1 else 0.0

    def columns(self) -> dict[str, Any]:
        """What a table says of the wave."""
        widths = self.widths
        speed = self.speed + 0.0  # never -0
        columns = {"kind": self.shape.kind, "speed": speed, "width": widths[0], "offset": self.offset}
        for step in range(1, len(widths)):
            same = abs(widths[step] - widths[0]) < _SAME_WIDTH * np.abs(self.edges).max()
            columns[f"width_{step + 1}"] = widths[0] if same else widths[step]
            if step > 1:
                columns[f"offset_{step + 1}"] = self._offset_of(step)
        return columns

    def bump_columns(self) -> dict[str, Any]:
        """`bumps`, and each layer's `edges` in ascending order, from the first layer's centre."""
        columns: dict[str, Any] = {"bumps": self.shape.bumps}
        columns |= {f"edges_{step + 1}" if step else "edges": [] for step in range(len(self.widths))}
        for step, centre, offset in zip(self.shape.layers, self.centres, self.offsets, strict=True):
            edges = self.edges_of(step)[::-1] - centre + offset
            columns[f"edges_{step + 1}" if step else "edges"] = edges.tolist()
        return columns

    def position_columns(self) -> dict[str, float]:
        """Where the first layer is at t = 0, which matters under a stimulus."""
        centre = self.centres[0]
        turns = _whole_turns(centre, self.period)
        columns = {"centre": float(np.round(centre - turns, 13)) + 0.0, "edge": float(self.edges[0] - turns)}
        if abs(columns["centre"]) < _NO_OFFSET * np.ptp(self.edges):
            columns["centre"] = 0.0
        if self.centre_range:
            lo, hi = (float(end - turns) for end in self.centre_range)
            if abs(lo + hi) < _CENTRED * (hi - lo):
                columns["centre"] = 0.0
            columns |= {"centre_min": lo, "centre_max": hi}
        return columns

    def matches(self, other: "Wave") -> bool:
        """Whether the two are one wave, in one place."""
        if self.shape != other.shape or not np.isclose(self.speed, other.speed, rtol=_SAME_SPEED, atol=0):
            return False
        apart = shortest(self.edges - other.edges, self.period)
        return bool(np.abs(apart).max() <= _SAME_EDGES * max(np.abs(self.edges).max(), self.period))

    def mirrored(self) -> "Wave":
        """The mirror image of a pulse, with the first right edge where it was."""
        edges = -np.concatenate([self.edges_of(step)[::-1] for step in self.shape.layers])
        return Wave(self.shape, -self.speed + 0.0, edges - edges[0] + self.edges[0], self.period)

    def centred(self) -> "Wave":
        """Moved so that the first layer's centre is at 0."""
        return replace(self, edges=self.edges - self.centres[0])

    def cut_at_widest_gaps(self) -> "Wave":
        """The same wave. On a ring, where any bump could be a layer's first, that beside its widest gap is.

        Among equal gaps the lengths that follow decide, so that one pattern has one list of edges.
        """
        if not self.period or self.shape.bumps == 1:
            return self
        layers = []
        for step in self.shape.layers:
            edges = self.edges_of(step)
            choices = [np.append(edges[n:], edges[:n] - self.period) for n in range(0, edges.size, 2)]
            best = choices[0]
            for choice in choices[1:]:
                # The gap that closes the ring, then the lengths.
                excess = np.diff(best, prepend=best[-1]) - np.diff(choice, prepend=choice[-1])
                telling = excess[np.abs(excess) > _SAME_EDGES * self.period]
                if telling.size and telling[0] > 0:
                    best = choice
            layers.append(best)
        return replace(self, edges=np.concatenate(layers))
