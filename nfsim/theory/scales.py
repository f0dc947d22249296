"""The scales of a model: its typical time, its length, and the size of each variable.

The theory's tolerances are made for numbers near 1. So it works in units that are read from the model, and
that change with the user's: whatever those are, it then meets the same problem.

Sizes come from balancing terms, as in a hand's nondimensionalisation. In logarithms the size of a product is
linear in those of the variables. The terms of a sum should be of one size, and the argument of a function
such as exp should be near 1. Not all of that can hold, so the misfits are minimised, in decades.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.errors import NfsimError
from nfsim.model import Axis, Evaluator, Kernel, Model, Node, build, initial_history, walk
from nfsim.model.nodes import is_steady
from nfsim.model.operators import (
    Connectivity,
    Convolution,
    CrossSection,
    Delay,
    Gradient,
    Integral,
    Laplacian,
    TwoPointOperator,
    VaryingDelay,
)
from nfsim.model.pointwise import FUNCTIONS
from nfsim.numerics.least_squares import weighted_solver
from nfsim.spec.units import Units
from nfsim.theory.origins import SMALL_VARIATION, Offsets, find_offsets

#: Scales within this many decades of 1 are left as they are: the tolerances have that much to spare.
_NEAR_ONE = 1.5
#: No unit is further from 1 than this many decades, so that products of a few stay finite.
_MOST_DECADES = 60
#: An offset that moves the time scale by this many decades has been taken for a size.
_SPOILED_TIME = 3
#: Misfits that agree to this many decades are equal but for rounding.
_SAME_MISFIT = 1e-9
#: The operators whose dimensions are known. With any other, time and space keep their units.
_KNOWN_OPERATORS = (
    Connectivity,
    Convolution,
    CrossSection,
    Delay,
    Gradient,
    Integral,
    Laplacian,
    TwoPointOperator,
    VaryingDelay,
)

#: Operations whose result is as large as their first argument.
_KEEP_SIZE = frozenset({"neg", "abs", "input", "peak", "trough", "at"})
#: Those whose arguments have one dimension. The first kind's result has it too, and the second's has none.
_SUMS = frozenset({"+", "-", "min", "max", "hypot", "mod", "wrap"})
_COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!=", "atan2"})
#: Functions whose value may be far from 1, as that of an Arrhenius factor is.
_EXPONENTIALS = frozenset({"exp", "sinh", "cosh"})
#: Those whose argument may have any size.
_SIGNS = frozenset({"H", "sign", "and", "or", "not"})


class _Cost(NamedTuple):
    """Of each decade by which something is smaller, or larger, than what it is compared with."""

    smaller: float
    larger: float


#: A small term is nothing unusual, but a sum is as large as its largest term.
_TERM = _Cost(1.0, 4.0)
#: What stands inside a function says less: a threshold may be low, and a sigmoid steep.
_INNER_TERM = _Cost(0.4, 1.6)
_ARGUMENT = _Cost(0.3, 0.3)
_EXPONENTIAL = _Cost(0.15, 0.15)
#: `initial` is often a small disturbance, and seldom far too large.
_INITIAL = _Cost(0.02, 0.5)
#: Variables may differ in speed, so their rates settle only what nothing else does.
_RATE = _Cost(0.05, 0.05)


def natural_units(model: Model, varied: Sequence[Model] = (), with_origins: bool = True) -> Units:
    """Powers of ten near the scales of a model, which is in its spec's own units.

    An origin must also suit `varied`, which are the same model at other values of its parameters.
    """
    gains = {name: kernel_extent(kernel).gain for name, kernel in model.kernels.items()}
    offsets = find_offsets([model, *varied]) if with_origins else Offsets({}, {})
    origins, balance = _about_origins(model, gains, offsets.cancelled_everywhere)
    balance = balance or _Balance(model, gains)
    log_sizes, log_time = balance.scales()
    unremoved = {}
    if offsets.cancelled_somewhere != offsets.cancelled_everywhere:
        near, about_offsets = _about_origins(model, gains, offsets.cancelled_somewhere)
        _, true_log_time = (about_offsets or balance).scales()
        if abs(true_log_time - log_time) > _SPOILED_TIME:
            log_time = true_log_time
            unremoved = {name: offset for name, offset in near.items() if name not in origins}
    # Between the spacing and the extent, where the features of a solution lie.
    log_lengths = [math.log10(axis.length / math.sqrt(axis.points)) for axis in model.grid.lines()]
    time, length = _unit(log_time), _unit(float(np.mean(log_lengths or [0])))
    if not all(isinstance(operator, _KNOWN_OPERATORS) for operator in model.operators()):
        time = length = 1.0
    if not model.grid.is_regular:
        length = 1.0  # Nodes and vertices go by their numbers.
    sizes = _variable_units(log_sizes)
    for name, (twin, ratio) in balance.twins().items():
        sizes[name] = sizes.get(twin, 1.0) * ratio
    sizes |= {name: _unit(math.log10(gain)) for name, gain in gains.items() if gain}
    return Units(time, length, sizes, origins, unremoved)


def _about_origins(
    model: Model, gains: Mapping[str, float], origins: Mapping[str, float]
) -> tuple[Mapping[str, float], "_Balance | None"]:
    """Those of the origins that their variables stay near, and the balance of terms about them, if any."""
    while origins:
        balance = _Balance(build(replace(model.spec, units=Units(origins=origins))), gains)
        log_sizes, _ = balance.scales()
        near = {
            name: origin
            for name, origin in origins.items()
            if log_sizes[name] < math.log10(SMALL_VARIATION * abs(origin))
        }
        if near == origins:
            return origins, balance
        origins = near
    return {}, None


def _power_of_ten(exponent: float) -> float:
    return float(f"1e{round(np.clip(exponent, -_MOST_DECADES, _MOST_DECADES))}")


def _unit(log_scale: float) -> float:
    return 1.0 if abs(log_scale) < _NEAR_ONE else _power_of_ten(log_scale)


def _variable_units(log_sizes: Mapping[str, float]) -> dict[str, float]:
    """Each is rounded from the nearest before it, so that like variables keep the symmetry between them."""
    if all(abs(size) < _NEAR_ONE for size in log_sizes.values()):
        return {}
    exponents: dict[str, int] = {}
    for name, size in log_sizes.items():
        if exponents:
            _, nearest = min((abs(log_sizes[other] - size), other) for other in exponents)
            exponents[name] = exponents[nearest] + round(size - log_sizes[nearest])
        else:
            exponents[name] = round(size)
    return {name: _power_of_ten(exponent) for name, exponent in exponents.items()}


class KernelExtent(NamedTuple):
    #: ∫ |w|; 1 if it is normalised.
    gain: float
    #: The distance within which half of that lies.
    width: float


def kernel_extent(kernel: Kernel) -> KernelExtent:
    """To within a factor of about 2, from offsets in equal ratios. Both are 0 for a weight that is 0."""
    per_octave = 4 if len(kernel.axes) == 1 else 1
    ladder = 2.0 ** -np.arange(0.5, 20, 1 / per_octave)
    lines = [
        axis.length * (0.7 if axis.periodic else 16) * np.append(-ladder, ladder) for axis in kernel.axes
    ]
    offsets = np.meshgrid(*lines, indexing="ij", sparse=True)
    with np.errstate(all="ignore"):
        weight = replace(kernel, normalize=False, periodize=False).mean_weight(offsets, 1)
        masses = np.abs(weight) * math.prod(np.abs(z) * math.log(2) / per_octave for z in offsets)
    masses = np.nan_to_num(np.ravel(masses), posinf=0)
    if not masses.any():
        return KernelExtent(0.0, 0.0)
    distances = np.ravel(np.sqrt(sum(z**2 for z in offsets)))
    order = np.argsort(distances)
    width = distances[order][np.searchsorted(np.cumsum(masses[order]), masses.sum() / 2)]
    return KernelExtent(1.0 if kernel.normalize else float(masses.sum()), float(width))


#: The logarithm of a size, as coefficients: of 1, and then of each unknown logarithm.
_LogSize = np.ndarray


class _Misfit(NamedTuple):
    """The logarithm of a ratio that should be 1."""

    log_ratio: _LogSize
    cost: _Cost
    #: The term of the equations that it comes from. None for `initial`.
    term: Node | None


class _Balance:
    """The conditions on the logarithms of the time scale, the variables' sizes and the size of each sum."""

    def __init__(self, model: Model, gains: Mapping[str, float]) -> None:
        self.model, self.gains, self.evaluator = model, gains, Evaluator(model)
        nodes = walk(model.rates.values(), lambda node: "var" in node.ops)
        of_unknown_size = _SUMS | _COMPARISONS | _EXPONENTIALS | {"where"}
        terms = [node for node in nodes if "var" in node.ops and node.op in of_unknown_size]
        one, self.time, *unknowns = np.eye(2 + len(model.variables) + len(terms))
        self.one: _LogSize = one
        self.unknown = dict(zip([*map(model.variable, model.variables), *terms], unknowns, strict=True))
        self.outer = set(walk(model.rates.values(), _passes_size_on))
        self.misfits: list[_Misfit] = []
        #: None for a term that is 0, or is an input that changes in time.
        self.size: dict[Node, _LogSize | None] = {}
        for node in nodes:
            self.size[node] = self._of_term(node) if "var" in node.ops else self._of_given(node)
        self._compare_rates()
        self._compare_initial()

    def scales(self) -> tuple[dict[str, float], float]:
        """log10 of each variable's size, and of the time scale. What nothing decides is 0."""
        logs = self._best_fit(self.misfits)
        return self._log_sizes(logs), float(self.time @ logs)

    def twins(self) -> dict[str, tuple[str, float]]:
        """For each variable whose equation is an earlier one's in other units: that one, and their ratio.

        With this very ratio between their units, the theory sees the symmetry of two like layers.
        """
        misfits = [misfit for misfit in self.misfits if misfit.term]
        logs = self._best_fit(misfits)
        sizes = self._log_sizes(logs)
        twins: dict[str, tuple[str, float]] = {}
        earlier: dict[str, np.ndarray] = {}
        for name, rate in self.model.rates.items():
            terms = set(walk(rate))
            own = np.sort([misfit.log_ratio @ logs for misfit in misfits if misfit.term in terms])
            for other, theirs in earlier.items():
                if len(own) == len(theirs) > 1 and np.abs(own - theirs).max() < _SAME_MISFIT:
                    twins[name] = other, _tidy(10 ** (sizes[name] - sizes[other]))
                    break
            else:
                earlier[name] = own
        return twins

    def _log_sizes(self, logs: np.ndarray) -> dict[str, float]:
        return {name: float(self.unknown[self.model.variable(name)] @ logs) for name in self.model.variables}

    def _best_fit(self, misfits: list[_Misfit]) -> np.ndarray:
        """1 and the unknowns, by least squares that are reweighted to make the costs grow only linearly."""
        rows = np.reshape([misfit.log_ratio for misfit in misfits], (-1, len(self.one)))
        smaller, larger = np.reshape([misfit.cost for misfit in misfits], (-1, 2)).T
        weights, solve = smaller, weighted_solver(rows[:, 1:], -rows[:, 0])
        for _ in range(30):
            logs = np.append(1, solve(weights))
            left = rows @ logs
            wanted = np.where(left < -_SAME_MISFIT, smaller, larger) / np.hypot(left, 0.5)
            weights = np.sqrt(weights * wanted)  # Half a step, or a misfit near 0 changes sides for ever.
        return logs

    def _compare_rates(self) -> None:
        for name, rate in self.model.rates.items():
            if (size := self.size[rate]) is not None:
                own = self.unknown[self.model.variable(name)]
                self.misfits.append(_Misfit(size + self.time - own, _RATE, rate))

    def _compare_initial(self) -> None:
        for name, values in written_initial(self.model).items():
            if (size := self._of_values(values)) is not None:
                self.misfits.append(_Misfit(size - self.unknown[self.model.variable(name)], _INITIAL, None))

    def _of_values(self, values: np.ndarray | float) -> _LogSize | None:
        largest = float(np.max(np.abs(values)))
        return math.log10(largest) * self.one if 0 < largest < math.inf else None

    def _of_given(self, node: Node) -> _LogSize | None:
        return self._of_values(self.evaluator(node)) if is_steady(node) else None

    def _of_term(self, node: Node) -> _LogSize | None:
        op, args = node.op, [self.size[arg] for arg in node.args]
        if op == "var":
            return self.unknown[node]
        if op in _KEEP_SIZE:
            return args[0]
        if op in _SUMS:
            return self._of_sum(node, args)
        if op == "where":
            return self._of_sum(node, args[1:])
        if op in _COMPARISONS:
            self._of_sum(node, args)
        elif node.operator:
            return _product(args[0], self._of_values(self._gain(node)))
        elif op == "*":
            return _product(*args)
        elif op == "/":
            return _product(args[0], _power(args[1], -1))
        elif op == "sqrt":
            return _power(args[0], 0.5)
        elif op == "^" and is_steady(node.args[1]):
            return _power(args[0], float(np.mean(self.evaluator(node.args[1]))))
        elif op in FUNCTIONS and op not in _SIGNS:
            self.misfits += [_Misfit(size, _ARGUMENT, node) for size in args[-1:] if size is not None]
        if op in _EXPONENTIALS:
            self.misfits.append(_Misfit(self.unknown[node], _EXPONENTIAL, node))
            return self.unknown[node]
        return 0 * self.one

    def _of_sum(self, node: Node, terms: list[_LogSize | None]) -> _LogSize | None:
        present = [term for term in terms if term is not None]
        if len(present) < 2:
            return present[0] if present else None
        cost = _TERM if node in self.outer else _INNER_TERM
        self.misfits += [_Misfit(term - self.unknown[node], cost, node) for term in present]
        return self.unknown[node]

    def _gain(self, node: Node) -> float:
        """Roughly what a linear operator multiplies the longest wave by."""
        operator = self.model.operator(node)
        if node.operator is Convolution:
            return self.gains[node.ref]
        if node.operator is Connectivity:
            return float(operator.oscillation_bound(np.ones((1,) * len(self.model.grid))).max())
        if node.operator is Integral:
            return math.prod(axis.volume for axis in operator.along)
        # A surface is about as long as it is wide.
        lengths = [axis.volume if isinstance(axis, Axis) else axis.volume**0.5 for axis in operator.along]
        return (2 * math.pi / min(lengths, default=1)) ** operator.derivative_order


def _tidy(ratio: float) -> float:
    """Without its rounding error, if it is a round number such as 1."""
    short = float(f"{ratio:.3g}")
    return short if math.isclose(short, ratio, rel_tol=_SAME_MISFIT) else ratio


def _passes_size_on(node: Node) -> bool:
    return bool(node.operator) or node.op in _KEEP_SIZE | _SUMS | {"*", "/"}


def _product(a: _LogSize | None, b: _LogSize | None) -> _LogSize | None:
    return None if a is None or b is None else a + b


def _power(base: _LogSize | None, exponent: float) -> _LogSize | None:
    return None if base is None or not math.isfinite(exponent) else exponent * base


def written_initial(model: Model) -> Mapping[str, np.ndarray]:
    """The state that `initial` gives at t = 0. Empty under `start`, or if it cannot be evaluated."""
    if model.spec.start:
        return {}
    try:
        return initial_history(model, (model.spec.seed,))(0.0)
    except NfsimError:
        return {}
