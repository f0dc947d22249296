"""The random numbers of each step, which Python draws a block of steps at a time.

A noise of a few modes, such as one whose correlation is cos(x), is supplied as their amplitudes. Each step
sums its own field, so a block takes a few numbers a step where it would take one for every point.
"""

import numpy as np

from nfsim.engine.noise import BridgedNoise, Noise
from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Integers, Pointers, Record, integers, pointers, shared


class NoiseSupply(Record):
    #: A row of `width` numbers for each step, and the number of the step that the first is for.
    block: Floats = None
    width: int = 0
    first_step: int = 0
    #: For each of `count` noises: its points, the number of its modes, and those as rows. With no modes, its
    #: part of a row is the field itself.
    count: int = 0
    sizes: Integers = None
    ranks: Integers = None
    modes: Pointers = None


def supply_from(supply: NoiseSupply, noise: Noise | BridgedNoise, step: int) -> int:
    """Draws the block that holds this step, unless it is there. Returns the first step beyond it."""
    index = step // noise.rows
    if supply.block is None:
        modes = [np.empty((0, 0)) if one is None else shared(one, np.float64) for one in noise.modes]
        supply.count, supply.sizes = len(modes), integers(noise.sizes)
        supply.ranks, supply.modes = integers([len(one) for one in modes]), pointers(modes)
    if supply.block is None or supply.first_step != index * noise.rows:
        block = noise.block(index)
        supply.block, supply.width, supply.first_step = block, block.shape[1], index * noise.rows
    return (index + 1) * noise.rows


@inline
def noise_of_step(supply: NoiseSupply, step: int, scale: float, target: Floats) -> None:
    """The step's field of each noise, end to end, times `scale`."""
    row, read, written = ahead(supply.block, (step - supply.first_step) * supply.width), 0, 0
    for k in range(supply.count):
        size, rank = supply.sizes[k], supply.ranks[k]
        numbers, field = ahead(row, read), ahead(target, written)
        if rank:
            _sum_modes(supply.modes[k], rank, size, numbers, scale, field)
        else:
            for i in range(size):
                field[i] = scale * numbers[i]
        read, written = read + (rank if rank else size), written + size


@inline
def _sum_modes(modes: Floats, rank: int, size: int, amplitudes: Floats, scale: float, field: Floats) -> None:
    amplitude = scale * amplitudes[0]
    for i in range(size):
        field[i] = amplitude * modes[i]
    for m in range(1, rank):
        amplitude, mode = scale * amplitudes[m], ahead(modes, m * size)
        for i in range(size):
            field[i] += amplitude * mode[i]
