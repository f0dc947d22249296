"""The rightmost roots of det(s - A(k, s)), by moving a line leftward until it has passed some."""

import numpy as np

from nfsim.theory.uniform.bounds import near_axis, reach
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import roots_beyond
from nfsim.theory.uniform.rules import Divergent
from nfsim.theory.uniform.transfer import spread


def rightmost(
    source: Characteristic, floor: float = -np.inf, total: int | None = None
) -> tuple[dict[int, np.ndarray], float, str]:
    """The rightmost roots, how far left they were sought, and why no further.

    The line moves left, in steps that about double the region to be searched, until each mode has a root, or
    else until there are `total` roots in all, a conjugate pair counting as one.
    """
    modes = np.arange(len(source.wavevectors))
    if not source.delayed:
        return roots_beyond(source, floor), floor, "that is the --floor"
    line = max(near_axis(source), floor)
    found, step, reason = roots_beyond(source, line), abs(line) or 0.01, "that is the --floor"
    for _ in range(60):
        if total is None:
            modes = np.array([mode for mode in modes if mode not in found], int)
        elif sum(np.count_nonzero(values.imag >= 0) for values in found.values()) >= total:
            break
        if not len(modes) or line <= floor:
            break
        before, trial = reach(source, modes, line), max(line - step, floor)
        try:
            after = reach(source, modes, trial)
            rise = after.height.max() - 2 * before.height.max()
            if rise > 2 * step + 3 / max(after.memory, 1e-9) and step > -0.01 * line:
                step /= 2
                continue
            if after.memory and _amplification(source, trial) > 1e7:
                raise Divergent("rounding errors grow too large")
            found |= roots_beyond(source, trial, modes)
            line, step = trial, step * 1.6
        except Divergent as error:
            reason, step = f"beyond that {error}", step / 3
            if step < -0.02 * line:
                break
    else:
        reason = "the search was cut short there"
    return found, line, reason


def _amplification(source: Characteristic, line: float) -> float:
    """How much larger the errors of the transforms are at the line than on the imaginary axis."""
    worst = 1.0
    for _, term in source.delayed:
        growth = np.exp(min(-line * term.lag, 200)) * (1e-4 if len(source.model.grid) else 0)
        for kernel, endless in term.kernels:
            ratio = spread(kernel, endless, line).mass / (spread(kernel, endless, 0.0).mass or 1)
            growth = max(growth, 1.0) * ratio * 1e3
        worst = max(worst, growth)
    return worst
