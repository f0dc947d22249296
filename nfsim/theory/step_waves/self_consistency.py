"""Whether a root of the threshold conditions is a wave.

Amari's construction assumes where each step is on. The root is a wave only if the fields that follow are
above the threshold just there, and below it elsewhere.
"""

import numpy as np

from nfsim.numerics.adaptive_panels import subdivide
from nfsim.theory.step_waves.connection import Accuracy
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem, is_on
from nfsim.theory.step_waves.wave import Wave, shortest

_ACCURACY = Accuracy(order=10)
#: An argument may be on the wrong side by this share of its scale, which is the quadrature's error...
_SIGN_TOLERANCE = 1e-10
#: ...and by this where a kernel's mean over `over` is taken without refinement.
_SIGN_TOLERANCE_DISTRIBUTED = 1e-6
#: An argument is flat where it changes by less than this share of its scale in a kernel length.
_FLAT_SLOPE = 1e-10
#: The samples come this near to an edge, as a share of the narrowest kernel or pulse.
_NEAREST_SAMPLE = 1e-4
#: Passes over the samples: each but the first looks eight times more finely into the dips of the last.
_PASSES = 3
#: An argument touches the threshold within this share of its scale. A branch ends far nearer than that.
_TOUCHING = 2e-4
#: Samples within this share of the narrowest kernel are one but for rounding.
_COINCIDING = 1e-9


def is_self_consistent(system: StepSystem, wave: Wave, stimulus: Stimulus | None = None) -> bool:
    """Whether every step's argument has the assumed sign everywhere, and a slope at its edges."""
    profile = Profiles.of(system, wave)
    if not stimulus and _has_flat_edge(profile):
        return False
    tolerance = _SIGN_TOLERANCE_DISTRIBUTED if system.distributed else _SIGN_TOLERANCE
    nearest = _NEAREST_SAMPLE * min(system.core_length, wave.narrowest_width)
    x = _first_samples(system, wave, stimulus, nearest)
    for _ in range(_PASSES):
        margins, assumed_on = _margins(profile, stimulus, x)
        off_the_edges = np.abs(shortest(x[:, None] - wave.edges, system.period)).min(axis=1) > nearest / 2
        if np.any(margins[:, off_the_edges] < -tolerance):
            return False
        dips = _dips(margins, assumed_on)
        if not dips.size:
            break
        x = np.unique(np.linspace(x[dips - 1], x[dips + 1], 17))
    return True


def _margins(profile: Profiles, stimulus: Stimulus | None, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each argument is on its assumed side, in its scale, and whether that is on: (steps, places)."""
    system, (breakpoints, _, firing) = profile.system, profile.sequence
    steps = np.arange(system.steps)[:, None]
    arguments = profile.field(np.array(0), steps, x, _ACCURACY)
    if stimulus:
        arguments += stimulus.drive(steps, x)
    passed = breakpoints.passed(np.zeros(x.size, int), -profile.direction * x)
    assumed_on = is_on(firing[0, breakpoints.piece(passed)], steps)
    return np.where(assumed_on, arguments, -arguments) / system.argument_scales[:, None], assumed_on


def touching_places(system: StepSystem, wave: Wave, stimulus: Stimulus | None) -> list[tuple[int, float]]:
    """The steps and places at which an argument, away from its edges, all but touches the threshold."""
    profile, period = Profiles.of(system, wave), system.period
    x = _first_samples(
        system, wave, stimulus, _NEAREST_SAMPLE * min(system.core_length, wave.narrowest_width)
    )
    # Samples that coincide would each be a minimum.
    x = x[np.diff(x, prepend=x[-1] - period if period else -np.inf) > _COINCIDING * system.core_length]
    if period:
        x = np.concatenate([x[-1:] - period, x, x[:1] + period])
    margins, assumed_on = _margins(profile, stimulus, x)
    lowest = (margins[:, 1:-1] < margins[:, :-2]) & (margins[:, 1:-1] <= margins[:, 2:])
    edge_between = assumed_on[:, 1:] != assumed_on[:, :-1]
    found = []
    for step, index in np.argwhere(lowest & ~edge_between[:, 1:] & ~edge_between[:, :-1]).tolist():
        near = x[[index, index + 2]]
        for _ in range(_PASSES + 2):
            near = np.linspace(near[0], near[-1], 17)
            values = _margins(profile, stimulus, near)[0][step]
            least = int(values.argmin().clip(1, 15))
            near = near[least - 1 : least + 2]
        if values[least] < _TOUCHING:
            found.append((step, float(near[1])))
    return found


def _has_flat_edge(profile: Profiles) -> bool:
    """Under a flat-topped kernel, a narrow interval meets the threshold at any slow speed, on a plateau."""
    system = profile.system
    slopes = profile.at_edges(_ACCURACY, slope=True)[0]
    scales = system.argument_scales[profile.shape.edge_steps]
    return bool(np.any(np.abs(slopes * system.kernel_length / scales) < _FLAT_SLOPE))


def _first_samples(system: StepSystem, wave: Wave, stimulus: Stimulus | None, nearest: float) -> np.ndarray:
    """Ascending places: eight a kernel length around the wave, and spaced geometrically beside each edge."""
    period = system.period
    if period:
        lo, hi, farthest = 0.0, period, period / 2
    else:
        margin = 6 * system.kernel_length + abs(wave.speed) * (system.longest_delay + 3 / system.slowest_rate)
        lo, hi = wave.edges.min() - margin, wave.edges.max() + margin
        farthest = system.decay_distance(wave.speed)
    uniform = np.linspace(
        lo, hi, int(np.clip(8 * (hi - lo) / system.core_length, 32, 400 * wave.shape.bumps))
    )
    features = np.unique(wave.edges)
    if stimulus and stimulus.bounds.size < 40:
        features = np.append(features, stimulus.bounds)
    beside = np.geomspace(nearest, farthest, int(2.5 * np.log(farthest / nearest)))
    x = np.append(uniform, features[:, None] + np.append(-beside, beside))
    if stimulus and stimulus.confined:
        # An input may take the profile across the threshold between samples that suit the kernel.
        x = np.append(x, subdivide(stimulus.bounds_on_axis, 2))
    return np.unique(x % period if period else x)


def _dips(margins: np.ndarray, assumed_on: np.ndarray) -> np.ndarray:
    """The samples, not beside an edge, at which a margin has so sharp a minimum that it might reach 0."""
    before, here, after = margins[:, :-2], margins[:, 1:-1], margins[:, 2:]
    sharp = (here <= np.minimum(before, after)) & (np.maximum(before, after) > 1.2 * here + 1e-9)
    edge_between = assumed_on[:, 1:] != assumed_on[:, :-1]
    return 1 + np.flatnonzero((sharp & ~edge_between[:, 1:] & ~edge_between[:, :-1]).any(axis=0))
