"""What a measure is, as far as a picture must know: a position on a ring, or a frequency."""

import math
from typing import Any

from nfsim.model import Model, Node
from nfsim.model.language import CONSTANT, POSITIONS

#: The functions whose value is one that their track takes, or lies among those.
_READINGS = frozenset({"final", "value", "average", "median", "highest", "lowest"})
_FREQUENCIES = {"frequency": "angular frequency", "peak_frequency": "frequency"}
#: A period that was typed, as 6.283185, is that of a ring if it agrees to this share.
_SAME_PERIOD = 1e-6

Ring = tuple[float, float]


def meanings(model: Model) -> dict[str, dict[str, Any]]:
    """Attributes for the measures and their coordinates: `ring`, the range of one turn, or `quantity`."""
    found: dict[str, dict[str, Any]] = {}
    for name, node in model.measures.items():
        if ring := _ring(model, node):
            found[name] = {"ring": list(ring)}
        elif model.measure_kinds[name].coordinate:
            found[model.series[name]] = {"quantity": "frequency"}
        elif node.op in _FREQUENCIES:
            found[name] = {"quantity": _FREQUENCIES[node.op]}
    return found


def track_meanings(model: Model) -> dict[str, dict[str, Any]]:
    """The same for the tracks, which a sweep may save and average over its repeats."""
    rings = {name: _ring(model, node) for name, node in model.tracks.items()}
    return {name: {"ring": list(ring)} for name, ring in rings.items() if ring}


def _ring(model: Model, node: Node) -> Ring | None:
    """The range of a position or an angle. A difference of two positions is a distance, and has none."""
    if node.op in ("track", "measure"):
        return _ring(model, (model.tracks if node.op == "track" else model.measures)[node.ref])
    if node.op in _READINGS:
        return _ring(model, node.args[0])
    if node.op in POSITIONS:
        axis = model.grid.line(node.ref)
        return (axis.lo, axis.hi) if axis.periodic else None
    if node.op == "atan2":
        return -math.pi, math.pi
    if node.op in ("mod", "wrap") and node.args[1].ops <= CONSTANT:
        period = model.constant(node.args[1])
        turns = [2 * math.pi, math.pi, 360, 180, *(axis.length for axis in model.grid.rings)]
        if any(math.isclose(period, turn, rel_tol=_SAME_PERIOD) for turn in turns):
            return (0.0, period) if node.op == "mod" else (-period / 2, period / 2)
    if node.op in ("+", "-", "*", "/", "neg"):
        return _moved_or_scaled(model, node)
    return None


def _moved_or_scaled(model: Model, node: Node) -> Ring | None:
    """The range of a position combined with a constant, as in `cue - place` or `place * 180 / pi`."""
    varying = [arg for arg in node.args if not arg.ops <= CONSTANT]
    ring = _ring(model, varying[0]) if len(varying) == 1 else None
    if ring is None or (node.op == "/" and varying[0] is not node.args[0]):
        return None
    if node.op in ("+", "-"):
        half = (ring[1] - ring[0]) / 2  # An error from a cue lies about 0.
        return -half, half
    factor = -1.0
    if node.op != "neg":
        (constant,) = (model.constant(arg) for arg in node.args if arg is not varying[0])
        factor = 1 / constant if node.op == "/" and constant else constant
    lo, hi = sorted(factor * end + 0.0 for end in ring)
    return (lo, hi) if -math.inf < lo < hi < math.inf else None
