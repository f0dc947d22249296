"""A program is a list of routines, each with its record, that compiled code runs in order."""

from collections.abc import Sequence
from typing import NamedTuple

from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import call
from nfsim.engine.runtime.records import LinkedProgram, Program, Record, integers


class Instruction(NamedTuple):
    routine: Routine
    record: Record


class Parallel(NamedTuple):
    """Instructions that are independent of one another, which `ThreadPool.link` shares among threads."""

    parts: Sequence[Instruction]


Instructions = list[Instruction | Parallel]


def link(instructions: Sequence[Instruction]) -> LinkedProgram:
    """The count, then the addresses of each routine and its record. This is what triggers compilation."""
    words = [word for routine, record in instructions for word in (routine.address, record.address)]
    program = integers([len(instructions), *words]).view(LinkedProgram)
    program.targets = [record for _, record in instructions]
    return program


def run_in_turn(instructions: Instructions) -> None:
    """From Python, on this thread."""
    for one in instructions:
        if isinstance(one, Parallel):
            run_in_turn([*one.parts])
        else:
            one.routine(one.record)


@inline
def run(program: Program) -> None:
    for i in range(program[0]):
        call(program[2 * i + 1], program[2 * i + 2])
