"""A model on its grid over a range of parameters, and what holds throughout that range."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.model import Evaluator, Model, walk
from nfsim.theory.autonomous import autonomous
from nfsim.theory.continuation import Params, Profile
from nfsim.theory.patterns.field import Layout, Linearisation, check_smooth
from nfsim.theory.patterns.symmetry import Symmetry, find_symmetries


class Family:
    """`samples` are typical values of the varied parameters: a symmetry must hold at all of them."""

    def __init__(self, model: Model, samples: Sequence[Params] = ({},)) -> None:
        check_smooth(model)
        self.model, self.layout, self.samples = model, Layout(model), samples
        self._at: Callable[[tuple], Model] = lru_cache(maxsize=8)(lambda items: model.at(dict(items)))
        self._latest: tuple[Any, Linearisation] | None = None
        if any(self.at(params).grid.shape() != model.grid.shape() for params in samples):
            raise UsageError("a parameter that changes the number of grid points cannot be followed")
        #: The typical size of a state's entries.
        self.size = 1.0

    def at(self, params: Params) -> Model:
        return self._at(tuple(params.items())) if params else self.model

    def linearise(self, vector: np.ndarray, params: Params) -> Linearisation:
        key = (tuple(params.items()), vector.tobytes())
        if self._latest is None or self._latest[0] != key:
            self._latest = key, Linearisation(self.at(params), self.layout, vector)
        return self._latest[1]

    def commutes(self, symmetry: Symmetry, near: np.ndarray) -> bool:
        """Whether the equations have this symmetry, as seen at rough states near this one and nearer 0.

        Rates may saturate at any one state, and hide a stimulus.
        """
        random = np.random.default_rng(2)
        size, probe = np.sqrt(np.mean(near**2)) or 0.1, random.normal(size=len(near))
        rough = near + 0.05 * size * random.normal(size=len(near))
        for params, vector in itertools.product(self.samples, (rough, 0.3 * rough)):
            here, there = (self.linearise(v, params) for v in (vector, symmetry(vector)))
            # The derivative at a rate other than 0 shows whether the delays have the symmetry too.
            pairs = (
                (here.residual, there.residual),
                (here.apply(probe, 0.37), there.apply(symmetry(probe), 0.37)),
            )
            for first, second in pairs:
                first, second = np.nan_to_num(first), np.nan_to_num(second)
                if np.abs(symmetry(first) - second).max() > 1e-10 * np.abs(first).max():
                    return False
        return True

    def symmetries(self, vector: np.ndarray, *also: np.ndarray) -> tuple[list[Symmetry], list[Symmetry]]:
        """The generators and mirrors that the equations share with this state and with `also`."""
        size = max(float(np.linalg.norm(vector)), 1e-3 * self.size)
        # The right side shows where a stimulus lies, even if the state does not yet.
        rates = [self.linearise(vector, params).residual for params in self.samples]
        marks = [v for v in (vector, *rates) if np.linalg.norm(v) > 1e-2 * size or (v is vector and v.any())]
        rows = np.nan_to_num([*marks, *also] or [np.ones(len(vector))])
        return find_symmetries(self.layout, rows, lambda one: self.commutes(one, vector))

    @cached_property
    def free_axes(self) -> list[int]:
        """The periodic axes along which nothing pins a pattern."""
        free = set(self._periodic)
        nodes = walk(autonomous(self.model).rates.values(), lambda node: "var" in node.ops)
        for params in self.samples:
            evaluator = Evaluator(self.at(params))
            for node in nodes:
                if node.axes and "var" not in node.ops:
                    given = np.asarray(evaluator(node))
                    free -= {i for i in free if np.ptp(given, axis=i).max() > 1e-12 * np.abs(given).max()}
        return sorted(free)

    def slides(self, vector: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the state's derivatives along the free axes."""
        rows = []
        for index in self.free_axes:
            fields = {}
            for name, z in self.layout.unpack(vector).items():
                turns = np.arange(z.shape[index] // 2 + 1) * (
                    2 * np.arange(z.shape[index] // 2 + 1) != z.shape[index]
                )
                factor = 1j * turns.reshape(-1, *[1] * (z.ndim - index - 1))
                fields[name] = np.fft.irfft(np.fft.rfft(z, axis=index) * factor, z.shape[index], axis=index)
            rows.append(self.layout.pack(fields))
        return independent(np.reshape(rows, (len(rows), len(vector))), 1e-7 * self.size * len(vector) ** 0.5)

    def signature(self, vector: np.ndarray) -> np.ndarray:
        """Moments that no shift, reflection, change of sign or swap of variables alters."""
        moments = []
        for z in self.layout.unpack(vector / self.size).values():
            squares = (z - z.mean()) ** 2
            rough = sum(np.mean(np.diff(z, axis=i, append=z.take([0], i)) ** 2) for i in self._periodic)
            moments.append([abs(z.mean()), squares.mean() ** 0.5, np.mean(squares**2) ** 0.25, rough**0.5])
        return np.sort(moments, axis=0).ravel() / 2

    @cached_property
    def _periodic(self) -> list[int]:
        return [i for i, axis in enumerate(self.model.grid) if axis.periodic]

    def columns(self, vector: np.ndarray) -> dict[str, Any]:
        fields = {name: z for name, z in self.layout.unpack(vector).items() if not name.endswith("'")}
        return {
            "rms": {name: float(np.sqrt(np.mean(z**2))) for name, z in fields.items()},
            "peak": {name: float(z.max()) for name, z in fields.items()},
        }

    def profile(self, vector: np.ndarray, params: Params) -> Profile:
        return {axis.name: axis.coordinates for axis in self.at(params).grid}, self.layout.unpack(vector)


def independent(rows: np.ndarray, least: float) -> np.ndarray:
    """An orthonormal basis of the directions in which these rows reach further than `least`."""
    if not rows.size:
        return rows[:0]
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[sizes > least]
