"""Shares the work on a large field among threads.

Work is cut into pieces by its size alone, so the number of threads changes no bit of a result. A thread keeps
to the same part of every field, which then stays in its core's cache. Waking a sleeping thread takes as long
as a piece does, so for the length of a chunk they poll instead, yielding the core at each turn.
"""

import ctypes
import itertools
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from nfsim.engine.compiling import Routine
from nfsim.engine.memory import Integers, Programs, Record, ahead, call, pointers
from nfsim.engine.program import Instruction, link, run
from nfsim.resources import usable_cores

_POINTS_A_PIECE = 1 << 16
_MOST_PIECES = 16
#: What a worker is told, and the distance between two workers' orders: a cache line of their own.
_WAIT, _WORK, _LEAVE = range(3)
_APART = 16


def pieces(points: int, length: int | None = None) -> list[slice]:
    """Cuts of a dimension of `length` (default: all the points) for the work on a field of `points`."""
    length = points if length is None else length
    count = min(_MOST_PIECES, 1 << max(0, (points // _POINTS_A_PIECE).bit_length() - 1))
    cuts = sorted({length * k // count // 8 * 8 for k in range(count)} | {length})
    return [slice(*ends) for ends in itertools.pairwise(cuts)]


def _thread_count() -> int:
    if os.name != "posix":
        return 1
    asked = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    cores = usable_cores()
    return max(1, min(int(asked), cores) if asked.isdecimal() else cores)


class Crew(Record):
    """The threads of one simulation. Outside `working` there are none, and the caller does every share."""

    orders: Integers
    size: int
    present: int = 0
    #: The shares of the instruction under way, and the address of `sched_yield`.
    programs: Programs = None
    pause: int = 0


class Worker(Record):
    crew: Crew
    index: int


class Shares(Record):
    crew: Crew
    programs: Programs
    count: int


_hired: ContextVar[Crew] = ContextVar("crew")


@contextmanager
def hiring() -> Iterator[Crew]:
    """The crew that `together` uses while a simulation is being built."""
    token = _hired.set(Crew(orders=np.zeros(_MOST_PIECES * _APART, dtype=np.int64), size=1))
    try:
        yield _hired.get()
    finally:
        _hired.reset(token)


def together(parts: Sequence[Instruction]) -> list[Instruction]:
    """Instructions that do these, which are independent of one another, at once."""
    count = min(len(parts), _thread_count()) if len(parts) > 1 else 1
    if count == 1:
        return list(parts)
    crew = _hired.get()
    crew.size = max(crew.size, count)
    crew.pause = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0
    _ = _serve.address  # compiled now, and not in a thread
    programs = [link(parts[len(parts) * k // count : len(parts) * (k + 1) // count]) for k in range(count)]
    return [Instruction(_share_out, Shares(crew=crew, programs=pointers(programs), count=count))]


@contextmanager
def working(crew: Crew) -> Iterator[None]:
    threads = []
    try:
        for index in range(1, crew.size):
            crew.orders[index * _APART] = _WAIT
            thread = threading.Thread(target=_serve, args=[Worker(crew=crew, index=index)], daemon=True)
            try:
                thread.start()
            except RuntimeError:  # the system has no more threads to give
                break
            threads.append(thread)
        crew.present = len(threads)
        yield
    finally:
        crew.present = 0
        crew.orders[::_APART] = _LEAVE
        for thread in threads:
            thread.join()


@intrinsic
def _receive(typing: Any, place: Any) -> Any:
    return types.int64(place), lambda context, builder, signature, args: builder.load_atomic(
        args[0], "acquire", 8
    )


@intrinsic
def _send(typing: Any, place: Any, order: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[1], args[0], "release", 8)

    return types.void(place, types.int64), generate


@Routine
def _serve(worker: Worker) -> None:
    crew = worker.crew
    place = ahead(crew.orders, worker.index * _APART)
    order = _WAIT
    while order != _LEAVE:
        order = _receive(place)
        if order == _WORK:
            run(crew.programs[worker.index])
            _send(place, _WAIT)
        else:
            call(crew.pause, (crew,))


@Routine
def _share_out(job: Shares) -> None:
    crew = job.crew
    crew.programs, helped = job.programs, min(crew.present, job.count - 1)
    for k in range(1, helped + 1):
        _send(ahead(crew.orders, k * _APART), _WORK)
    for k in range(job.count):
        if k == 0 or k > helped:
            run(job.programs[k])
    for k in range(1, helped + 1):
        while _receive(ahead(crew.orders, k * _APART)) == _WORK:
            call(crew.pause, (crew,))
