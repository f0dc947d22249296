"""Whether an input is weak enough for the phase reduction. Both measures are estimates.

The *push* is how far the input would move the wave within one relaxation time if none of its parts
cancelled, in lengths of the wave. The error of first order is about that share, or a fraction of it.

The adjoint does not see an input that lights new activity far from the wave. So the *lift* is how far the
input moves a variable anywhere near, as a share of what that variable can bear.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.model import Model, substitute, walk
from nfsim.model.nodes import ONE
from nfsim.theory.autonomous import is_delayed
from nfsim.theory.phase.diffusion import NoiseOnWave
from nfsim.theory.phase.drive import Drive, Spell
from nfsim.theory.phase.force import Force
from nfsim.theory.phase.wave import PhaseWave

#: Beyond this push the errors that were measured on fronts, pulses and bumps pass 5 to 10%.
WEAK_PUSH = 0.2
#: A variable bears this share of its range in the wave, or of its distance from rest to the threshold.
_SHARE_OF_RANGE, _SHARE_OF_THRESHOLD = 0.2, 0.5
#: A variable that has moved less than this share of its range at the edge is not what sets the edge.
_UNMOVED = 0.05
#: The most times at which a spell is sampled, and the most spells.
_MOST_SAMPLES, _MOST_SPELLS = 100, 200


class Strength(NamedTuple):
    """The greatest that each measure becomes."""

    push: float
    #: The push that builds up in the wave's leading mode; 0 if that decays as fast as its variables do.
    slow_push: float
    #: Above 1 it is more than the variable can bear.
    lift: float


class _Dose(NamedTuple):
    """What an input gives from `start` to `end`: rates, or for an impulse amounts."""

    start: float
    end: float
    push: float
    lift: float


def strength(
    drive: Drive, spells: Sequence[Spell], path: Callable[[float], np.ndarray], period: float = 0.0
) -> Strength:
    """Along this path of the edge. With a `period`, the spells repeat for ever."""
    wave = drive.wave
    doses = list(_doses(drive, spells, path))
    length = wave.length * _kept_share(drive.model, wave)

    def greatest(amounts: Sequence[float], rate: complex) -> float:
        """The largest |z|, where z' = rate z + the amounts."""
        level, highest, time = 0j, 0.0, 0.0
        for dose, amount in zip(doses, amounts, strict=True):
            level *= cmath.exp(rate * max(dose.end - time, 0))
            duration = dose.end - dose.start
            level += amount * (cmath.exp(rate * duration) - 1) / rate if duration else amount
            highest, time = max(highest, abs(level)), dose.end
        return highest / abs(1 - cmath.exp(rate * period)) if period else highest

    pushes, slow_push = [dose.push / length for dose in doses], 0.0
    if recovery_time(wave):
        # The input excites the slow mode, the more so in resonance, and it also changes the mode's damping.
        _, eigenvalue = wave.stability()
        slow_push = max(greatest(pushes, eigenvalue), WEAK_PUSH * greatest(pushes, eigenvalue.real))
    relaxation = -1 / wave.relaxation_time
    return Strength(
        greatest(pushes, relaxation), slow_push, greatest([one.lift for one in doses], relaxation)
    )


def noise_strength(noise: NoiseOnWave) -> Strength:
    """The same from standard deviations, which grow as the root of the time."""
    wave, lift = noise.wave, 0.0
    length = wave.length * _kept_share(noise.model, wave)
    deviation = math.sqrt(abs(noise.covariance(np.zeros(1))[0]) * wave.relaxation_time / 2)
    for variable, change in noise.changes.items():
        if not any(node.operator and "noise" in node.ops for node in walk(change)):
            factor = substitute(change, {node: ONE for node in walk(change) if node.op == "noise"})
            largest = np.abs(noise.on_wave.curve(factor).samples[1]).max()
            lift = max(lift, float(deviation * largest / _bearable(wave, variable)))
    return Strength(math.sqrt(noise.diffusion * wave.relaxation_time) / length, 0.0, lift)


def recovery_time(wave: PhaseWave) -> float:
    """The time in which a stable wave's leading eigenvalue decays, if that is slow, and else 0."""
    growth = wave.stability()[1].real
    return -1 / growth if -1 / wave.relaxation_time < growth < 0 else 0.0


def _doses(drive: Drive, spells: Sequence[Spell], path: Callable[[float], np.ndarray]) -> Iterator[_Dose]:
    def dose(force: Force, start: float, end: float, during: float) -> _Dose:
        t = np.array([(start + end) / 2])
        p = path(float(t[0]))
        return _Dose(start, end, float(force.modulus(p, t, during)[0]), _lift(force, p, t, during))

    active = [spell for spell in spells if spell.impulses or spell.forced]
    # Of a long train, the first and the last pulses stand for all.
    if len(active) > _MOST_SPELLS:
        active = active[: _MOST_SPELLS // 2] + active[-_MOST_SPELLS // 2 :]
    for spell in active:
        for impulse in spell.impulses:
            yield dose(impulse, spell.start, spell.start, spell.start)
        if spell.forced:
            count = min(math.ceil(2 * (spell.end - spell.start) / drive.wave.relaxation_time), _MOST_SAMPLES)
            times = np.linspace(spell.start, spell.end, count + 1).tolist()
            for start, end in pairwise(times):
                yield dose(drive.force, start, end, spell.middle)


def _lift(force: Force, p: np.ndarray, t: np.ndarray, during: float) -> float:
    """Over a stretch as long as the model's axis, about the wave."""
    wave, lift = force.wave, 0.0
    y = wave.axis.length * np.linspace(-0.5, 0.5, min(wave.axis.points, 1024))[:, None]
    for term in force.terms:
        if term.variable is not None:
            values = term.values(y, np.repeat(p, y.size), np.repeat(t, y.size), during)
            lift = max(lift, float(np.abs(values).max()) / _bearable(wave, term.variable))
    return lift


def _bearable(wave: PhaseWave, variable: str) -> float:
    """How far the variable may be moved. If it is the same throughout the wave, there is no telling."""
    values = wave.rough_profile(variable)
    spread = float(np.ptp(values))
    if spread <= 1e-6 * np.abs(values).max():
        return math.inf
    bearable = _SHARE_OF_RANGE * spread
    if not wave.period:
        gaps = np.abs(values[[0, -1]] - np.interp(0, wave.rough_places, values))
        bearable = min([bearable, *(_SHARE_OF_THRESHOLD * gaps[gaps > _UNMOVED * spread])])
    return bearable


def _kept_share(model: Model, wave: PhaseWave) -> float:
    """The share of a sudden displacement that lasts. With delays the wave's past takes some of it back."""
    return wave.kept_share if is_delayed([model]) else 1.0
