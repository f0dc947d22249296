"""A warning of growing waves that fit a ring or a sheet, but are too short for its grid."""

import math
from collections.abc import Iterable

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.tolerances import NEUTRAL
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.uniform.band import fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.derivative_waves import derivative_wavenumbers
from nfsim.theory.uniform.roots import roots_beyond
from nfsim.theory.uniform.states import Homogeneous
from nfsim.warning import ResultWarning

#: A wave beyond the grid matters if it grows this many times as fast as any along that axis on the grid.
_FASTER = 1.01


def short_wave_warnings(states: Iterable[tuple[Homogeneous, np.ndarray]]) -> list[ResultWarning]:
    """A warning for the first of these uniform states on which the fastest wave is too short for the grid."""
    for equations, x in states:
        if why_no_derivative(equations.rates.values(), equations.evaluator(x)):
            continue
        for index, axis in enumerate(equations.model.grid.only_lines()):
            try:
                periods = _periods_beyond_grid(equations, x, index)
            except ComputationError:  # The roots of such short waves could not be counted.
                continue
            if periods:
                k = 2 * np.pi * periods / axis.length * equations.model.units.wavenumber
                text = (
                    f"A wave with the wavenumber {k:.4g} along {axis.name} grows on a uniform state, but is "
                    f"too short for the grid, and is left out. Raise `points` well above {2 * periods}."
                )
                return [ResultWarning("short-waves", text)]
    return []


def _periods_beyond_grid(equations: Homogeneous, x: np.ndarray, index: int) -> int:
    """How many periods the fastest wave has along this axis, if it grows and the grid lacks it. Else 0."""
    grid = equations.model.grid
    axis, direction = grid.only_lines()[index], np.eye(len(grid))[index]
    longest, wavenumbers = 2 * np.pi / axis.length, derivative_wavenumbers(equations, x, index)
    if not (wavenumbers > longest * (axis.points // 2)).any():
        return 0
    samples = Characteristic(equations, x, np.outer(wavenumbers, direction))
    line = near_axis(samples)
    peak = fastest(equations, x, samples.wavevectors, roots_beyond(samples, line), line)
    if peak is None or peak.root.real <= NEUTRAL:
        return 0
    periods = math.floor(peak.wavevector[index] / longest)
    numbers = np.union1d(np.arange(axis.points // 2 + 1), [periods, periods + 1])
    roots = roots_beyond(Characteristic(equations, x, np.outer(longest * numbers, direction)), line)
    growths = np.array([roots[i][0].real if i in roots else 0 for i in range(len(numbers))])
    on_grid = growths[numbers <= axis.points // 2].max(initial=NEUTRAL)
    return int(numbers[growths.argmax()]) if growths.max() > _FASTER * on_grid else 0
