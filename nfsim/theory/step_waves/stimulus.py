"""A stimulus that moves steadily, and what it adds to the fields of a wave that keeps pace with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.model import Model, show
from nfsim.model.constants import Formula
from nfsim.model.pointwise import JUMPS
from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.chain import Knots, cut_at_knots, grade, rising
from nfsim.theory.step_waves.panels import resolve
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass, timed


class Abrupt(OutsideClass):
    """A stimulus makes a step's argument jump."""


def covering(system: StepSystem) -> np.ndarray:
    """First panels for a user's function of place: as fine as the grid on it, and growing beyond it."""
    axis = system.axis
    inside = np.linspace(axis.lo, axis.hi, min(axis.points // 8, 512) + 2)
    beyond = axis.length * np.geomspace(1e-2, 1e3, 0 if axis.periodic else 48)
    return np.concatenate([axis.lo - beyond[::-1], inside, axis.hi + beyond])


@dataclass(frozen=True, eq=False)
class Stimulus:
    """The forcings of a system, each a function of x - speed t."""

    system: StepSystem
    speed: float
    formulas: tuple[Formula, ...]
    #: Whether only the waves whose edges lie on the axis count, though the line has no end.
    confined: bool = False

    def admits(self, x: np.ndarray) -> np.ndarray:
        axis = self.system.axis
        return (axis.lo <= x) & (x <= axis.hi) | (axis.periodic or not self.confined)

    def shapes(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Each forcing, along a new first axis."""
        axis = self.system.axis
        place = axis.lo + (x - axis.lo) % axis.length if axis.periodic else x
        return np.array([np.broadcast_to(f({axis.name: place, "t": t}), x.shape) for f in self.formulas])

    @cached_property
    def bounds(self) -> np.ndarray:
        """Places between which the stimulus is smooth."""
        return resolve(self.shapes, covering(self.system))

    @cached_property
    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The places at which a forcing jumps, and whether each forcing does anywhere."""
        # The cuts about the edge of a stimulus that goes on for ever are only as close as its integral asks.
        switched = any(one.node.ops & JUMPS for one in self.system.forcings)
        hair = max(1e-8 * self.system.length, 1e-11 * float(np.ptp(self.bounds)) * switched)
        after, before = self.shapes(self.bounds + hair), self.shapes(self.bounds - hair)
        between = self.shapes((self.bounds[1:] + self.bounds[:-1]) / 2)
        largest = np.abs(np.hstack([after, before, between])).max(axis=1, keepdims=True)
        jumping = np.abs(after - before) > 1e-3 * largest
        return self.bounds[jumping.any(axis=0)], jumping.any(axis=1)

    @cached_property
    def _filter(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates, and gains (modes, forcings, outputs), of the outputs' response to a brief forcing."""
        rates, residues = (part[0] for part in self.system.modes)
        into = np.array([forcing.into_state for forcing in self.system.forcings])
        gains = np.einsum("oi,mij,fj->mfo", self.system.readout[:, 0], residues, into)
        felt = np.abs(gains).max(axis=(1, 2)) > 1e-14 * np.abs(gains).max()
        return rates[felt], gains[felt]

    @cached_property
    def _direct(self) -> np.ndarray:
        return np.array([forcing.into_outputs for forcing in self.system.forcings])

    def drive(self, output: np.ndarray, x: np.ndarray, order: int = 12, slope: bool = False) -> np.ndarray:
        """The integral over s > 0 of readout . exp(A s) I(x + speed s), or its slope, and the direct part."""
        output, x = np.broadcast_arrays(output, x)
        shape, output, x = x.shape, output.ravel(), x.ravel()
        (rates, gains), direct = self._filter, self._direct
        if not self.speed:
            direct = direct - (gains / rates[:, None, None]).sum(axis=0).real
        total = np.zeros(x.size)
        if direct.any():
            total += (direct[:, output] * (self._slopes(x) if slope else self.shapes(x))).sum(axis=0)
        if self.speed and rates.size:
            if slope:  # by parts, since the stimulus may jump
                upstream = self.shapes(x + np.sign(self.speed) * 1e-12 * self.system.length)
                total -= (gains.sum(axis=0).real[:, output] * upstream).sum(axis=0) / self.speed
                gains = -gains * rates[:, None, None] / self.speed
            # A scan asks for the same place many times.
            places, index = np.unique(x, return_inverse=True)
            filtered = np.concatenate(
                [self._filtered(p, order) for p in np.array_split(places, 1 + places.size // 256)]
            )
            total += np.einsum("nmf,mfn->n", filtered[index], gains[:, :, output]).real
        return total.reshape(shape)

    def holds(self, output: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Whether each edge would feel a shift to the left, and to the right, along a new first axis."""
        shifts = 1e-4 * self.system.length * np.array([[-1], [1]])
        change = self.drive(output, edges + shifts) - self.drive(output, edges)
        return np.abs(change) > 1e-11 * self.system.sizes[output]

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        h = 1e-4 * self.system.length
        near, far = (self.shapes(x + k * h) - self.shapes(x - k * h) for k in (1, 2))
        return (8 * near - far) / (12 * h)

    def _filtered(self, x: np.ndarray, order: int) -> np.ndarray:
        """The integral of exp(rate s) I(x + speed s), as (places, modes, forcings)."""
        rates, period = self._filter[0], self.system.period
        times = np.append(0, grade(rates))
        item = np.repeat(np.arange(x.size), times.size - 1)
        lo, hi = np.tile(times[:-1], x.size), np.tile(times[1:], x.size)
        whole = rising(item, lo, hi, lambda item, s: x[item] + self.speed * s, linear=True)
        knots = Knots(np.sort(self.bounds[:-1] % period if period else self.bounds)[None], period)
        parts, _ = cut_at_knots(whole, knots, np.zeros(x.size, int), None)
        unit, weights = gauss(order)
        s = parts.x0 + (parts.x1 - parts.x0) * unit[:, None]
        felt = np.exp(rates[:, None, None] * s) * weights[:, None] * np.abs(parts.x1 - parts.x0)
        total = np.zeros((x.size, rates.size, len(self.formulas)), rates.dtype)
        np.add.at(
            total, parts.item, np.einsum("mnp,fnp->pmf", felt, self.shapes(x[parts.item] + self.speed * s))
        )
        return total


def read_stimulus(model: Model, system: StepSystem, speed: float) -> Stimulus:
    """Raises OutsideClass unless every forcing keeps its shape as it moves at this speed."""
    stimulus = Stimulus(system, speed, tuple(model.constants.formula(timed(f.node)) for f in system.forcings))
    axis = system.axis
    x = axis.lo + axis.length * (np.arange(4 * axis.points) + 0.3183) / (4 * axis.points)
    beyond = covering(system)
    x = np.append(x, beyond[:-1] + 0.3183 * np.diff(beyond))
    first = stimulus.shapes(x)
    for t in model.time.end * np.append([1.37e-3, 1], (np.arange(32) + 0.377) / 32):
        change = np.abs(stimulus.shapes(x + speed * t, t) - first)
        # Rounding may put a sample on the other side of a jump.
        changed = np.sum(change > 1e-8 * np.abs(first).max(), axis=1) > 1
        if changed.any():
            node = system.forcings[changed.argmax()].node
            cause = f"the stimulus {show(node, 70)} does not move steadily at stimulus_speed = {speed:g}"
            raise OutsideClass(cause, model.spec.place("inputs"))
    for forcing, jumps in zip(system.forcings, stimulus.jumps[1], strict=True):
        if jumps and (not speed or forcing.into_outputs[: system.steps].any()):
            how = "inside a step" if speed else "and is at rest"
            seam = axis.periodic and np.isin(stimulus.jumps[0], stimulus.bounds[[0, -1]]).all()
            remedy = "it does so where the ring closes: use wrap()" if seam else "a steep sigmoid would do"
            cause = (
                f"the stimulus {show(forcing.node, 70)} jumps {how}, "
                f"so an edge can sit on the jump without meeting the threshold; {remedy}"
            )
            raise Abrupt(cause, model.spec.place("inputs"))
    return stimulus
