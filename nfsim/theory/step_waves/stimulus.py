"""A stimulus I(x - c t), and what it adds to the fields of a wave that is locked to it.

The variables that it drives are linear, so in the stimulus's frame it adds to an output

    drive(x) = ∫₀^∞ readout . exp(A τ) b_I I(x + c τ) dτ,

and, where it stands inside a step, I(x) itself. A stimulus at rest has c = 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsim.model import Axis
from nfsim.model.formula import Formula
from nfsim.model.pointwise import JUMPS
from nfsim.numerics.adaptive_panels import smooth_bounds
from nfsim.numerics.panel_cutting import cut_at_breakpoints, graded_mesh, monotonic_panels
from nfsim.numerics.piecewise_exponential import Breakpoints
from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.profile import JUST_UPSTREAM
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass
from nfsim.theory.step_waves.wave import Wave

#: A forcing jumps where it changes by this share of its size across this many kernel lengths.
_JUMP_HEIGHT = 1e-3
_JUMP_WIDTH = 1e-8
#: A mode with less than this share of the largest gain is not excited but for rounding.
_UNEXCITED = 1e-14
#: The step, in kernel lengths, of the differences that give the stimulus's slope.
DIFFERENCE_STEP = 1e-4
#: An edge feels the stimulus if that step changes the drive by this share of the argument's scale.
FELT_CHANGE = 1e-11
_PLACES_AT_ONCE = 256


def sampling_bounds(axis: Axis) -> np.ndarray:
    """First panels for a user's function of place: as fine as the grid on it, and growing beyond a line."""
    inside = np.linspace(axis.lo, axis.hi, min(axis.points // 8, 512) + 2)
    if axis.periodic:
        return inside
    beyond = axis.length * np.geomspace(1e-2, 1e3, 48)
    return np.concatenate([axis.lo - beyond[::-1], inside, axis.hi + beyond])


class StimulusJumps(NamedTuple):
    #: Where any forcing jumps.
    places: np.ndarray
    #: Whether each forcing jumps anywhere.
    by_forcing: np.ndarray


@dataclass(frozen=True, eq=False)
class Stimulus:
    """The forcings of a system, each a function of x - speed t."""

    system: StepSystem
    speed: float
    #: For each of the system's forcings, a function of the axis and `t`.
    formulas: tuple[Formula, ...]
    #: Whether only the waves whose edges lie on the axis count, though the line has no end.
    confined: bool = False

    def values(self, x: np.ndarray, t: float | np.ndarray = 0.0) -> np.ndarray:
        """Each forcing, along a new first axis."""
        at = {self.system.axis.name: self.system.wrapped(x), "t": t}
        values = np.empty((len(self.formulas), *x.shape))
        for index, formula in enumerate(self.formulas):
            values[index] = formula(at)
        return values

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        """By central differences of fourth order."""
        h = DIFFERENCE_STEP * self.system.kernel_length
        near, far = (self.values(x + k * h) - self.values(x - k * h) for k in (1, 2))
        return (8 * near - far) / (12 * h)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Places between which the stimulus is smooth."""
        return smooth_bounds(self.values, sampling_bounds(self.system.axis))

    @cached_property
    def bounds_on_axis(self) -> np.ndarray:
        """Those within the axis's range, and its ends."""
        return np.unique(self.bounds.clip(self.system.axis.lo, self.system.axis.hi))

    @cached_property
    def jumps(self) -> StimulusJumps:
        epsilon = _JUMP_WIDTH * self.system.kernel_length
        if any(forcing.node.ops & JUMPS for forcing in self.system.forcings):
            # The cuts about the edge of a stimulus that has no end are only as close as its integral asks.
            epsilon = max(epsilon, 1e-11 * float(np.ptp(self.bounds)))
        after, before = self.values(self.bounds + epsilon), self.values(self.bounds - epsilon)
        between = self.values((self.bounds[1:] + self.bounds[:-1]) / 2)
        largest = np.abs(np.hstack([after, before, between])).max(axis=1, keepdims=True)
        jumping = np.abs(after - before) > _JUMP_HEIGHT * largest
        return StimulusJumps(self.bounds[jumping.any(axis=0)], jumping.any(axis=1))

    # What it adds to the outputs.

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates, and gains (modes, forcings, outputs), with readout . exp(A τ) b_I = Σ gain exp(rate τ).

        The part of A that the stimulus reaches is the same in every firing state.
        """
        rates, residues = self.system.modes
        into_state = np.array([forcing.into_state for forcing in self.system.forcings])
        gains = np.einsum("oi,mij,fj->mfo", self.system.readout[:, 0], residues[0], into_state)
        excited = np.abs(gains).max(axis=(1, 2)) > _UNEXCITED * np.abs(gains).max()
        return rates[0][excited], gains[excited]

    @cached_property
    def _local_gains(self) -> np.ndarray:
        """The factors (forcings, outputs) of I(x) itself. At rest, the integral over τ is one more."""
        direct = np.array([forcing.into_outputs for forcing in self.system.forcings])
        if self.speed:
            return direct
        rates, gains = self._modes
        return direct - (gains / rates[:, None, None]).sum(axis=0).real

    def drive(self, output: np.ndarray, x: np.ndarray, order: int = 12, slope: bool = False) -> np.ndarray:
        """drive(x) of these outputs, or its slope. `output` and x are broadcast; `order` is Gauss's."""
        output, x = np.broadcast_arrays(output, x)
        shape, output, x = x.shape, output.ravel(), x.ravel()
        total = np.zeros(x.size)
        if self._local_gains.any():
            total += (self._local_gains[:, output] * (self._slopes(x) if slope else self.values(x))).sum(
                axis=0
            )
        rates, gains = self._modes
        if self.speed and rates.size and x.size:
            if slope:  # by parts, since the stimulus may jump
                upstream = self.values(x + np.sign(self.speed) * JUST_UPSTREAM * self.system.kernel_length)
                total -= (gains.sum(axis=0).real[:, output] * upstream).sum(axis=0) / self.speed
                gains = -gains * rates[:, None, None] / self.speed
            # A scan asks for the same place many times.
            places, index = np.unique(x, return_inverse=True)
            batches = (places[first : first + _PLACES_AT_ONCE] for first in range(0, x.size, _PLACES_AT_ONCE))
            filtered = np.concatenate([self._filtered(batch, order) for batch in batches if batch.size])
            total += np.einsum("nmf,mfn->n", filtered[index], gains[:, :, output]).real
        return total.reshape(shape)

    def _filtered(self, x: np.ndarray, order: int) -> np.ndarray:
        """∫₀^∞ exp(rate τ) I(x + speed τ) dτ, as (places, modes, forcings)."""
        rates, (mesh, breakpoints) = self._modes[0], self._cuts

        def place(integral: np.ndarray, tau: np.ndarray) -> np.ndarray:
            return x[integral] + self.speed * tau

        integral, panel = np.divmod(np.arange(x.size * (mesh.size - 1)), mesh.size - 1)
        panels = monotonic_panels(integral, mesh[panel], mesh[panel + 1], place, True)
        panels, _ = cut_at_breakpoints(panels, breakpoints, np.zeros(x.size, int), None)
        unit_nodes, unit_weights = gauss(order)
        lengths = panels.x1 - panels.x0
        tau = panels.x0 + lengths * unit_nodes[:, None]
        integrands = np.exp(rates[:, None, None, None] * tau) * self.values(place(panels.integral, tau))
        by_panel = unit_weights @ integrands * np.abs(lengths)
        first_panels = panels.integral.searchsorted(np.arange(x.size))
        return np.add.reduceat(by_panel, first_panels, axis=2).transpose(2, 0, 1)

    @cached_property
    def _cuts(self) -> tuple[np.ndarray, Breakpoints]:
        """The times and the places at which the integral over τ is cut into panels."""
        period = self.system.period
        places = np.sort(self.bounds[:-1] % period if period else self.bounds)
        return np.append(0, graded_mesh(self._modes[0])), Breakpoints(places[None], period)

    # Which waves it holds.

    def admits(self, x: np.ndarray) -> np.ndarray:
        """Whether an edge may lie at each of these places."""
        axis = self.system.axis
        if axis.periodic or not self.confined:
            return np.ones(x.shape, bool)
        return (axis.lo <= x) & (x <= axis.hi)

    def felt_by_edges(self, wave: Wave) -> np.ndarray:
        """Whether the drive at each edge changes with a shift to the left, and to the right: (2, edges)."""
        steps, shifts = (
            wave.shape.edge_steps,
            DIFFERENCE_STEP * self.system.kernel_length * np.array([[-1], [1]]),
        )
        change = self.drive(steps, wave.edges + shifts) - self.drive(steps, wave.edges)
        return np.abs(change) > FELT_CHANGE * self.system.argument_scales[steps]

    def pins(self, wave: Wave) -> bool:
        """Whether some edge feels a shift in either direction. If not, the wave is one of a continuum."""
        return bool(self.felt_by_edges(wave).any(axis=1).all())


class JumpingStimulus(OutsideClass):
    """A stimulus makes a step's argument jump."""
