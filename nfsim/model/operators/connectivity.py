"""conv(w, e) with a two-point kernel: any weight and any delay between any two points."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.edges import Edges
from nfsim.model.kernel import Kernel
from nfsim.model.lags import centred, longest_delay
from nfsim.model.nodes import ZERO
from nfsim.model.operators.base import Action, DelayedAction, KernelOperator
from nfsim.model.space import Space
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TO, TwoPointKernel, names_in
from nfsim.model.two_point.maps import DelayFactor, GridMap, Weighing, grid_map

#: A kernel is the same all round a ring if a shift changes its result by less than this share.
_SAME_EVERYWHERE = 1e-9


class Connectivity(KernelOperator, part_of="conv"):
    """∫ w(x, y) e(y, t - d(x, y)) dy, or the same sum over nodes. The node's `ref` is the kernel's name.

    It differs from place to place, and so has no Fourier symbol.
    """

    @property
    def two_point_kernel(self) -> TwoPointKernel:
        return self.model.two_point_kernels[self.node.ref]

    @cached_property
    def along(self) -> tuple[Space, ...]:
        """With any axis that is a mere coordinate of the kernel."""
        return self.two_point_kernel.axes

    @cached_property
    def grid_map(self) -> GridMap:
        found = grid_map(self.two_point_kernel)
        kernel = found.kernel
        followed = [axis.name for axis in self.grid.followed if axis.name in self.node.axes]
        used = names_in(kernel.weight_formula.node, kernel.delay_formula.node)
        for end in (TO, FROM):
            for name, axis in kernel.names_at(end).items():
                if axis.name in followed and name in used:
                    cause = f"a window cannot follow a track while this kernel depends on the position {name}"
                    raise SpecError(f"{cause}; use a longer axis instead", kernel.place)
        if followed and kernel.delay_formula.node is not ZERO:
            # The history of a convolution's own rows could not be moved with the window.
            return replace(found, may_factor=False)
        return found

    @cached_property
    def edges(self) -> Edges:
        """The whole kernel as a table. If it holds convolutions, all else here is quicker and more exact."""
        table, gain = self.grid_map.table, self.grid_map.gain
        return table if gain == 1 else replace(table, weights=gain * table.weights)

    @property
    def convolutions(self) -> list[Kernel]:
        return [part.kernel for term in self.grid_map.terms or () for part in term.parts]

    @property
    def edge_tables(self) -> list[Edges]:
        terms = self.grid_map.terms
        if terms is None:
            return [self.grid_map.table]
        return [term.delayed_mixing for term in terms if term.delayed_mixing]

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self._undelayed(field)

    @cached_property
    def _undelayed(self) -> Action:
        return self.grid_map.on(self.grid, Weighing())

    def with_delay_factor(self, factor: DelayFactor) -> Action:
        """What it does if each weight is multiplied by a function of its delay, in place of being delayed."""
        return self.grid_map.on(self.grid, Weighing(factor))

    def action(self, rate: complex = 0.0) -> Action:
        return self.with_delay_factor(lambda delays: np.exp(-rate * delays)) if rate else self._undelayed

    def constant_delays(self) -> list[float] | None:
        return self._constant_delays

    @cached_property
    def _constant_delays(self) -> list[float] | None:
        sets = [table.few_delays for table in self.edge_tables]
        for term in self.grid_map.terms or ():
            if term.delayed_mixing:
                continue
            for part in term.parts:
                own = part.kernel.constant_delays
                sets.append(None if own is None else [one.delay for one in own])
        if any(delays is None for delays in sets):
            return None
        return sorted({delay for delays in sets for delay in delays or ()}) or [0.0]

    def longest_delay(self) -> float:
        return self._longest_delay

    @cached_property
    def _longest_delay(self) -> float:
        if delays := self.constant_delays():
            return max(delays)
        return max(
            [*(table.longest_delay for table in self.edge_tables), *map(longest_delay, self.convolutions)]
        )

    def terms(self) -> list[DelayedAction] | None:
        return self._terms

    @cached_property
    def _terms(self) -> list[DelayedAction] | None:
        delays = self.constant_delays()
        if delays is None:
            return None
        if len(delays) == 1:
            return [DelayedAction(self._undelayed, delays[0])]
        return [DelayedAction(self.with_delay_factor(partial(np.equal, delay)), delay) for delay in delays]

    def on_history(self, earlier: Callable[[float], np.ndarray], lags: int) -> np.ndarray:
        if self.constant_delays() is not None:
            return super().on_history(earlier, lags)
        spacing = min(self.model.time.dt or np.inf, self.longest_delay() / lags) or 1.0
        if spacing not in self._by_lag:
            self._by_lag[spacing] = [
                self.with_delay_factor(partial(_share_of_lag, lag, spacing, self.longest_delay()))
                for lag in range(int(self.longest_delay() / spacing) + 4)
            ]
        return np.sum([act(earlier(lag * spacing)) for lag, act in enumerate(self._by_lag[spacing])], axis=0)

    @cached_property
    def _by_lag(self) -> dict[float, list[Action]]:
        return {}

    def is_same_along(self, line: str) -> bool:
        """On a ring the numbers decide, since cos(x_to - x_from) names both ends and depends on neither."""
        kernel = self.grid_map.kernel
        used = names_in(kernel.weight_formula.node, kernel.delay_formula.node)
        if used.isdisjoint({line + TO, line + FROM, line + DIFFERENCE} if line in kernel.along else {line}):
            return True
        if self.grid[line] not in self.grid.rings:
            return False
        # A rate other than 0 shows whether the delays are the same too.
        act, dimension = self.action(1 / (self.longest_delay() or np.inf)), self.grid.index(line)
        probe = np.random.default_rng(0).normal(size=self.grid.broadcast_shape(kernel.grid.names))
        moved_first, moved_after = act(np.roll(probe, 1, dimension)), np.roll(act(probe), 1, dimension)
        return bool(np.abs(moved_first - moved_after).max() <= _SAME_EVERYWHERE * np.abs(moved_after).max())

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return np.abs(self.grid_map.on(self.grid, Weighing(absolute=True))(size))


def _share_of_lag(lag: int, spacing: float, longest: float, delays: np.ndarray) -> np.ndarray:
    """How much of each delay is read from one of a history's evenly spaced lags."""
    places, shares = np.minimum(delays, longest) / spacing, np.zeros(delays.shape)
    is_near = np.abs(places - lag) <= 3
    _, first, weights = centred(places[is_near])
    shares[is_near] = (weights * (first[:, None] + np.arange(4) == lag)).sum(axis=1)
    return shares
