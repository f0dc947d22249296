"""The error of `grad` and `laplacian`, where it adds up over a run.

Differences that err by the share ε make a free wave travel, or a mode decay, too slowly by that share. At the
time t a track is then late by ε t. That costs nothing at rest, nor where a stimulus sets the pace.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Node, derivative, show, walk
from nfsim.model.equations import Equations
from nfsim.model.operators.derivatives import Gradient, Laplacian
from nfsim.model.operators.fluxes import Divergence
from nfsim.model.operators.integrals import Integral, Mean
from nfsim.runner.checks.fields import TOLERATED, UNIFORM, MeasuredTrack, SampledFields, median, totals
from nfsim.runner.checks.resolution import FEWEST_POINTS, differenced_fields, squared_phase_step
from nfsim.runner.checks.sensitivity import SMALL
from nfsim.warning import ResultWarning

#: ε in (k h)², from the symbols.
_FACTORS: dict[type, float] = {Gradient: 1 / 6, Laplacian: 1 / 12, Divergence: 1 / 12}


def stencil_drift(fields: SampledFields, steps: Mapping[str, np.ndarray]) -> Iterator[ResultWarning]:
    """One warning at most, for a measure at one time. `steps` has `t` and each track."""
    model = fields.model
    tracks = [track for track in fields.measured if track.start == track.end]
    if not tracks or model.is_noisy or any("time" in rate.ops for rate in model.rates.values()):
        return
    shares = {
        (term, axis): _share_of_rate(fields, name, term, axis)
        for name, term in _derivatives(model.structure)
        for axis in fields.grid.lines(term.ref)
    }
    if not any(shares.values()):
        return
    term, axis = max(shares, key=shares.__getitem__)
    for track in tracks:
        error = _error_if_late(fields, steps, track, sum(shares.values()))
        if error > TOLERATED:
            factor = max(2, int(np.ceil(np.sqrt(4 * error / TOLERATED))))
            yield ResultWarning(
                "unresolved-field",
                f"the error of the differences in {show(term, 60)} adds up over the run, so by "
                f"t = {track.end:.3g} {track.name} may be off by 1% or more. Raise domain.{axis.name}.points "
                f"about {factor}-fold; `nfsim run --verify` measures the error",
            )
            return


@lru_cache(maxsize=64)
def _derivatives(equations: Equations) -> list[tuple[str, Node]]:
    """Each derivative of the state, after the name of the variable that it drives."""
    return [
        (name, node)
        for name, rate in equations.rates.items()
        for node in walk(rate)
        if node.operator in _FACTORS and "var" in node.ops
    ]


def _share_of_rate(fields: SampledFields, name: str, term: Node, axis: Axis) -> float:
    """The term's relative error, times its share of the variable's rate of change."""
    assert term.operator
    if axis.points < FEWEST_POINTS:
        return 0.0
    phase_step = max((squared_phase_step(fields, one, axis) for one in differenced_fields(term)), default=0.0)
    if not phase_step:
        return 0.0
    part = fields.field(term) * fields(derivative(fields.model.rates[name], term))
    share = median(totals(np.abs(part)) / totals(np.abs(fields.rate(name))))
    return _FACTORS[term.operator] * phase_step * min(share, 1.0)


def _error_if_late(
    fields: SampledFields, steps: Mapping[str, np.ndarray], track: MeasuredTrack, share: float
) -> float:
    """How much the track changes, relative to its value, over this last share of the time."""
    t, y, end = steps["t"], steps[track.name], track.end
    begin = end * (1 - share)
    earlier, value = np.interp([begin, end], t, y)
    between = y[t.searchsorted(begin) : t.searchsorted(end)]
    change = np.abs(np.append(between, earlier) - value).max()
    size, late = abs(value), y[t.searchsorted(end / 2) : t.searchsorted(end) + 1]
    if late.min() < 0 < late.max():  # it oscillates, and may happen to end near 0
        size = max(size, SMALL * np.abs(late).max())
    return float(change / max(size, _cancelled_size(fields, fields.model.tracks[track.name])))


def _cancelled_size(fields: SampledFields, reading: Node) -> float:
    """The size under which a reading is 0 by symmetry: a probe on a node, or the mean of a sine."""
    if reading.op != "at" and reading.operator not in (Mean, Integral):
        return 0.0
    operand = reading.args[0]
    volume = np.sum(fields.grid.volumes(operand.axes)) if reading.operator is Integral else 1.0
    return float(UNIFORM * volume * np.abs(fields(operand)).max())
