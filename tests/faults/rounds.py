"""One round: a command is hit by a fault each time that it is started, and at last left to finish."""

import copy
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from nfsim.store import Result

from .checks import Broken, FinishedWork, check_ending, check_finished, check_output, read_results
from .commands import INPUTS, OUTPUT, Command
from .faults import draw_faults
from .processes import carry_out


@dataclass(frozen=True, eq=False)
class Undisturbed:
    """A command, what it starts from, and what it does when it is left alone."""

    command: Command
    #: A folder with the inputs and any older result, and the work in that result that need not be done again.
    start: Path
    finished_before: FinishedWork
    result: Result
    printed: str
    steps: list[str]
    largest_file: int


def leave_alone(command, folder):
    start, alone, finished = folder / "start", folder / "alone", FinishedWork()

    def succeed(line, where):
        ending = carry_out(line, where, command.checkpoint_seconds)
        assert ending.status == 0, f"nfsim {line}\n{ending.messages}"
        return ending

    start.mkdir(parents=True)
    for name, text in INPUTS.items():
        (start / name).write_text(text, encoding="utf-8")
    if command.older:
        older = succeed(command.older, start)
        shutil.rmtree(start / f"{OUTPUT}.journal", ignore_errors=True)
        if command.continues_older:
            finished.add(older)
    shutil.copytree(start, alone)
    if command.beside:
        succeed(command.beside, alone)
    ending = succeed(command.line, alone)
    largest = max(path.stat().st_size for path in alone.rglob("*"))
    result = read_results(alone)[OUTPUT]
    return Undisturbed(command, start, finished, result, ending.printed, ending.reported("step"), largest)


@dataclass
class Round:
    seed: int
    command: Command
    #: The kind of each fault that landed, and the step at which it did.
    landed: list[tuple[str, str]] = field(default_factory=list)
    #: Each start of the command, in words.
    story: list[str] = field(default_factory=list)
    #: The promise that was broken, if one was.
    complaint: str | None = None


def play(seed, undisturbed, folder, faults=None):
    """The round of this seed, in a new folder. `faults` replaces those that the seed would draw."""
    command = undisturbed.command
    if faults is None:
        faults = draw_faults(random.Random(seed), command, undisturbed.steps, undisturbed.largest_file)
    shutil.copytree(undisturbed.start, folder)
    played = Round(seed, command)
    try:
        _hit_and_finish(played, undisturbed, folder, faults)
    except Broken as broken:
        played.complaint = str(broken)
    return played


def _hit_and_finish(played, undisturbed, folder, faults):
    command, finished = played.command, copy.deepcopy(undisturbed.finished_before)
    output = read_results(folder).get(OUTPUT)
    for number, fault in enumerate([*faults, None]):
        is_accompanied = number == 0 and command.beside is not None
        ending, *others = _start(command, folder, fault, is_accompanied)
        struck = ending.reported("struck")
        played.landed += [(fault.kind, step) for step in struck[:1]]
        played.story.append(
            f"{fault if struck else 'no fault'}: status {ending.status}\n{ending.messages}".strip()
        )
        check_ending(ending, fault if struck else None)
        for other in others:
            check_ending(other, None)
        finished.check_not_repeated(ending)
        for one in (ending, *others):
            finished.add(one)
        before, output = output, read_results(folder).get(OUTPUT)
        check_output(before, output, undisturbed.result)
        # A shard that ends before its companion has not printed the whole result.
        if ending.status == 0 and not is_accompanied:
            check_finished(folder, ending, output, undisturbed)
            return


def _start(command, folder, fault, is_accompanied):
    lines = [(command.line, fault), (command.beside, None)] if is_accompanied else [(command.line, fault)]
    with ThreadPoolExecutor() as threads:
        return list(
            threads.map(lambda one: carry_out(one[0], folder, command.checkpoint_seconds, one[1]), lines)
        )
