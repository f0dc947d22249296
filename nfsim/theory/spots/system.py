"""A step-rate model on a sheet as linear pathways from its rates to its steps' arguments and variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.model import Axis
from nfsim.spec.units import Units
from nfsim.theory.spots.radial import FARTHEST, RadialInput, RadialKernel
from nfsim.warning import ResultWarning

#: The radius of each step's active disc, or *layer*. It is 0 for a silent one.
Radii = np.ndarray

#: A spot does not feel a part of a kernel that holds less than this share of it.
_UNFELT = 1e-6


@dataclass(frozen=True, eq=False)
class Pathway:
    """The rates h drive Y' = matrix Y + inlet h at each place, and outlet Y reaches the outputs.

    It does so through `kernel`, if there is one, and `lag` later. The *outputs* are the steps' arguments, and
    then the model's variables.
    """

    kernel: RadialKernel | None
    lag: float
    matrix: np.ndarray  # (Y, Y)
    inlet: np.ndarray  # (Y, steps)
    outlet: np.ndarray  # (outputs, Y)

    @cached_property
    def gain(self) -> np.ndarray:
        """Of each output on each rate, at equilibrium."""
        return -self.outlet @ np.linalg.solve(self.matrix, self.inlet)

    def transfer(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G(s) from the rates to the steps' arguments, without the lag, and G'(s), as (s, steps, steps)."""
        resolvent = np.linalg.inv(s[:, None, None] * np.eye(len(self.matrix)) - self.matrix)
        read, driven = self.outlet[: self.inlet.shape[1]] @ resolvent, resolvent @ self.inlet
        return read @ self.inlet, -read @ driven


@dataclass(frozen=True, eq=False)
class SpotSystem:
    """At rest, each output is its background, plus its inputs, plus what the pathways bring it."""

    axes: tuple[Axis, ...]
    variables: tuple[str, ...]
    #: Those of the variables that do not vary in space, such as a pool of global inhibition.
    scalars: frozenset[str]
    #: How many different steps H there are.
    steps: int
    #: The pathways with a kernel, and those that stay in place. The latter reach no step's argument.
    spread: tuple[Pathway, ...]
    local: tuple[Pathway, ...]
    background: np.ndarray  # (outputs,)
    #: Each steady input, with what one unit of it adds to each output.
    inputs: tuple[tuple[RadialInput, np.ndarray], ...]
    #: The eigenvalues of the dynamics with the steps held fixed. They are the essential spectrum.
    local_rates: np.ndarray
    #: Those of the model, for the numbers in messages.
    units: Units

    @cached_property
    def kernels(self) -> list[RadialKernel]:
        """That of each of `spread`."""
        return [pathway.kernel for pathway in self.spread if pathway.kernel]

    @property
    def centre(self) -> tuple[float, ...]:
        """That of the inputs, or else of the sheet."""
        if self.inputs:
            return self.inputs[0][0].centre
        return tuple((axis.lo + axis.hi) / 2 for axis in self.axes)

    @cached_property
    def delayed(self) -> bool:
        return any(pathway.lag for pathway in self.spread) or any(kernel.delayed for kernel in self.kernels)

    @property
    def essential(self) -> float:
        """The right edge of the essential spectrum."""
        return float(self.local_rates.real.max())

    @property
    def fastest_rate(self) -> float:
        return float(np.abs(self.local_rates).max())

    def _lengths(self, share: float) -> list[float]:
        lengths = [kernel.distance_within(share) for kernel in self.kernels if not kernel.is_constant]
        return lengths or [min(axis.length for axis in self.axes) / 8]

    @cached_property
    def kernel_length(self) -> float:
        """The kernels' typical range."""
        return float(np.exp(np.mean(np.log(self._lengths(0.5)))))

    @cached_property
    def radius_range(self) -> tuple[float, float]:
        """The radii that are sought: from far inside any kernel or input to far beyond the kernels."""
        resolved = [
            FARTHEST / 2 * max(axis.length for axis in self.axes),
            *(one.reach for one, _ in self.inputs),
        ]
        widest = min(100 * max(self._lengths(0.5)), *resolved)
        cores = [*self._lengths(0.01), *(one.core for one, _ in self.inputs)]
        return 0.01 * min(*cores, *(axis.spacing for axis in self.axes), widest), widest

    def given(self, r: np.ndarray) -> np.ndarray:
        """The outputs, along a new last axis, where all steps are off."""
        total = self.background + np.zeros((*r.shape, 1))
        for source, effect in self.inputs:
            total = total + source(r)[..., None] * effect
        return total

    def received(self, r: np.ndarray, radii: Radii) -> np.ndarray:
        """What the kernels add to the outputs, along a new last axis. radii[..., j] broadcasts with r."""
        shape = np.broadcast_shapes(r.shape, radii.shape[:-1])
        total = np.zeros((*shape, len(self.background)))
        for pathway, kernel in zip(self.spread, self.kernels, strict=True):
            for step in range(self.steps):
                if pathway.gain[:, step].any() and radii[..., step].any():
                    total += kernel.over_disc(r, radii[..., step])[..., None] * pathway.gain[:, step]
        return total

    def arguments(self, r: np.ndarray, radii: Radii) -> np.ndarray:
        """The steps' arguments Z, along a new last axis, at the distances r from a spot's centre."""
        return (self.given(r) + self.received(r, radii))[..., : self.steps]

    def edge_values(self, radii: Radii, layers: tuple[int, ...]) -> np.ndarray:
        """Z_i(R_i) for these layers, along the last axis. They are 0 for a spot."""
        return np.stack([self.arguments(radii[..., i], radii)[..., i] for i in layers], axis=-1)

    def input_slopes(self, radii: Radii) -> np.ndarray:
        """The inputs' part of Z_i'(R_i), for each active layer."""
        return np.array(
            [
                sum(source.slope(radii[i]) * effect[i] for source, effect in self.inputs)
                for i in active(radii)
            ],
            float,
        )


