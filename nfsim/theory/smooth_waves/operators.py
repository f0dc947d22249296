"""The linear operators of the language, as matrices on a mesh that moves at the speed c.

In that frame a delay is a shift. On a field g(ξ) exp(s t), a convolution gives

    the mean over `over` of  ∫ w(z) exp(-s d(z)) g(ξ - z + c d(z)) dz.

For each node the integral is cut at the kernel's own kinks and wherever the source crosses a face of the
mesh, and each piece takes a Gauss rule. So it is exact, nearly to rounding, for the polynomials of the mesh.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy  # which loads each of its parts when that is first used

from nfsim.errors import ComputationError
from nfsim.model import Kernel, Model, Node
from nfsim.model.distribution import Distribution
from nfsim.model.operators import Convolution, Delay, Gradient, Integral, Laplacian, Mean
from nfsim.model.operators.fluxes import Divergence, FaceSlope, FaceValue, Inflow
from nfsim.numerics.quadrature import gauss, refine
from nfsim.theory.scales import kernel_extent
from nfsim.theory.smooth_waves.mesh import ORDER, Mesh

#: The operators that have a matrix here, with their subclasses.
KNOWN_OPERATORS = (
    Convolution,
    Delay,
    Gradient,
    Laplacian,
    Integral,
    FaceValue,
    FaceSlope,
    Divergence,
    Inflow,
)

#: A kernel ends where this share of ∫ |w| lies beyond.
_NEGLIGIBLE_TAIL = 1e-14
#: Left of the imaginary axis exp(-s d) magnifies that tail. It may do so by this factor.
_MOST_MAGNIFIED = 1e6
#: A delay with less than this share of the weight puts no ripple on a determinant.
_SLIGHT = 1e-3
#: The source is tabulated at so many offsets in each panel, to find where it crosses a face.
_TABLE = 16
#: The most turns of a ring over which a kernel's sources may be spread. Each is integrated on its own.
_MOST_TURNS = 100


class TooManyTurns(ComputationError):
    """At this speed a distribution of delays winds too often round the ring."""


class Operator:
    """An operator with no delay."""

    delayed = False
    longest_delay = 0.0
    #: Its integral converges for Re s above this.
    least_growth = -math.inf

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix

    def at(self, s: complex) -> tuple[np.ndarray, np.ndarray | None]:
        """The matrix for a field that goes as exp(s t), and its derivative by s. None stands for 0."""
        return self.matrix, None


def operator_on(model: Model, node: Node, mesh: Mesh, speed: float) -> Operator:
    """The operator that the node calls. Convolutions are cached by their kernel, mesh and speed."""
    operator = model.operator(node)
    if isinstance(operator, Convolution):
        parts = operator.kernel.constant_delays
        if parts and not any(part.delay for part in parts):
            return _undelayed(operator.kernel, mesh)
        return _delayed(operator.kernel, mesh, speed)
    if isinstance(operator, Delay):
        delay = operator.constants[0]
        return _AtLags([(_shift(mesh, speed * delay), delay)]) if delay else Operator(np.eye(mesh.size))
    if isinstance(operator, Integral):
        volume = mesh.period if isinstance(operator, Mean) else 1.0
        return Operator(np.tile(mesh.weights / volume, (mesh.size, 1)))
    # Two derivatives in turn take their faces from opposite sides, which makes diffusion symmetric.
    if isinstance(operator, Laplacian):
        return Operator(scipy.sparse.csr_array(mesh.derivative(-1)) @ mesh.derivative(1))
    if isinstance(operator, FaceSlope | Divergence):
        return Operator(mesh.derivative(1 if isinstance(operator, FaceSlope) else -1))
    if isinstance(operator, Gradient):
        return Operator((mesh.derivative(1) + mesh.derivative(-1)) / 2)
    # What is left of a flux belongs to the grid: the value on a face, and the inflow at an end.
    return Operator(np.eye(mesh.size) * isinstance(operator, FaceValue))


@lru_cache(maxsize=8)
def _undelayed(kernel: Kernel, mesh: Mesh) -> Operator:
    return Operator(np.sum([_AlongStrand(one, mesh, 0.0).at(0)[0] for one in _strands(kernel, 32)], axis=0))


@lru_cache(maxsize=4)
def _delayed(kernel: Kernel, mesh: Mesh, speed: float) -> Operator:
    strands = _strands(kernel, mesh.delay_nodes)
    if not any(strand.lag is None for strand in strands):
        return _AtLags([(_AlongStrand(one, mesh, speed).at(0)[0], one.lag or 0.0) for one in strands])
    return _Spread(strands, mesh, speed)


def _shift(mesh: Mesh, distance: float) -> np.ndarray:
    """g(ξ + distance)."""
    nodes, weights = mesh.basis(mesh.points + distance)
    matrix = np.zeros((mesh.size, mesh.size))
    np.add.at(matrix, (np.arange(mesh.size)[:, None], nodes), weights)
    return matrix


class _AtLags(Operator):
    """A sum of matrices, each at one delay."""

    delayed = True

    def __init__(self, terms: list[tuple[np.ndarray, float]]) -> None:
        self.matrices, self.lags = (np.array(one) for one in zip(*terms, strict=True))
        self.matrix = self.matrices.sum(axis=0)
        masses = np.abs(self.matrices[:, len(self.matrix) // 2]).sum(axis=1)
        self.longest_delay, self.least_growth = _reach(masses, self.lags)

    def at(self, s: complex) -> tuple[np.ndarray, np.ndarray]:
        factors = np.exp(-s * self.lags) * np.array([np.ones(len(self.lags)), -self.lags])
        both = np.tensordot(factors.real, self.matrices, 1)
        if np.iscomplexobj(factors):
            both = both + 1j * np.tensordot(factors.imag, self.matrices, 1)
        return both[0], both[1]


def _reach(masses: np.ndarray, delays: np.ndarray) -> tuple[float, float]:
    """The longest delay with any weight, and the growth rate at which a tail that was cut off would count."""
    longest = float(delays[masses >= _SLIGHT * masses.max()].max())
    in_tail = masses[np.argmax(delays)] < _MOST_MAGNIFIED * _NEGLIGIBLE_TAIL * masses.sum()
    return longest, -math.log(_MOST_MAGNIFIED) / delays.max() if in_tail and delays.max() else -math.inf


class _Spread(Operator):
    """A kernel whose delay varies along its strands. Their quadrature is kept only once s is not 0."""

    delayed = True

    def __init__(self, strands: "tuple[_Strand, ...]", mesh: Mesh, speed: float) -> None:
        self.strands, self.mesh, self.speed = strands, mesh, speed
        self.matrix, self._slope = np.sum([part.at(0) for part in self._parts()], axis=0)
        masses, delays = np.hstack([strand.samples() for strand in strands])
        self.longest_delay, self.least_growth = _reach(masses, delays)

    def _parts(self) -> "Iterator[_AlongStrand]":
        return (_AlongStrand(strand, self.mesh, self.speed) for strand in self.strands)

    @cached_property
    def _kept(self) -> "list[_AlongStrand]":
        return list(self._parts())

    def at(self, s: complex) -> tuple[np.ndarray, np.ndarray]:
        if not s:
            return self.matrix, self._slope
        value, slope = np.sum([part.at(s) for part in self._kept], axis=0)
        return value, slope


@dataclass(frozen=True, eq=False)
class _Strand:
    """One integral of a kernel, over a variable z: the offset, or if it has no axis a distributed delay."""

    weight: Callable[[np.ndarray], np.ndarray]
    delay: Callable[[np.ndarray], np.ndarray]
    #: The ends of panels on which both are smooth. With a single one, all the weight lies there.
    breaks: np.ndarray
    z_is_offset: bool
    #: The delay, if it does not depend on z.
    lag: float | None

    def behind(self, z: np.ndarray, speed: float) -> np.ndarray:
        """How far to the left of the target its source lies, in the moving frame."""
        return z * self.z_is_offset - speed * self.delay(z)

    def samples(self) -> np.ndarray:
        """Roughly the mass of each panel, and its delay."""
        middles = (self.breaks[1:] + self.breaks[:-1]) / 2
        return np.array([np.abs(self.weight(middles)) * np.diff(self.breaks), self.delay(middles)])


class _AlongStrand:
    """The quadrature of one strand, for every node of a mesh."""

    def __init__(self, strand: _Strand, mesh: Mesh, speed: float) -> None:
        self.size = mesh.size
        if len(strand.breaks) == 1:
            target, z, volumes = np.arange(mesh.size), np.zeros(mesh.size), np.ones(mesh.size)
        else:
            cuts = _cuts(strand, mesh, speed)
            target, piece = np.nonzero(np.diff(cuts) > 0)
            lo, length = cuts[target, piece, None], np.diff(cuts)[target, piece, None]
            nodes, shares = gauss(ORDER)
            target, z, volumes = (
                target.repeat(ORDER),
                (lo + length * nodes).ravel(),
                (length * shares).ravel(),
            )
        self.delays = strand.delay(z)
        sources, weights = mesh.basis(mesh.points[target] - z * strand.z_is_offset + speed * self.delays)
        weights *= (strand.weight(z) * volumes)[:, None]
        sources += (target * mesh.size).astype(np.int32)[:, None]
        starts = np.arange(0, weights.size + 1, ORDER, dtype=np.int32)
        #: From a factor at each point of the quadrature to the entries of the matrix.
        self.gather = scipy.sparse.csc_array(
            (weights.ravel(), sources.ravel(), starts), shape=(mesh.size**2, len(z))
        )

    def at(self, s: complex) -> np.ndarray:
        """The matrix and its derivative by s."""
        factors = np.exp(-s * self.delays) if s else np.ones(len(self.delays))
        both = np.stack([factors, -self.delays * factors], axis=1)
        entries = np.ascontiguousarray(self.gather @ both.view(float)).view(both.dtype)
        return np.ascontiguousarray(entries.T).reshape(2, self.size, self.size)


def _cuts(strand: _Strand, mesh: Mesh, speed: float) -> np.ndarray:
    """For each node, ascending values of z: the strand's breaks, and those whose source is on a face."""
    breaks = strand.breaks
    z = np.interp(np.arange((len(breaks) - 1) * _TABLE + 1) / _TABLE, np.arange(len(breaks)), breaks)
    behind = strand.behind(z, speed)
    wanted = mesh.points[:, None] - mesh.faces
    if mesh.periodic:
        first = behind.min() + (wanted[:, 1:] - behind.min()) % mesh.period
        turns = max(1, math.ceil(np.ptp(behind) / mesh.period - 1e-9))
        if turns > _MOST_TURNS:
            raise TooManyTurns(f"its delays span more than {_MOST_TURNS} turns of the ring")
        wanted = np.hstack([first + turn * mesh.period for turn in range(turns)])
    # A wave that outruns its axons hears each place twice, so the source may turn back.
    rising = np.diff(behind) > 0
    ends = [0, *(np.flatnonzero(rising[1:] != rising[:-1]) + 1), len(rising)]
    cuts = [np.broadcast_to(breaks, (mesh.size, len(breaks)))]
    for lo, hi in itertools.pairwise(ends):
        way = 1 if rising[lo] else -1
        cuts.append(np.interp(wanted, behind[lo : hi + 1][::way], z[lo : hi + 1][::way]))
    return np.sort(np.hstack(cuts), axis=1)


