"""Uniform states on a grid as a problem for continuation, with the patterns that branch off them."""

from typing import Any

import numpy as np

from nfsim.theory.continuation import Eigenmode, Params, Profile, Start
from nfsim.theory.normal_form import Perturbation
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.problem import departures
from nfsim.theory.uniform.problem import UniformProblem
from nfsim.theory.uniform.wavevectors import own_wavevectors


class FlatProblem(UniformProblem):
    """Uniform states on a periodic grid, whose modes are known, and from which patterns branch off."""

    on_grid = True

    def __init__(self, family: ModelFamily) -> None:
        waves = own_wavevectors([family.at(params) for params in family.samples], on_grid=True)
        super().__init__(family.model, waves, family.size)
        self.family = family

    def vector(self, x: np.ndarray) -> np.ndarray:
        return self.family.layout.pack(dict(zip(self.model.variables, x, strict=True)))

    def signature(self, x: np.ndarray) -> np.ndarray:
        return self.family.signature(self.vector(x))

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        return super().columns(x, params) | self.family.columns(self.vector(x))

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return self.family.profile(self.vector(x), params)

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        """Stripes, with a crest on the grid's middle point; and the sum of all critical waves, if more."""
        stripes = self.critical_stripes(x, params, modes)
        directions = stripes[:1]
        if len(stripes) > 1:
            directions.append(np.sum(stripes, axis=0))
        starts = [start for one in directions for start in departures(self.family, self.vector(x), one)]
        return starts + super().switch(x, params, modes)

    def critical_stripes(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[np.ndarray]:
        """The critical waves that are not uniform, as states."""
        waves = [wave for wave in self.critical_waves(x, params, modes) if wave.wavevector.any()]
        return [self._stripes(wave, params) for wave in waves]

    def _stripes(self, wave: Perturbation, params: Params) -> np.ndarray:
        """The wave's real part on the grid, as a state."""
        grid, layout = self.family.at(params).grid, self.family.layout
        places = np.meshgrid(*(a.coordinates - a.coordinates[a.points // 2] for a in grid), indexing="ij")
        phase = np.exp(1j * np.tensordot(wave.wavevector, places, 1))
        fields = {}
        for name, amplitude in wave.shape.items():
            own_points = tuple(slice(count) for count in layout.shapes[name])
            fields[name] = (amplitude * phase).real[own_points]
        return layout.pack(fields)
