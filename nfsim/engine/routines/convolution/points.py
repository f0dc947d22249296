"""A kernel along no axis: the coefficients are the field's own values."""

from dataclasses import dataclass

import numpy as np

from nfsim.engine.routines.convolution.basis import product
from nfsim.engine.runtime.programs import Instructions
from nfsim.engine.runtime.records import packed


@dataclass(frozen=True)
class Points:
    count: int
    planes = 1
    text = "pointwise"

    def select(self, multiplier: np.ndarray) -> np.ndarray:
        return np.full(self.count, multiplier.item())

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> Instructions:
        return self.decode(field, coefficients, False)

    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> Instructions:
        return product(self, packed(np.ones(self.count)), coefficients, field, add)
