"""Plays rounds until enough faults have landed, counts them, and fails if any round broke a promise."""

import argparse
import itertools
import shutil
import sys
import tempfile
import textwrap
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .commands import COMMANDS
from .faults import KINDS, PHASES, phase_of
from .rounds import leave_alone, play


def survey(count, first_seed, jobs, scratch, kept):
    """The rounds from a seed on. A seed decides the command and its faults. Broken rounds go to `kept`."""
    rounds, seeds, undisturbed = [], itertools.count(first_seed), {}

    stop = threading.Event()

    def landed():
        return sum(len(one.landed) for one in rounds)

    def play_on(job):
        while landed() < count and not stop.is_set():
            seed = next(seeds)
            command, folder = COMMANDS[seed % len(COMMANDS)], scratch / str(seed)
            if command not in undisturbed:
                undisturbed[command] = leave_alone(command, scratch / f"before-{seed}")
            played = play(seed, undisturbed[command], folder)
            if stop.is_set():  # Ctrl-C has hit this round's command too.
                return
            rounds.append(played)
            if len(rounds) % len(COMMANDS) == 0:
                print(f"{landed()} of {count} faults", file=sys.stderr, flush=True)
            if played.complaint:
                shutil.rmtree(kept / str(seed), ignore_errors=True)
                shutil.copytree(folder, kept / str(seed))
                print(describe(played, kept / str(seed)), flush=True)
            shutil.rmtree(folder)

    with ThreadPoolExecutor(jobs) as threads:
        try:
            list(threads.map(play_on, range(min(jobs, count))))
        except KeyboardInterrupt:
            print("Interrupted. These rounds were finished:")
        finally:
            stop.set()
    return rounds


def describe(played, folder):
    story = textwrap.indent("\n".join(played.story), "    ")
    return f"seed {played.seed}: {played.complaint}\n  nfsim {played.command.line}, in {folder}\n{story}\n"


def print_table(landed, rows):
    """`landed` has a row's name and a kind for each fault."""
    counts, width = Counter(landed), max(map(len, rows))
    table = {row: [counts[row, kind] for kind in KINDS] for row in rows}
    table["all"] = [sum(column) for column in zip(*table.values(), strict=True)]
    headings = [*KINDS, "all"]
    print(" " * width, *headings, sep="  ")
    for row, cells in table.items():
        padded = (
            f"{cell:{len(heading)}}" for cell, heading in zip([*cells, sum(cells)], headings, strict=True)
        )
        print(f"{row:{width}}", *padded, sep="  ")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300, help="at least so many must land")
    parser.add_argument("--seed", type=int, default=0, help="of the first round")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("build/faults"), help="for broken rounds' files")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rounds = survey(options.faults, options.seed, options.jobs, Path(scratch).resolve(), options.output)
    landed = [(one.command.name, kind, step) for one in rounds for kind, step in one.landed]
    print_table([(name, kind) for name, kind, _ in landed], [command.name for command in COMMANDS])
    print_table([(phase_of(step), kind) for _, kind, step in landed], list(PHASES))
    broken = sorted(one.seed for one in rounds if one.complaint)
    print(f"{len(landed)} faults landed in {len(rounds)} rounds. Broken rounds: {broken or 'none'}")
    return 1 if broken or len(landed) < options.faults else 0


if __name__ == "__main__":
    sys.exit(main())
