"""A model as the solver of orbits needs it: its flow, its forcing, and how exact the flow is."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Flow, Model
from nfsim.model.periodicity import Forcing, free_axes, read_again, read_forcing
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.nodes import Cuts

#: A period is cut at no more times than this. With more, the later generations of echoes go uncut.
_MOST_CUTS = 64
#: An echo this near a sharper cut, as a share of the period, is put on that cut.
_NEAR = 1e-6
#: The conditions are kept for this many sets of parameters. A step of continuation goes between a few.
_KEPT = 16


class Precision(NamedTuple):
    """What differences of the flow can resolve. Steps are shares of a variable's size."""

    #: The step of forward differences, for Newton's method, and of central ones, for multipliers.
    forward: float
    central: float
    #: Newton's method stops at this error.
    orbit: float
    #: The rounding error of a multiplier, as a share of the largest or of 1.
    multiplier: float
    #: By how much the map's derivatives scatter from one orbit to the next, as a share of them.
    scatter: float
    has_step_rate: bool = False


#: With fixed steps, a smooth model's map is smooth to rounding.
SMOOTH = Precision(forward=1e-7, central=1e-5, orbit=1e-9, multiplier=1e-8, scatter=1e-6)
#: Adaptive steps, even at a tolerance near rounding, add a noise of about that tolerance.
ADAPTIVE = Precision(forward=1e-6, central=2e-5, orbit=1e-8, multiplier=1e-7, scatter=1e-5)
#: A switch of a scalar state leaves a kink in the history, which moves between the nodes.
SWITCHING = Precision(forward=1e-5, central=1e-4, orbit=1e-7, multiplier=2e-5, scatter=1e-4)
#: The derivative of a step rate's cell average jumps whenever an edge passes a grid point.
STEP_RATE = Precision(
    forward=1e-7, central=1e-7, orbit=1e-7, multiplier=1e-5, scatter=1e-3, has_step_rate=True
)


class Stated(NamedTuple):
    """The stimulus's period and speed, where the user gives them."""

    period: float | None = None
    speed: float | None = None


@dataclass(frozen=True, eq=False)
class Conditions:
    """All about an orbit's equations that depends on the parameters."""

    params: Params
    model: Model
    forcing: Forcing
    #: How far back the model reads.
    history: float
    #: The phases, in [0, period), at which the state is not smooth, and the derivative that may jump at each.
    phases: np.ndarray
    orders: np.ndarray

    def cuts(self, end: float) -> Cuts:
        """For a history that ends this long after the period begins."""
        period = self.forcing.period
        if not period or not len(self.phases):
            return Cuts(np.empty(0), np.empty(0, int))
        periods = np.arange(math.floor((end - self.history) / period) - 3, math.ceil(end / period) + 4)
        times = np.add.outer(period * periods, self.phases).ravel() - end
        return Cuts(times, np.tile(self.orders, len(periods)))


@dataclass(frozen=True, eq=False)
class Setting:
    model: Model
    flow: Flow
    forcing: Forcing
    precision: Precision
    #: That of the nodes of a history.
    spacing: float
    #: Each variable's size, in which errors and steps are measured. One that is left out is 1.
    sizes: Mapping[str, float] = field(default_factory=dict)
    stated: Callable[[Model], Stated] = lambda _: Stated()
    _known: dict[tuple[tuple[str, float], ...], Conditions] = field(default_factory=dict, init=False)

    @property
    def is_forced(self) -> bool:
        """Whether the stimulus sets the period."""
        return self.forcing.period is not None

    @cached_property
    def free_axes(self) -> tuple[str, ...]:
        return free_axes(self.model, self.forcing)

    @cached_property
    def size_of_entries(self) -> np.ndarray:
        """That of its variable, for each entry of a packed state."""
        return self.model.packing.pack(
            {name: np.array(self.sizes.get(name, 1.0)) for name in self.model.variables}
        )

    def at(self, params: Params) -> Conditions:
        key = tuple(params.items())
        if key not in self._known:
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            self._known[key] = self._conditions(dict(params))
        return self._known[key]

    def check(self, params: Params) -> None:
        """Raises an error unless the equations repeat, at these parameters, as `at` takes them to."""
        model, taken = self.at(params).model, self.at(params).forcing
        found = read_forcing(model, taken.period, taken.speed)
        is_same = bool(found.period) == bool(taken.period) and found.begins <= taken.begins * (1 + _NEAR)
        if not is_same or (found.axis and found.speed != taken.speed):
            raise ComputationError("the stimulus no longer repeats as it did")

    def _conditions(self, params: Params) -> Conditions:
        model = self.flow.model_at(params)
        forcing = read_again(self.forcing, model, *self.stated(model)) if params else self.forcing
        history = self.flow.history_length(params)
        phases, orders = np.empty(0), np.empty(0, int)
        if forcing.period and history:
            phases, orders = _breaking_phases(self.flow, params, forcing.begins, forcing.period)
        return Conditions(params, model, forcing, history, phases, orders)


def _breaking_phases(
    flow: Flow, params: Params, begins: float, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The inputs' edges and impulses, and their echoes until the second derivative is what jumps.

    Without cuts at the edges an orbit of the flashed ring errs by 3e-2, with them by 3e-4, and with one echo
    by 1e-5. Cuts that fall together are all listed, so that their number does not change as they pass.
    """
    # No edge is likely at the ends of this period, where it could be missed or counted twice.
    start = begins + 0.3183 * period
    breaks = flow.breaks(start, start + period, params)
    generations = [breaks.impulses, breaks.switches, np.empty(0)]
    if len(breaks.impulses) + len(breaks.switches) > _MOST_CUTS:
        generations[1] = np.empty(0)
    for order in (1, 2):
        echoes = np.add.outer(generations[order - 1], breaks.delays).ravel()
        if sum(map(len, generations)) + len(echoes) <= _MOST_CUTS:
            generations[order] = np.append(generations[order], echoes)
    phases = [(times - begins + _NEAR * period) % period - _NEAR * period for times in generations]
    for order, own in enumerate(phases):
        for place in np.concatenate([[0.0], *phases[:order]]):
            own[np.abs(own - place) < _NEAR * period] = place
    orders = np.repeat(np.arange(3), list(map(len, phases)))
    ascending = np.argsort(np.concatenate(phases), kind="stable")
    return np.concatenate(phases)[ascending], orders[ascending]
