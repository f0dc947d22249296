"""First guesses at waves: from samples of a state, between uniform states, and from a step rate's waves."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from nfsim.errors import NfsimError, UsageError
from nfsim.model import Kernel, Model, make, rewrite
from nfsim.model.distribution import Distribution
from nfsim.theory.smooth_waves.layers import as_sigmoid, sharpened
from nfsim.theory.smooth_waves.mesh import Mesh
from nfsim.theory.smooth_waves.operators import gauss_rule
from nfsim.theory.smooth_waves.refinement import COARSE, coarsened, watched_fields
from nfsim.theory.smooth_waves.solving import NoWave, solve, state_scale
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves import search as step_search
from nfsim.theory.step_waves.sampled_fields import sample_fields
from nfsim.theory.step_waves.stimulus_frame import resting_system
from nfsim.theory.uniform.states import Homogeneous

#: A guess's mesh begins with tails of this many kernel lengths, and with at most so many even elements.
_TAIL, _MOST_EVEN = 300, 12
#: The roughness at which a guess counts as resolved, and how often its elements may be halved for that.
_GUESS_TOLERANCE, _GUESS_HALVINGS = 1e-2, 8
#: A state has come to rest where it is within this share of its height of a uniform one.
_AT_REST = 0.03
#: One that varies by less than this is uniform. In natural units the variables are near 1.
FLAT = 1e-4
#: For the step-rate limit, which only gives starts, a distribution of delays is reduced to so many values.
_FEW_DELAYS = 2
#: The gain is multiplied by this where a step-rate wave is no start for the model itself, and then lowered.
_SHARPEST = 8.0
#: That ends where no step of this many octaves succeeds: the wave has met a fold.
_LEAST_OCTAVES = 0.2
#: A shape is tried at so many other speeds each way, an eighth of a turn per delay apart.
_OTHER_SPEEDS = 32
#: No run is taken to make more turns of a ring than this within its longest delay.
_MOST_TURNS = 6
_SHARPNESS = "sharpness of the rates"


class Course(Enum):
    """What a run's pattern has been doing. Unless it is passing, the search ought to find a wave like it."""

    PASSING = auto()
    RESTING = auto()
    #: Travelling, with one shape and speed.
    STEADY = auto()
    #: Travelling, while its shape or its speed varies.
    UNSTEADY = auto()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A state, such as a run's, that may be near a wave."""

    places: np.ndarray
    state: Mapping[str, np.ndarray]
    #: The speeds that it may have. On a ring two frames tell the speed only up to whole turns.
    speeds: Sequence[float]
    #: That of a run's frame, which tells where a stimulus then is.
    time: float = 0.0
    course: Course = Course.PASSING


@np.errstate(all="ignore")  # The rates may overflow on the last frames of a run that blows up.
def sampled(
    system: SmoothSystem, shape: Callable[[np.ndarray], np.ndarray], core: tuple[float, float], speed: float
) -> SmoothWave:
    """A guess from a function of place, which must take ±inf on a line. It varies most within `core`."""
    lo, hi = (system.axis.lo, system.axis.hi) if system.period else core
    spacing = max(2 * system.kernel_length, (hi - lo) / _MOST_EVEN)
    if system.period:
        mesh = Mesh.ring(lo, hi, min(spacing, system.period / 8))
    else:
        mesh = Mesh.line(lo - spacing / 2, hi + spacing / 2, spacing, _TAIL * system.kernel_length)
    for _ in range(_GUESS_HALVINGS):
        guess = SmoothWave(system, mesh, shape(mesh.points), speed)
        rough = mesh.roughness(watched_fields(guess)).max(axis=0) > _GUESS_TOLERANCE
        if not rough.any() or rough.sum() > 2 * _MOST_EVEN:
            break
        mesh = mesh.split(1 + rough)
    return guess


def from_samples(
    system: SmoothSystem,
    places: np.ndarray,
    values: np.ndarray,
    speed: float,
    ends: Sequence[np.ndarray] = (),
) -> SmoothWave:
    """A guess from values at ascending places. On a line it relaxes beyond them to the two states `ends`."""
    period = system.period or None
    ends = ends or (values[:, 0], values[:, -1])

    def shape(x: np.ndarray) -> np.ndarray:
        found = np.array([np.interp(x, places, row, period=period) for row in values])
        if not period:
            for end, beyond in zip(ends, (places[0] - x, x - places[-1]), strict=True):
                fading = np.exp(-np.maximum(beyond, 0) / (10 * system.kernel_length))
                found = end[:, None] + (found - end[:, None]) * fading
        return found

    slopes = np.abs(np.gradient(values[0], places))
    steep = places[slopes >= 0.1 * slopes.max()]
    return sampled(system, shape, (steep[0], steep[-1]), speed)


