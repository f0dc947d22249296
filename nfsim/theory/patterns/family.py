"""A model on its grid over a range of parameters, and what holds throughout that range."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.model import Evaluator, Model, Node, walk
from nfsim.model.pointwise import FUNCTIONS
from nfsim.model.surfaces.surface import Surface
from nfsim.numerics.krylov import row_space
from nfsim.theory.autonomous import autonomous, varies
from nfsim.theory.continuation import Params, Profile
from nfsim.theory.patterns.linearisation import Linearisation, StateLayout, check_smooth
from nfsim.theory.patterns.motions import rotation_mode, rotations_of_sphere, slope, translation_between_ends
from nfsim.theory.patterns.symmetry import Symmetries, Symmetry, find_symmetries, shift
from nfsim.theory.uniform.wavevectors import is_isotropic_nearby

#: The equations have a symmetry if it changes their rates by less than this share.
_SYMMETRIC = 1e-10
#: A state has a translation mode if it varies along a free axis by more than this share of its typical size.
_NOT_UNIFORM = 1e-7


class ModelFamily:
    """A model on its grid, as some parameters vary.

    `samples` are typical values of those parameters: a symmetry must hold at all of them.
    """

    def __init__(self, model: Model, samples: Sequence[Params] = ({},)) -> None:
        check_smooth(model)
        self.model, self.layout, self.samples = model, StateLayout(model), samples
        self._at: Callable[[tuple], Model] = lru_cache(maxsize=8)(lambda items: model.at(dict(items)))
        self._latest: tuple[Any, Linearisation] | None = None
        self._given: dict[Node, tuple[Any, Any]] = {}
        if any(self.at(params).grid.shape() != model.grid.shape() for params in samples):
            raise UsageError("a parameter that changes the number of grid points cannot be followed")
        #: The typical size of a state's entries.
        self.size = 1.0

    def at(self, params: Params) -> Model:
        return self._at(tuple(params.items())) if params else self.model

    def linearise(self, vector: np.ndarray, params: Params) -> Linearisation:
        """The latest is kept, since residual, Jacobian and spectrum are asked of one state in turn."""
        key = (tuple(params.items()), vector.tobytes())
        if self._latest is None or self._latest[0] != key:
            model = self.at(params)
            self._latest = key, Linearisation(model, self.layout, vector, self._given_fields(model))
        return self._latest[1]

    def _given_fields(self, model: Model) -> dict[Node, Any]:
        """The values of `_given_terms`. Each is kept until the grid or one of its own parameters changes."""
        for node, names in self._given_terms.items():
            key = model.grid, [model.params[name] for name in names]
            if node not in self._given or self._given[node][0] != key:
                self._given[node] = key, Evaluator(model)(node)
        return {node: values for node, (_, values) in self._given.items()}

    @cached_property
    def _given_terms(self) -> dict[Node, list[str]]:
        """The inputs that are plain formulas of position, each with the parameters that it reads."""
        plain = {"input", "number", "param", "axis", *FUNCTIONS}
        nodes = [node for node in walk(autonomous(self.model).rates.values()) if node.op == "input"]
        return {
            node: [below.ref for below in walk(node) if below.op == "param"]
            for node in nodes
            if node.axes and node.ops <= plain and self.model.grid.is_regular
        }

    def commutes(self, symmetry: Symmetry, near: np.ndarray) -> bool:
        """Whether the equations have this symmetry, as seen at noisy states near this one and nearer 0.

        Rates may saturate at any one state, and hide a stimulus.
        """
        random = np.random.default_rng(2)
        size, probe = np.sqrt(np.mean(near**2)) or 0.1, random.normal(size=len(near))
        noisy = near + 0.05 * size * random.normal(size=len(near))
        for params, vector in itertools.product(self.samples, (noisy, 0.3 * noisy)):
            here, there = (self.linearise(v, params) for v in (vector, symmetry(vector)))
            # The derivative at a rate other than 0 shows whether the delays have the symmetry too.
            pairs = (
                (here.residual, there.residual),
                (here.apply(probe, 0.37), there.apply(symmetry(probe), 0.37)),
            )
            for first, second in pairs:
                first, second = np.nan_to_num(first), np.nan_to_num(second)
                if np.abs(symmetry(first) - second).max() > _SYMMETRIC * np.abs(first).max():
                    return False
        return True

    def symmetries(self, vector: np.ndarray, *also: np.ndarray) -> Symmetries:
        """The generators and mirrors that the equations share with this state and with `also`."""
        size = max(float(np.linalg.norm(vector)), 1e-3 * self.size)
        # The right side shows where a stimulus lies, even if the state does not yet.
        rates = [self.linearise(vector, params).residual for params in self.samples]
        kept = [vector] if vector.any() else []
        kept += [rate for rate in rates if np.linalg.norm(rate) > 1e-2 * size]
        kept += also
        rows = np.nan_to_num(kept or [np.ones(len(vector))])
        return find_symmetries(self.layout, rows, lambda one: self.commutes(one, vector))

    @cached_property
    def free_axes(self) -> list[int]:
        """The periodic axes along which nothing pins a pattern."""
        free = set(self._periodic)
        for params in self.samples:
            for stimulus in self._stimuli(params):
                free -= {i for i in free if varies(stimulus, axis=i)}
        if not all(self.model.operator(node).has_symbol() for node in autonomous(self.model).operators):
            one_cell, anywhere = np.eye(len(self.model.grid), dtype=int), np.zeros(self.layout.size)
            free = {i for i in free if self.commutes(shift(self.layout, one_cell[i].tolist()), anywhere)}
        return sorted(free)

    def _stimuli(self, params: Params) -> list[np.ndarray]:
        """The given functions of position in the equations."""
        nodes = walk(autonomous(self.model).rates.values(), lambda node: "var" in node.ops)
        evaluator = Evaluator(self.at(params))
        given = [np.asarray(evaluator(node)) for node in nodes if node.axes and "var" not in node.ops]
        return [values for values in given if varies(values)]

    def slopes(self, vector: np.ndarray) -> np.ndarray:
        """The state's derivative along each of the free axes, as rows."""
        fields, rows = self.layout.unpack(vector), np.empty((len(self.free_axes), len(vector)))
        for row, axis in zip(rows, self.free_axes, strict=True):
            row[:] = self.layout.pack({name: slope(z, axis) for name, z in fields.items()})
        return rows

    def translation_modes(self, vector: np.ndarray) -> np.ndarray:
        """An orthonormal basis of those derivatives, as rows."""
        return row_space(self.slopes(vector), _NOT_UNIFORM * self.size * len(vector) ** 0.5)

    @cached_property
    def _is_isotropic_sheet(self) -> bool:
        is_sheet = len(self.model.grid) == 2 and self.model.grid.is_regular
        return is_sheet and all(is_isotropic_nearby(self.at(one)) for one in self.samples)

    @cached_property
    def _plain_bounded_axes(self) -> list[int]:
        """The axes with ends along which the equations are the same everywhere else."""
        nodes, grid = autonomous(self.model).operators, self.model.grid
        operators = [self.at(params).operator(node) for params in self.samples for node in nodes]
        stimuli = [stimulus for params in self.samples for stimulus in self._stimuli(params)]
        bounded = [
            grid.index(a.name) for a in grid.bounded if all(o.is_same_along(a.name) for o in operators)
        ]
        return [i for i in bounded if not any(varies(stimulus, axis=i) for stimulus in stimuli)]

    @cached_property
    def _free_spheres(self) -> list[Surface]:
        """Those on which the equations are the same at every place."""
        grid, nodes = self.model.grid, autonomous(self.model).operators
        stimuli = [stimulus for params in self.samples for stimulus in self._stimuli(params)]
        return [
            surface
            for surface in grid.surfaces()
            if surface.radius
            and not any(varies(stimulus, axis=grid.index(surface.name)) for stimulus in stimuli)
            and all(self.model.operator(node).is_same_along(surface.name) for node in nodes)
        ]

    def neutral_modes(self, vector: np.ndarray, params: Params) -> np.ndarray:
        """The translations along free axes and between distant ends, and the rotations: orthonormal rows."""
        modes = self.translation_modes(vector)
        others = [translation_between_ends(self.layout, vector, i) for i in self._plain_bounded_axes]
        if self._is_isotropic_sheet:
            others.append(rotation_mode(self.layout, vector, self._stimuli(params)))
        for sphere in self._free_spheres:
            others += list(rotations_of_sphere(self.layout, vector, sphere))
        for mode in others:
            if mode is not None:
                mode -= (modes @ mode) @ modes
                modes = np.vstack([modes, mode / np.linalg.norm(mode)])
        return modes

    def signature(self, vector: np.ndarray) -> np.ndarray:
        """Moments that no shift, reflection, change of sign or swap of variables alters."""
        moments = []
        for z in self.layout.unpack(vector / self.size).values():
            squares = (z - z.mean()) ** 2
            roughness = sum(np.mean(np.diff(z, axis=i, append=z.take([0], i)) ** 2) for i in self._periodic)
            moments.append(
                [abs(z.mean()), squares.mean() ** 0.5, np.mean(squares**2) ** 0.25, roughness**0.5]
            )
        return np.sort(moments, axis=0).ravel() / 2

    @cached_property
    def _periodic(self) -> list[int]:
        return [self.model.grid.index(axis.name) for axis in self.model.grid.rings]

    def columns(self, vector: np.ndarray) -> dict[str, Any]:
        fields = {name: z for name, z in self.layout.unpack(vector).items() if not name.endswith("'")}
        from_zero = {name: z - self.model.units.own_value(name, 0.0) for name, z in fields.items()}
        return {
            "rms": {name: float(np.sqrt(np.mean(z**2))) for name, z in from_zero.items()},
            "peak": {name: float(z.max()) for name, z in fields.items()},
        }

    def profile(self, vector: np.ndarray, params: Params) -> Profile:
        return {axis.name: axis.coordinates for axis in self.at(params).grid}, self.layout.unpack(vector)
