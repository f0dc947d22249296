"""Runs the two sides of a comparison, each in a process of its own, and prints the ratio."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timed:
    seconds: float
    error: float
    remark: str = ""


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ours: Callable[[], Timed]
    theirs: Callable[[], Timed]
    #: Whether the ratio is of our time to theirs, and not of theirs to ours.
    slower: bool = False


def best(
    action: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The least time of several calls, which leaves out compilation, and the result."""
    times = []
    for _ in range(repeats):
        began = clock()
        result = action()
        times.append(clock() - began)
    return min(times), result


def _with_memory(side: Callable[[], Timed]) -> tuple[Timed, float]:
    return side(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def apart(side: Callable[[], Timed]) -> tuple[Timed, float]:
    """The side's result, and its peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, side).result()


def report(rows: dict[str, Row]) -> None:
    """Runs the rows named on the command line, or all."""
    print("| work | against | ratio | our error | theirs | our MB | theirs | |\n" + "|---" * 8 + "|")
    for row in [rows[name] for name in sys.argv[1:]] or rows.values():
        try:
            (theirs, their_memory), (ours, our_memory) = apart(row.theirs), apart(row.ours)
        except ImportError as missing:
            print(
                f"| {row.work} | {row.against} | not run: it needs {missing.name}, from the extra `bench` |"
            )
            continue
        ratio = ours.seconds / theirs.seconds if row.slower else theirs.seconds / ours.seconds
        cells = [
            row.work,
            row.against,
            f"{ratio:.3g} of its time"
            if row.slower
            else f"{ratio:,.{0 if ratio > 100 else 1}f} times faster",
            *(f"{side.error:.1e}" for side in (ours, theirs)),
            *(f"{memory:.0f}" for memory in (our_memory, their_memory)),
            " ".join(filter(None, [ours.remark, theirs.remark])),
        ]
        print("| " + " | ".join(cells) + " |", flush=True)
