"""A wave: its speed, and where each step switches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


def shortest(apart: Any, period: float) -> Any:
    """Distances taken the short way round a ring. A line has the period 0."""
    return apart - period * np.round(apart / period) if period else apart


@dataclass(frozen=True)
class Shape:
    """How many edges each step has (0, 1 or 2), and the pattern of steps to the left of them all."""

    counts: tuple[int, ...]
    left: int = 0

    @cached_property
    def owners(self) -> np.ndarray:
        """The step of each edge. Of a step's two edges the right one comes first."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def layers(self) -> tuple[int, ...]:
        """The steps that have edges."""
        return tuple(step for step, count in enumerate(self.counts) if count)

    @cached_property
    def right(self) -> int:
        return self.left ^ sum(1 << step for step, count in enumerate(self.counts) if count == 1)

    @property
    def kind(self) -> str:
        return "front" if 1 in self.counts else "pulse"


@dataclass(frozen=True, eq=False)
class Wave:
    """Edges are positions in the frame x - speed t. On a ring a right edge exceeds its left one."""

    shape: Shape
    speed: float
    edges: np.ndarray
    period: float = 0.0

    def _edges_of(self, step: int) -> np.ndarray:
        return self.edges[self.shape.owners == step]

    @property
    def widths(self) -> list[float]:
        """Of each step's active interval: 0 where it is never on, and NaN where it has no end."""
        return [
            float(-np.diff(self._edges_of(step))[0]) if count == 2 else np.nan if count or on else 0.0
            for step, count in enumerate(self.shape.counts)
            for on in [self.shape.left >> step & 1]
        ]

    @property
    def centres(self) -> np.ndarray:
        """Of the steps that have edges."""
        return np.array([self._edges_of(step).mean() for step in self.shape.layers])

    @property
    def offsets(self) -> np.ndarray:
        """The centres from the first; on a ring, in (-period / 2, period / 2]."""
        offsets = self.centres - self.centres[0]
        if self.period:
            offsets -= self.period * np.ceil(offsets / self.period - 0.5 - 1e-9)
        return np.where(np.abs(offsets) < 1e-10 * np.ptp(self.edges), 0.0, offsets)

    @property
    def offset(self) -> float:
        """Of the second step's centre from the first's: 0 with one step, and NaN if either has no edge."""
        if len(self.shape.counts) == 1:
            return 0.0
        return float(self.offsets[1]) if self.shape.layers[:2] == (0, 1) else np.nan

    def columns(self) -> dict[str, Any]:
        """What a table says of the wave."""
        columns = {
            "kind": self.shape.kind,
            "speed": self.speed + 0.0,
            "width": self.widths[0],
            "offset": self.offset,
        }
        offsets = dict(zip(self.shape.layers, self.offsets, strict=True)) if self.shape.counts[0] else {}
        for step in range(1, len(self.shape.counts)):
            # Equal widths differ in the last digit when they are taken from edges that lie elsewhere.
            same = abs(self.widths[step] - self.widths[0]) < 1e-14 * np.abs(self.edges).max()
            columns[f"width_{step + 1}"] = self.widths[0 if same else step]
            if step > 1:
                columns[f"offset_{step + 1}"] = float(offsets.get(step, np.nan))
        return columns

    def placing(self) -> dict[str, float]:
        """Where the first layer is at t = 0, which matters under a stimulus."""
        centre = self.centres[0]
        turns = self.period * np.ceil(centre / self.period - 0.5 - 1e-9) if self.period else 0.0
        return {"centre": float(np.round(centre - turns, 13)) + 0.0, "edge": float(self.edges[0] - turns)}

    def matches(self, other: "Wave") -> bool:
        if self.shape != other.shape or not np.isclose(self.speed, other.speed, 1e-7, 0):
            return False
        apart = shortest(self.edges - other.edges, self.period)
        return bool(np.abs(apart).max() <= 1e-6 * max(np.abs(self.edges).max(), self.period))

    def mirrored(self) -> "Wave":
        """The mirror image of a pulse, with the first right edge where it was."""
        edges = -self.edges.reshape(-1, 2)[:, ::-1].ravel()
        return Wave(self.shape, -self.speed, edges - edges[0] + self.edges[0], self.period)