def active(radii: Radii) -> tuple[int, ...]:
    """The layers that are not silent."""
    return tuple(np.flatnonzero(radii).tolist())


def spot_columns(radii: Radii) -> dict[str, Any]:
    """What a table says of a spot."""
    named = {f"radius_{layer + 1}" if layer else "radius": float(one) for layer, one in enumerate(radii)}
    return {"kind": "spot", "speed": 0.0, **named}


def _feels_period(system: SpotSystem, radii: Radii) -> bool:
    """Whether a periodic axis would change the spot. Within half a period a kernel is that of the plane."""
    diameter = 2 * radii.max()
    period = min((axis.length for axis in system.axes if axis.periodic), default=np.inf)
    return diameter >= period or any(
        (kernel.periodized or diameter > period / 2)
        and period - diameter < kernel.distance_within(1 - _UNFELT)
        for kernel in system.kernels
    )


def _outgrows_sheet(system: SpotSystem, radii: Radii) -> bool:
    """Whether the spot, where a run would begin on it, passes an end of an axis that is not periodic."""
    return any(
        not axis.periodic and not axis.lo + radii.max() < middle < axis.hi - radii.max()
        for axis, middle in zip(system.axes, system.centre, strict=True)
    )


def width_warnings(system: SpotSystem, spots: list[Radii]) -> list[ResultWarning]:
    """One warning, if any of these spots is wide enough to feel that the sheet is not endless."""
    wide = [radii for radii in spots if _feels_period(system, radii) or _outgrows_sheet(system, radii)]
    if not wide:
        return []
    least = min(wide, key=np.max)
    how = "overhangs the sheet" if _outgrows_sheet(system, least) else "feels itself round a periodic axis"
    text = (
        f"A spot of radius {least.max() * system.units.length:.4g} {how}, as would any wider one. Its "
        "numbers are those of the endless plane, and a run on this domain would differ. Lengthen the axes."
    )
    return [ResultWarning("wide-spot", text)]