def uniform_states(system: SmoothSystem) -> list[np.ndarray]:
    """Where a wave may end: those that are stable but for delays, or else those that are no saddles."""
    equations = Homogeneous(system.model)
    try:
        states = equations.states()
    except UsageError:  # They are not isolated.
        return []
    stable = [x for x in states if np.linalg.eigvals(equations.jacobian(x)).real.max() < 0]
    return stable or [x for x in states if np.linalg.det(-equations.jacobian(x)) > 0]


def from_snapshot(
    system: SmoothSystem, snapshot: Snapshot, states: Sequence[np.ndarray]
) -> Iterator[SmoothWave]:
    """Guesses from all of it, and then from each half, since activity may spread both ways."""
    places, speed = snapshot.places, snapshot.speeds[0]
    values = _fields_of(system, snapshot)
    field = next(row for row, axes in enumerate(system.model.variables.values()) if axes)
    if not np.isfinite(values).all() or np.ptp(values[field]) < FLAT:
        return
    slopes = np.abs(np.diff(values[field]))
    steep = np.flatnonzero(slopes >= 0.3 * slopes.max())
    middle = max(2, min((steep[0] + steep[-1]) // 2, len(places) - 2))
    if system.period:
        yield round_the_ring(system, snapshot)
        # The right half, and behind it a return to the state that lies ahead of it.
        fading = np.minimum(np.arange(len(places)) / middle, 1) ** 2
        values[:, :middle] = values[:, -1:] + (values[:, [middle]] - values[:, -1:]) * fading[:middle]
        yield _at_best_speed(from_samples(system, places, values, speed), [speed])
        return
    sizes = np.ptp(values, axis=1) + FLAT
    for part, way in ((slice(None), np.sign(speed)), (slice(middle, None), 1), (slice(middle), -1)):
        own = values[:, part]
        if not states or np.ptp(own[field]) < _AT_REST * sizes[field]:
            continue
        left, right = (int(np.argmin(np.abs((states - end) / sizes).max(axis=1))) for end in own.T[[0, -1]])
        ahead = right if way >= 0 else left
        for pair in dict.fromkeys([(left, right), (ahead, ahead)]):
            guess = from_samples(system, places[part], own, speed, [states[index] for index in pair])
            yield _at_best_speed(guess, [way * abs(speed)])


def _fields_of(system: SmoothSystem, snapshot: Snapshot) -> np.ndarray:
    shape = snapshot.places.shape
    return np.array([np.broadcast_to(snapshot.state[name], shape) for name in system.variables])


def round_the_ring(system: SmoothSystem, snapshot: Snapshot) -> SmoothWave:
    """A guess from all of a ring's snapshot, with the number of turns that fits the equations best."""
    guess = from_samples(system, snapshot.places, _fields_of(system, snapshot), snapshot.speeds[0])
    plausible = [c for c in snapshot.speeds if abs(c) * _longest_delay(guess) < _MOST_TURNS * system.period]
    return _at_best_speed(guess, plausible or [guess.speed])


def _longest_delay(wave: SmoothWave) -> float:
    operators = [node for path in wave.equations.paths for node in path.operators]
    return max((wave.equations.operator(node).longest_delay for node in operators), default=0.0)


@np.errstate(all="ignore")
def _at_best_speed(guess: SmoothWave, speeds: Sequence[float]) -> SmoothWave:
    """At that of the speeds which fits best, and then at the least-squares speed near it."""
    weights = np.sqrt(guess.mesh.weights) / state_scale(guess)
    trials = (replace(guess, speed=speed) for speed in speeds)
    best = min(trials, key=lambda one: float(np.linalg.norm(one.equations.residual() * weights)))
    residual, slope = (
        (one * weights).ravel() for one in (best.equations.residual(), best.equations.by_speed())
    )
    change = float(residual @ slope / (slope @ slope))
    return replace(best, speed=best.speed - change) if np.isfinite(change) else best


def bumps_between(system: SmoothSystem, states: Sequence[np.ndarray]) -> Iterator[list[SmoothWave]]:
    """For each two uniform states, guesses at a patch of the higher that rests on the lower."""
    length = system.kernel_length
    middle = (system.axis.lo + system.axis.hi) / 2 if system.period else 0.0
    for low, high in itertools.combinations(states, 2):

        def patch(height: float, width: float, low: np.ndarray = low, high: np.ndarray = high) -> SmoothWave:
            def shape(x: np.ndarray) -> np.ndarray:
                return low[:, None] + np.outer(high - low, height * np.exp(-(((x - middle) / width) ** 2)))

            return sampled(system, shape, (-width, width), 0.0)

        yield [patch(height, width * length) for height, width in ((0.4, 1.5), (0.6, 3), (0.9, 3), (1, 6))]


def fronts_between(system: SmoothSystem, states: Sequence[np.ndarray]) -> Iterator[list[SmoothWave]]:
    """For each two uniform states, guesses at a front from the higher to the lower, at several speeds."""
    length = system.kernel_length
    for low, high in itertools.combinations(states, 2):

        def shape(x: np.ndarray, low: np.ndarray = low, high: np.ndarray = high) -> np.ndarray:
            return low[:, None] + np.outer(high - low, (1 - np.tanh(x / (2 * length))) / 2)

        guess = sampled(system, shape, (-2 * length, 2 * length), 0.0)
        yield [replace(guess, speed=share * length) for share in (0.03, 0.5, -0.5, 2, -2)]


def at_other_speeds(wave: SmoothWave, resolution: float, both_ways: bool) -> Iterator[SmoothWave]:
    """A ring's wave at speeds at which its longest delay spans every part of a turn, up to several turns."""
    delay = _longest_delay(wave)
    if not delay:
        return
    spacing = min(wave.mesh.period / delay / 8, wave.system.kernel_length / 2) / resolution
    count = round(_OTHER_SPEEDS * resolution)
    first = -count if both_ways else 0
    for number in range(first, count + 1):
        yield replace(wave, speed=number * spacing)


def step_limit_model(system: SmoothSystem) -> Model:
    """The model with a step for each sigmoid."""
    model = system.model
    rates = {
        name: rewrite(rate, lambda node: sigmoid.as_step() if (sigmoid := as_sigmoid(node)) else node)
        for name, rate in system.rates.items()
    }
    kernels = {name: _with_few_delays(kernel) for name, kernel in model.kernels.items()}
    return replace(model, rates=rates, kernels=kernels, structure=replace(model.structure, rates=rates))


def step_limit_waves(system: SmoothSystem, search: step_search.Search) -> list[Snapshot] | None:
    """The waves of the `step_limit_model`. None if the theory of steps cannot treat that."""
    try:
        steps, _ = resting_system(step_limit_model(system))
        waves = step_search.find_waves(steps, search)
        return [Snapshot(*sample_fields(steps, wave), [wave.speed]) for wave in waves]
    except NfsimError:
        return None


def _with_few_delays(kernel: Kernel) -> Kernel:
    rules = {one.name: gauss_rule(one, _FEW_DELAYS) for one in kernel.over}
    over = (Distribution(name, tuple(values), tuple(shares)) for name, (values, shares) in rules.items())
    return replace(kernel, over=tuple(over))


def from_step_limit(
    system: SmoothSystem, snapshot: Snapshot, solve: Callable[[SmoothWave, float], SmoothWave] = solve
) -> SmoothWave:
    """The wave that a step-rate wave becomes: directly, or else as the gain is lowered to the model's."""
    values = np.array([snapshot.state[name] for name in system.variables])
    with suppress(NoWave):
        return solve(from_samples(system, snapshot.places, values, snapshot.speeds[0]), COARSE)
    factor = make("param", ref=_SHARPNESS)
    rates = {name: sharpened(rate, factor) for name, rate in system.rates.items()}
    steep = SmoothSystem(system.model, rates, {_SHARPNESS: _SHARPEST})
    wave = solve(from_samples(steep, snapshot.places, values, snapshot.speeds[0]), COARSE)
    octaves, step = float(np.log2(_SHARPEST)), 1.0
    while octaves > 0:
        step = min(step, octaves)
        try:
            lower = steep.with_extra(**{_SHARPNESS: 2 ** (octaves - step)})
            wave, octaves = coarsened(solve(wave.under(lower), COARSE), COARSE), octaves - step
        except NoWave:
            step /= 2
            if step < _LEAST_OCTAVES:
                raise
    return wave.under(system)
