"""The record of a generated loop. `plan/codegen.py` writes the routine that reads it."""

import numpy as np

from nfsim.engine.runtime.compiling import generated
from nfsim.engine.runtime.programs import Instruction, Parallel
from nfsim.engine.runtime.records import Floats, Integers, Pointers, Record, integers, pointers
from nfsim.engine.runtime.threads import pieces


class PointwiseLoop(Record):
    #: Which of the model's loops to run.
    part: int
    target: Floats
    numbers: Floats
    fields: Pointers
    #: The target's size, then its length along each axis.
    shape: Integers


def pointwise_loop(
    source: str,
    part: int,
    numbers: np.ndarray,
    fields: list[np.ndarray],
    target: np.ndarray,
    shape: tuple[int, ...],
) -> Parallel:
    """Threads can share it if each field has all the target's points, or only one."""
    flat = all(len(field) in (1, len(target)) for field in fields)
    cuts = pieces(len(target)) if flat else [slice(0, len(target))]
    parts = []
    for cut in cuts:
        record = PointwiseLoop(
            part=part,
            target=target[cut],
            numbers=numbers,
            fields=pointers([field[cut] if len(field) > 1 else field for field in fields]),
            shape=integers([cut.stop - cut.start, *shape]),
        )
        parts.append(Instruction(generated(source, "loops"), record))
    return Parallel(parts)