@lru_cache(maxsize=64)
def _strands(kernel: Kernel, delay_nodes: int) -> tuple[_Strand, ...]:
    """The integrals that add up to the kernel: one for each node of the rules for its `over` variables."""
    over, inner = list(kernel.over), None
    if not kernel.axes and (continuous := [one for one in over if not one.discrete]):
        inner = continuous[0]
        over.remove(inner)
    strands = []
    for picks in itertools.product(*(zip(*gauss_rule(one, delay_nodes), strict=True) for one in over)):
        choice = {one.name: float(value) for one, (value, _) in zip(over, picks, strict=True)}
        strands.append(_strand(kernel, choice, math.prod(share for _, share in picks), inner))
    return tuple(strands)


def _strand(kernel: Kernel, choice: dict[str, float], share: float, inner: Distribution | None) -> _Strand:
    def arguments(z: np.ndarray) -> tuple[list[np.ndarray], dict]:
        return [z] * len(kernel.axes), {**choice, inner.name: z} if inner else choice

    def weight(z: np.ndarray) -> np.ndarray:
        # Far out, a formula may overflow on its way to 0.
        values = share * kernel.weight(*arguments(z)) * (inner.density(z) if inner else np.ones(z.shape))
        return np.where(np.isfinite(values), values, 0.0)

    def delay(z: np.ndarray) -> np.ndarray:
        return np.broadcast_to(kernel.checked_delay(kernel.delay(*arguments(z))), z.shape)

    if inner:
        breaks = _panels(weight, delay, np.linspace(inner.lo, inner.hi, 9))
    elif kernel.axes:
        breaks = _panels(weight, delay, _first_panels(kernel))
    else:
        breaks = np.zeros(1)
    delays = delay(np.append(breaks, (breaks[1:] + breaks[:-1]) / 2))
    return _Strand(weight, delay, breaks, bool(kernel.axes), None if np.ptp(delays) else float(delays[0]))


