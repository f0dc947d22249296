"""A smooth model in the frame of its stimulus, and the one wave that a guess leads to there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfsim.model import Model, Node, make, number, show, substitute, walk
from nfsim.model.formula import Formula
from nfsim.model.motion import ConstantParts
from nfsim.model.nodes import TIME
from nfsim.model.pointwise import is_pointwise
from nfsim.numerics.adaptive_panels import smooth_bounds
from nfsim.theory.smooth_waves.mesh import GROWTH
from nfsim.theory.smooth_waves.solving import NoWave, phase_condition, solve
from nfsim.theory.smooth_waves.system import NotSmooth, SmoothSystem, read_smooth_system
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.stimulus import sampling_bounds
from nfsim.theory.step_waves.stimulus_frame import SAME_SHAPE, frame_speed, passing_inputs
from nfsim.theory.step_waves.terms import without_inputs

#: A stimulus has a jump or a kink where its second difference, over the first share of a kernel's length,
#: exceeds the second share of its size. Where it is smooth that is 1e-10 times its curvature.
_BESIDE, _BREAK = 1e-5, 1e-7
#: A stimulus has levelled off where it is within this share of its size of its value far away.
_LEVEL = 1e-3
#: A wave is not held if a change of the stimulus's speed by 1 would move it further than this. In natural
#: units that is the time in which it returns to its place; the mesh's error alone may hold it more weakly.
_LONGEST_RETURN = 1e7


@dataclass(frozen=True, eq=False)
class SmoothStimulus:
    """The equations with terms that are functions of x - speed t. `smooth_stimulus` makes one."""

    system: SmoothSystem
    speed: float
    terms: tuple[Node, ...]

    @cached_property
    def _formulas(self) -> list[Formula]:
        # A formula is given its values by name, so the time becomes the name `t`.
        named_time = {TIME: make("over", ref="t")}
        return [self.system.model.constants.formula(substitute(term, named_time)) for term in self.terms]

    def values(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Of each term, along a new first axis."""
        axis = self.system.axis
        if axis.periodic:
            x = axis.lo + (x - axis.lo) % axis.length
        with np.errstate(all="ignore"):
            return np.array([np.broadcast_to(one({axis.name: x, "t": t}), x.shape) for one in self._formulas])

    @cached_property
    def samples(self) -> np.ndarray:
        """Ascending places, about two to a cell of the grid, and on a line more sparsely far beyond it."""
        bounds = sampling_bounds(self.system.axis)
        return (bounds[:-1, None] + np.diff(bounds)[:, None] * (np.arange(16) + 0.3183) / 16).ravel()

    @cached_property
    def sizes(self) -> np.ndarray:
        """How much each term varies, shaped (terms, 1)."""
        return np.ptp(self.values(self.samples), axis=1)[:, None]

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Places between which the stimulus is smooth, where it varies."""
        bounds = smooth_bounds(self.values, sampling_bounds(self.system.axis))
        return bounds[:-1] if self.system.period else bounds[1:-1]

    @cached_property
    def breaks(self) -> np.ndarray:
        """Where it jumps or has a kink. A mesh needs a face at each."""
        step, at = _BESIDE * self.system.kernel_length, self._bounds
        bends = np.abs(self.values(at - step) + self.values(at + step) - 2 * self.values(at)) / self.sizes
        at = at[bends.max(axis=0) > _BREAK]
        return at[np.diff(at, prepend=-np.inf) > step]

    @cached_property
    def flanks(self) -> np.ndarray:
        """The places at which it is steepest, one for each rise and each fall."""
        values, x = self.values(self.samples) / self.sizes, self.samples
        changes = np.diff(values, axis=1)
        places = []
        for change in changes:
            stretch = np.cumsum(np.diff(np.sign(change), prepend=0) != 0)
            for index in np.flatnonzero(np.abs(np.bincount(stretch, change)) > _LEVEL):
                steepest = np.argmax(np.where(stretch == index, np.abs(change) / np.diff(x), 0))
                places.append((x[steepest] + x[steepest + 1]) / 2)
        return np.unique(places)

    def levels_off(self) -> np.ndarray:
        """Whether each term is constant far out on both sides of a line."""
        values = self.values(self.samples) / self.sizes
        return np.maximum(np.ptp(values[:, :64], axis=1), np.ptp(values[:, -64:], axis=1)) < SAME_SHAPE

    @cached_property
    def free_system(self) -> SmoothSystem:
        """With a constant for each term: its mean on a ring, and on a line its value ahead of the wave."""
        values = self.values(self.samples)
        levels = values.mean(axis=1) if self.system.period else values[:, -1 if self.speed >= 0 else 0]
        levels = np.where(np.abs(levels) < SAME_SHAPE * self.sizes[:, 0], 0, levels)
        constants = dict(zip(self.terms, map(number, levels), strict=True))
        rates = {name: substitute(rate, constants) for name, rate in self.system.rates.items()}
        model = self.system.model
        return SmoothSystem(
            replace(model, rates=rates, structure=replace(model.structure, rates=rates)), rates
        )

    def under_it(self, wave: SmoothWave) -> SmoothWave:
        """The wave as a guess for these equations, on a mesh that sees all of the stimulus."""
        wave = wave.under(self.system)
        mesh, length = wave.mesh, self.system.kernel_length
        faces = mesh.faces
        if not mesh.periodic and len(self.flanks):
            while faces[0] > self.flanks[0] - length:
                faces = np.append(faces[0] - GROWTH * (faces[1] - faces[0]), faces)
            while faces[-1] < self.flanks[-1] + length:
                faces = np.append(faces, faces[-1] + GROWTH * (faces[-1] - faces[-2]))
        if mesh.periodic and len(self.breaks):
            faces = _beginning_at(faces, self.breaks[0])
        faces = _with_faces_at(faces, self.breaks, _BESIDE * _BREAK * length)
        # A narrow stimulus could lie between the nodes of a long element.
        for _ in range(30):
            flanks = faces[0] + (self.flanks - faces[0]) % mesh.period if mesh.periodic else self.flanks
            element = np.clip(faces.searchsorted(flanks) - 1, 0, len(faces) - 2)
            shared = element[1:][np.diff(element) == 0]
            if not len(shared) or len(self.breaks):
                break
            faces = np.union1d(faces, (faces[shared] + faces[shared + 1]) / 2)
        return wave if np.array_equal(faces, mesh.faces) else wave.on(mesh.with_faces(faces))

    def locked(self, guess: SmoothWave, tolerance: float) -> SmoothWave:
        """The state nearest the guess that moves with the stimulus. Raises `NoWave` or `Unresolved`."""
        wave = solve(replace(self.under_it(guess), speed=self.speed), tolerance, fixed_speed=True)
        equations = wave.equations
        with np.errstate(all="ignore"):
            moved = phase_condition(wave) @ np.linalg.solve(
                equations.jacobian(), equations.by_speed().ravel()
            )
        if not abs(moved) < _LONGEST_RETURN:
            raise NoWave("the stimulus does not hold the wave")
        return wave


def _beginning_at(faces: np.ndarray, place: float) -> np.ndarray:
    """The faces of a ring, turned to begin with the one nearest the place, which is then moved onto it."""
    period = faces[-1] - faces[0]
    if faces[0] == place:
        return faces
    ahead = np.sort((faces[:-1] - place + period / 2) % period - period / 2)
    others = np.delete(ahead, np.abs(ahead).argmin()) % period
    return place + np.concatenate([[0], np.sort(others), [period]])


def _with_faces_at(faces: np.ndarray, places: np.ndarray, within: float) -> np.ndarray:
    """A face that is near one of the places is moved onto it, so that no sliver is left."""
    for place in places:
        element = int(np.clip(faces.searchsorted(place) - 1, 0, len(faces) - 2))
        nearest = int(np.abs(faces - place).argmin())
        gap = abs(faces[nearest] - place)
        if gap > within:
            is_fixed = nearest in (0, len(faces) - 1) or np.abs(places - faces[nearest]).min() <= within
            if gap < (faces[element + 1] - faces[element]) / 4 and not is_fixed:
                faces = np.delete(faces, nearest)
            faces = np.union1d(faces, place)
    return faces


def smooth_stimulus(model: Model, speed: float | None = None) -> SmoothStimulus | None:
    """The model's stimulus. None if it is the same everywhere, as at zero amplitude.

    Its speed is `frame_speed` unless one is given. Either is checked against samples of the stimulus.
    """
    dropped = passing_inputs(model)
    rates = {name: without_inputs(rate, dropped) for name, rate in model.rates.items()}
    system = read_smooth_system(model, rates)

    def is_given(node: Node) -> bool:
        return "var" not in node.ops and all(is_pointwise(one) for one in walk(node) if one.args)

    constant = ConstantParts(model)
    given = [node for node in walk(rates.values(), lambda node: not is_given(node)) if is_given(node)]
    terms = tuple(node for node in given if constant(node) is None)
    if not terms:
        return None
    stimulus = SmoothStimulus(system, frame_speed(model) if speed is None else speed, terms)
    _check_steady_motion(stimulus)
    if not stimulus.sizes.all():
        term = terms[int(stimulus.sizes.argmin())]
        cause = f"the term {show(term, 70)} is the same wherever it was sampled: give the axis more points"
        raise NotSmooth(cause, model.spec.place("domain"))
    if not system.period and not (level := stimulus.levels_off()).all():
        cause = (
            f"the stimulus {show(terms[int(level.argmin())], 70)} does not level off along the endless line; "
            "if it repeats, make the axis periodic"
        )
        raise NotSmooth(cause, model.spec.place("inputs"))
    return stimulus


def _check_steady_motion(stimulus: SmoothStimulus) -> None:
    """Compares I(x + speed t, t) with I(x, 0), at times that are no simple fractions."""
    model, x = stimulus.system.model, stimulus.samples
    at_start = stimulus.values(x)
    if not (finite := np.isfinite(at_start).all(axis=1)).all():
        cause = f"the stimulus {show(stimulus.terms[int(finite.argmin())], 70)} is not finite everywhere"
        raise NotSmooth(cause, model.spec.place("inputs"))
    for t in model.time.end * np.append([1.37e-3, 1], (np.arange(8) + 0.377) / 8):
        change = np.abs(stimulus.values(x + stimulus.speed * t, t) - at_start)
        # Rounding may put one sample on the other side of a jump.
        changed = (change > SAME_SHAPE * np.abs(at_start).max()).sum(axis=1) > 1
        if changed.any():
            term, stated = stimulus.terms[int(changed.argmax())], stimulus.speed * model.units.speed
            cause = f"the stimulus {show(term, 70)} does not move steadily at stimulus_speed = {stated:g}"
            raise NotSmooth(cause, model.spec.place("inputs"))
