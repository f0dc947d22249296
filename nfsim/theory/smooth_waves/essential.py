"""The edge of a wave's essential spectrum: the growth rate left of which eigenvalues are not isolated.

On a line, plane waves on the two uniform end states belong to it. On a line or a ring so do very short
ripples, which no kernel passes on: they grow as the terms that act on the spot make them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from nfsim.model import Node, make, substitute, walk
from nfsim.model.operators import Integral
from nfsim.theory.smooth_waves.comoving import Path
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.uniform.band import fastest
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import rightmost
from nfsim.theory.uniform.states import Homogeneous

#: The wavenumbers at which the end states are tried, and that of a short ripple, per kernel length.
_WAVENUMBERS = np.append(0, np.geomspace(0.01, 20, 60))
_SHORT = 1e5
#: No edge is sought further left. In natural units the model's rates are near 1.
FURTHEST_LEFT = -100.0


class _Frozen(Homogeneous):
    """The linearisation with each of its coefficients held at one value, which `pick` takes from a field."""

    def __init__(self, wave: SmoothWave, pick: Callable[[np.ndarray], float]) -> None:
        self.model, self.rates, self.names = wave.system.model, wave.system.rates, wave.system.variables
        self.wave, self.pick = wave, pick
        self.state = np.array([pick(field) for field in wave.values])

        #: The terms that are held fixed, by the names that stand for them in the rates.
        self.held: dict[Node, Node] = {}

    def evaluator(self, x: np.ndarray) -> Callable[[Node], Any]:
        return lambda node: self.pick(self.wave.equations.field(substitute(node, self.held)))

    def on_the_spot(self) -> "_Frozen":
        """With the integrals over space held fixed, as a short ripple leaves them."""
        local = _Frozen(self.wave, self.pick)
        integrals = [
            node for node in walk(self.rates.values()) if node.operator and _smooths(self.wave, node)
        ]
        names = {node: make("param", ref=f"integral {number}") for number, node in enumerate(integrals)}
        local.rates = {name: substitute(rate, names) for name, rate in self.rates.items()}
        local.held = {name: node for node, name in names.items()}
        return local


def essential_edge(wave: SmoothWave) -> float:
    """The greatest real part in the essential spectrum."""
    mesh = wave.mesh
    if mesh.periodic:
        if all(not path.operators for path in _on_the_spot(wave)):
            return _carried_ripples(wave) if wave.speed else _resting_ripples(wave)
        # With derivatives or delays on the spot, the coefficients are averaged round the ring.
        return _short_ripples(_Frozen(wave, lambda field: float(mesh.weights @ field / mesh.period)))
    ends = [_Frozen(wave, lambda field: float(field[-1]))]
    if wave.kind == "front":
        ends.append(_Frozen(wave, lambda field: float(field[0])))
    edges = [growth(end) for end in ends for growth in (_plane_waves, _short_ripples)]
    if not wave.speed and all(not path.operators for path in _on_the_spot(wave)):
        edges.append(_resting_ripples(wave))
    return max(edges)


def _plane_waves(end: _Frozen) -> float:
    vectors = _WAVENUMBERS[:, None] / end.wave.system.kernel_length
    roots, line, _ = rightmost(Characteristic(end, end.state, vectors), FURTHEST_LEFT, total=3)
    if not roots:
        return line
    growth = max(values[0].real for values in roots.values())
    peak = fastest(end, end.state, vectors, roots, line)
    return float(max(growth, peak.root.real) if peak else growth)


def _short_ripples(frozen: _Frozen) -> float:
    vector = np.array([[_SHORT / frozen.wave.system.kernel_length]])
    characteristic = Characteristic(frozen.on_the_spot(), frozen.state, vector)
    roots, line, _ = rightmost(characteristic, FURTHEST_LEFT, total=1)
    return float(roots[0][0].real) if roots else line


def _smooths(wave: SmoothWave, node: Node) -> bool:
    operator = wave.system.model.operator(node)
    return isinstance(operator, Integral) or bool(operator.kernel and operator.kernel.axes)


def _on_the_spot(wave: SmoothWave) -> list[Path]:
    """The terms that no integral over space smooths."""
    return [path for path in wave.equations.paths if not any(_smooths(wave, one) for one in path.operators)]


def _local_jacobians(wave: SmoothWave) -> np.ndarray:
    """Shaped (nodes, variables, variables)."""
    jacobians = np.zeros((wave.mesh.size, len(wave.values), len(wave.values)))
    for path in _on_the_spot(wave):
        jacobians[:, path.row, path.column] += path.slopes[0]
    return jacobians


def _resting_ripples(wave: SmoothWave) -> float:
    """The greatest growth of the local terms at any place, between the nodes too."""
    jacobians = np.moveaxis(_local_jacobians(wave), 0, -1)

    def growth(places: np.ndarray) -> np.ndarray:
        between = np.moveaxis(wave.mesh.interpolate(jacobians, places), -1, 0)
        return np.linalg.eigvals(between).real.max(axis=1)

    return wave.mesh.maximum(growth)[1]


def _carried_ripples(wave: SmoothWave) -> float:
    """The leading Floquet exponent of the local terms, over the time that the wave takes to pass a place."""
    durations = wave.mesh.weights / abs(wave.speed)
    jacobians = _local_jacobians(wave)
    growths = np.linalg.eigvals(jacobians).real.max(axis=1)
    # Each node's own growth is taken out, so that nothing underflows under a slow wave.
    steps = scipy.linalg.expm(
        (jacobians - growths[:, None, None] * np.eye(len(wave.values))) * durations[:, None, None]
    )
    product, logarithm = np.eye(len(wave.values)), float(growths @ durations)
    if wave.speed > 0:  # A place meets the right end of the wave first.
        steps = steps[::-1]
    for step in steps:
        product = step @ product
        size = np.abs(product).max()
        product, logarithm = product / size, logarithm + np.log(size)
    return float((logarithm + np.log(np.abs(np.linalg.eigvals(product)).max())) / durations.sum())