def _first_panels(kernel: Kernel) -> np.ndarray:
    (axis,) = kernel.axes
    width = kernel_extent(replace(kernel, normalize=False)).width or axis.length
    right = width * 2.0 ** np.arange(40)
    if axis.periodic:
        right = np.append(right[right < 0.4 * axis.length], axis.length / 2)
    return np.concatenate([-right[::-1], [0], right])


def _panels(
    weight: Callable[[np.ndarray], np.ndarray], delay: Callable[[np.ndarray], np.ndarray], first: np.ndarray
) -> np.ndarray:
    """The ends of panels that resolve the weight and notice the delay's kinks, without the empty tails."""
    boxes = refine(lambda at: weight(at[0]) * (1 + 1 / (1 + delay(at[0]))), [first], ORDER - 1)
    order = np.argsort(boxes.lo[:, 0])
    masses, least = boxes.mass[order], _NEGLIGIBLE_TAIL * boxes.mass.sum()
    kept = order[(np.cumsum(masses) > least) & (np.cumsum(masses[::-1])[::-1] > least)]
    return np.append(boxes.lo[kept, 0], boxes.hi[kept[-1], 0]) if len(kept) else first[[0, -1]]


def gauss_rule(over: Distribution, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule whose weight is the distribution, from the recurrence of its orthogonal polynomials."""
    points, masses = over.rule(max(32, 2 * count))
    if over.discrete:
        return points, masses
    diagonal, beside = [], [0.0]
    before, now = np.zeros(len(points)), np.ones(len(points))
    for _ in range(count):
        diagonal.append(masses @ (points * now**2))
        following = (points - diagonal[-1]) * now - beside[-1] * before
        beside.append(math.sqrt(abs(masses @ following**2)))
        before, now = now, following / beside[-1]
    nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside[1:-1])
    kept = vectors[0] ** 2 > _NEGLIGIBLE_TAIL
    return np.clip(nodes[kept], over.lo, over.hi), vectors[0, kept] ** 2
