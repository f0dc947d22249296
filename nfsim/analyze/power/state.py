"""The stable steady state whose fluctuations are analysed, and whether the linear theory holds there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfsim.analyze.shared.steady_states import find_steady_states, has_uniform_states, initial_state
from nfsim.analyze.spectrum.of_steady_state import eigenvalue_rows, is_uniform
from nfsim.errors import ComputationError, SpecError
from nfsim.model import Evaluator, Model, Node, build, walk
from nfsim.numerics.tolerances import NEUTRAL
from nfsim.spec import Spec
from nfsim.theory.autonomous import autonomous, changing_inputs, dropped_notes, refusal, steps_in_space
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.power.fluctuations import Fluctuations, noise_terms
from nfsim.theory.power.linearity import DrawnFluctuations, carrying_frequencies
from nfsim.theory.uniform.window import DEFAULT_WINDOW
from nfsim.warning import ResultWarning

#: The leading eigenvalues tell the stability, and the frequencies that matter.
_EIGENVALUES = 4
#: A power may be off by this share with no warning.
TOLERATED = 0.05
#: Two states are one if they differ by less than this share of their size.
_SAME_STATE = 1e-6
#: A stimulus is read at this many times, and is over once it stays below this share of its greatest size.
_STIMULUS_SAMPLES, _FADED = 64, 1e-3


@dataclass(frozen=True, eq=False)
class RestingState:
    family: ModelFamily
    vector: np.ndarray
    #: The leading eigenvalues, in the model's units, but for the neutral ones.
    eigenvalues: np.ndarray
    #: Whether a mode neither grows nor decays, as the translation of a bump.
    is_neutral: bool
    notes: list[str]
    warnings: list[ResultWarning]


def has_plane_waves(family: ModelFamily, vector: np.ndarray) -> bool:
    """Whether they are the modes of this state."""
    return is_uniform(family, vector) and has_uniform_states(family)


def fluctuations_about(family: ModelFamily, vector: np.ndarray) -> Fluctuations:
    return Fluctuations(family.linearise(vector, {}), has_plane_waves(family, vector))


def resting_state(spec: Spec) -> RestingState:
    """The stable steady state nearest `initial`. With none, the model is refused."""
    model = build(spec)
    _check_noise(model)
    if steps := steps_in_space(model):
        cause = "is a step in space, with no derivative. Write a steep sigmoid, or measure power(p) in a run"
        raise refusal(model, autonomous(model).rates, steps[0], cause)
    family = ModelFamily(model)
    initial = initial_state(family, {})
    found = find_steady_states(family, {}, initial, DEFAULT_WINDOW)
    if found.nearest is None:
        raise ComputationError(found.why_no_nearest())
    candidates = [found.nearest]
    for state in sorted(found.states, key=lambda state: float(np.linalg.norm(state - initial))):
        if all(np.linalg.norm(state - one) > _SAME_STATE * np.linalg.norm(state) for one in candidates):
            candidates.append(state)

    unstable = ""
    for state in candidates:
        family.size = float(np.sqrt(np.mean(state**2))) or 1.0
        linearised = family.linearise(state, {})
        if reason := why_no_derivative(linearised.rates.values(), linearised.value):
            if unstable:
                continue
            cause = f"the steady state nearest `initial` has no linear response: {reason}"
            raise SpecError(cause, spec.place("equations"))
        rows, _ = eigenvalue_rows(family, state, _EIGENVALUES)
        growth = max((row["growth"] for row in rows if not row.get("shift")), default=-np.inf)
        if growth <= NEUTRAL:
            return _described(family, state, rows, unstable)
        unstable = unstable or (
            f"the steady state nearest `initial` is unstable, with the growth {growth * spec.units.rate:.4g}"
        )
    raise ComputationError(
        f"{unstable}, and no stable one was found. Fluctuations about it do not stay small: measure "
        "power(p) in a run"
    )


def _check_noise(model: Model) -> None:
    if not model.as_written().is_noisy:
        cause = "this model has no noise, or its strength is 0, so nothing fluctuates"
        raise SpecError(f"{cause}; add an input such as `xi: {{noise: white}}`", model.spec.place("inputs"))
    noise_terms(model)


def _described(family: ModelFamily, state: np.ndarray, rows: list[dict], unstable: str) -> RestingState:
    """`unstable` says why this is not the nearest state, if it is not."""
    model, warnings = family.model, []
    decaying = [row for row in rows if row["growth"] < -NEUTRAL and not row.get("shift")]
    is_neutral = len(decaying) < len(rows)
    if is_neutral:
        warnings.append(
            ResultWarning(
                "neutral-mode",
                "The steady state has a mode that does not decay, such as a shift of its pattern, and noise "
                "may carry it far along that. The spectrum holds only for a track that this leaves "
                "unchanged, or for the displacement itself. Pin the state with an input, or compare with "
                "power(p) of a run.",
            )
        )
    if unstable:
        text = (
            f"{unstable.capitalize()}, so this is about a stable one further off, which a run may not reach."
        )
        warnings.append(ResultWarning("other-state", f"{text} Put `initial` at the state that you mean."))
    values = {
        name: float(model.units.written_value(name, field).mean())
        for name, field in family.layout.unpack(state).items()
        if not name.endswith("'")
    }
    listed = ", ".join(f"{name} = {value:.7g}" for name, value in values.items())
    kind = "has" if is_uniform(family, state) else "has the means"
    dropped = [name for name in changing_inputs(model) if model.inputs[name].kind != "noise"]
    warnings += _stimulus_warnings(model.as_written(), dropped)
    notes = [*dropped_notes(dropped), f"The steady state {kind} {listed}."]
    eigenvalues = np.array([complex(row["growth"], row["frequency"]) for row in decaying])
    return RestingState(family, state, eigenvalues, is_neutral, notes, warnings)


def _stimulus_warnings(model: Model, dropped: list[str]) -> list[ResultWarning]:
    """A stimulus that is over by the second half of a run leaves its spectrum alone. Any other does not."""
    terms = walk([*model.rates.values(), *model.tracks.values()])
    used = {node.ref for node in terms if node.op == "input"} | set(model.kicks)
    lasting = [name for name in dropped if name in used and _acts_late(model, name)]
    if not lasting:
        return []
    text = (
        f"This is the spectrum without {', '.join(lasting)}, which depends on time and still acts in the "
        "second half of a run. Its mean would move the steady state, and its changes add power. Write its "
        "constant part as an input of its own, or measure power(p) in a run."
    )
    return [ResultWarning("dropped-stimulus", text)]


def _acts_late(model: Model, name: str) -> bool:
    """Whether an input is more than faint in the second half of a run."""
    profile, pulses, end = model.profiles[name], model.inputs[name].pulses, model.time.end
    # Random times, since even ones may all fall on the zeros of a periodic stimulus.
    shares = np.random.default_rng(0).random(_STIMULUS_SAMPLES)
    if pulses is None:
        times = end * np.append(shares, [0, 1])
    elif len(pulses.onsets):
        picked = pulses.onsets[np.linspace(0, len(pulses.onsets) - 1, len(shares)).round().astype(int)]
        times = np.minimum(picked + pulses.duration * shares, end)
    else:
        return False
    is_late = times >= end / 2
    if profile.ops & {"var", "noise", "impulse"}:  # It has no size without a run.
        return bool(is_late.any())
    with np.errstate(all="ignore"):
        sizes = np.array([np.abs(Evaluator(model, t)(profile)).max() for t in times])
    return not sizes[is_late].max(initial=0) <= _FADED * sizes.max()


def size_warnings(
    rest: RestingState, linear: Fluctuations, watched: Node, powers: Callable[[Fluctuations], np.ndarray]
) -> list[ResultWarning]:
    """Whether the noise is too strong for the linear theory. `powers` gives the numbers that are at stake."""
    if rest.is_neutral:  # It has no finite variance, and a warning of its own.
        return []
    with np.errstate(all="ignore"):
        samples = DrawnFluctuations(linear, watched, carrying_frequencies(rest.eigenvalues))
        worst = samples.worst_distortion(float(np.abs(rest.eigenvalues[:1]).max(initial=0)))
        if not worst.share:
            return []
        if worst.share <= TOLERATED:
            change = largest_change(powers(linear), powers(samples.averaged()))
            if change <= TOLERATED:
                return []
            effect = f"averaging the slopes of the equations over them changes the power by {change:.0%}"
        elif worst.share < 1:
            effect = (
                f"the nonlinear part of {worst.term} has {worst.share:.0%} of the power of its linear part"
            )
        else:
            effect = f"{worst.term} is far from linear over their range"
    return [
        ResultWarning(
            "large-fluctuations",
            f"The fluctuations are too large for the linear theory: {effect}. Weaken the noise, or measure "
            "power(p) in a run.",
        )
    ]


def largest_change(powers: np.ndarray, others: np.ndarray) -> float:
    """The largest relative difference, where there is any power."""
    return float(np.abs(others[powers > 0] / powers[powers > 0] - 1).max(initial=0))
