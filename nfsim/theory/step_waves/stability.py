"""The rightmost zeros of a wave's Evans function."""

from dataclasses import dataclass

import numpy as np

from nfsim.errors import UsageError
from nfsim.numerics.zeros import Analytic, upper_zeros
from nfsim.theory.step_waves.echoes import TooCostly
from nfsim.theory.step_waves.evans import Evans, Transform, Undetermined

# Of radius times delay, which is about pi times the number of zeros.
_MOST_TURNS = 3000


@dataclass(frozen=True)
class Spectrum:
    """Every eigenvalue right of `left`, but a translation's: one of each pair, by falling growth."""

    eigenvalues: tuple[complex, ...] = ()
    left: float = np.inf
    #: Why the search ended before it had what was asked for, unless it met the essential spectrum.
    obstacle: str = ""
    #: Growth this close to 0 cannot be told from it.
    margin: float = 0.0

    @property
    def stable(self) -> bool | None:
        if not self.eigenvalues:
            return True if self.left < 0 else None
        growth = self.eigenvalues[0].real
        return growth < 0 if abs(growth) > self.margin else None

    @property
    def leading(self) -> complex:
        return self.eigenvalues[0] if self.eigenvalues else complex(np.nan, np.nan)


def reduced(evans: Evans, transform: Transform) -> Analytic:
    """E, divided by s unless a stimulus pins the wave."""
    if evans.stimulus:
        return transform

    def function(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.where(s == 0, 1e-12, s)
        values, slopes = transform(s)
        return values / s, slopes - 1 / s

    return function


def spectrum(
    evans: Evans,
    count: int = 1,
    until: float = -np.inf,
    unstable: bool = False,
    most_turns: float = _MOST_TURNS,
) -> Spectrum:
    """The `count` rightmost eigenvalues or more, with `unstable` all that grow, but none left of `until`.

    It starts where the gain shows that no zero lies further right, and moves left in strips. Each is as tall
    as a zero in it can lie, and its zeros are counted by the argument principle, so that none is missed.
    """
    system = evans.system
    found: list[complex] = []
    right, obstacle = np.inf, ""
    stride = min(0.3 / system.delay if system.delay else np.inf, system.slowest / 3)
    spacing = 1 / system.delay if system.delay else np.inf
    try:
        transform, floor = evans.near_zero, max(evans.floor, until)
        right = 0.71 * stride
        # The nodes near 0 do not resolve a much faster decay.
        while (transform if right < system.fastest else evans.transform(right, right)).gain(right) > 0.95:
            right *= 2 if right < system.fastest else 4
        while right > floor and (len(found) < count or (unstable and right > 0)):
            left = max(right / 4 if right > 2 * stride else right - max(stride, -right / 3), floor)
            if abs(left) < 0.1 * stride:
                left = max(-0.1 * stride, floor)
            if left < transform.left:
                transform = evans.transform(left, transform.radius)
            top = (evans.transform(left, left) if left > transform.radius else transform).reach(left)
            if np.isinf(top):
                obstacle = "terms that act on the spot allow eigenvalues of any frequency further left"
                break
            top, edge = max(top, stride), min(right, left + max(top, stride))
            # A delay leaves no trace where it is damped out.
            felt = system.delay * (left * system.delay < 30)
            if top * felt > most_turns:
                raise TooCostly(f"there may be over {most_turns // 3:g} eigenvalues further left")
            radius = float(np.hypot(top, max(abs(left), abs(edge))))
            if radius > transform.radius:
                lowest = left if left > 2 * stride else max(min(left, -stride), floor)
                transform = evans.transform(lowest, 1.2 * radius)
            zeros = upper_zeros(reduced(evans, transform), left, edge, top, max(spacing, left / 2))
            # A side that met a zero was moved, and the last strip may have it already.
            known = [s for s in found if s.real < right + 0.02 * (edge - left)]
            found += [s for s in zeros if all(abs(s - other) > 1e-9 * top for other in known)]
            right = left
    except (Undetermined, TooCostly) as error:
        obstacle = str(error)
    found.sort(key=lambda s: (-s.real, s.imag))
    return Spectrum(tuple(found), right, obstacle, 1e-8 * system.fastest)


def zeros_within(evans: Evans, left: float, right: float, top: float) -> list[complex]:
    """Every eigenvalue in a rectangle that stands on the real axis, but a free wave's translation."""
    if left < evans.floor:
        raise UsageError(f"the Evans function of this wave is known only right of {evans.floor:.4g}")
    delay = evans.system.delay * (left * evans.system.delay < 30)
    if top * delay > _MOST_TURNS:
        raise UsageError(f"the rectangle may hold over {_MOST_TURNS // 3} eigenvalues; make it less tall")
    _ = evans.near_zero  # for its check
    margin = 0.01 * min(right - left, top, evans.system.slowest)
    transform = evans.transform(left - margin, float(np.hypot(top, max(-left, right))) + margin)
    return upper_zeros(reduced(evans, transform), left, right, top, 1 / delay if delay else np.inf)
