"""Shares the work on a large field among threads.

Work is cut into pieces by its size alone, so the number of threads changes no bit of a result. A thread keeps
to the same part of every field, which then stays in its core's cache. Waking a sleeping thread takes as long
as a piece does, so for the length of a chunk they poll instead, yielding the core at each turn.
"""

import ctypes
import itertools
import os
import sys
import threading
from collections.abc import Sequence

import numpy as np

from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.intrinsics import atomic_load, atomic_store, call
from nfsim.engine.runtime.programs import Instruction, Instructions, Parallel, link, run
from nfsim.engine.runtime.records import Integers, LinkedProgram, Programs, Record, programs
from nfsim.resources import usable_cores

_POINTS_A_PIECE = 1 << 16
_MOST_PIECES = 16
#: What a thread is told.
_WAIT, _WORK, _LEAVE = range(3)
#: The distance between two threads' orders, so that each has a cache line of its own.
_APART = 16


def pieces(points: int, length: int | None = None) -> list[slice]:
    """Cuts of a dimension of `length` (default: all the points) for the work on a field of `points`."""
    length = points if length is None else length
    count = min(_MOST_PIECES, 1 << max(0, (points // _POINTS_A_PIECE).bit_length() - 1))
    cuts = sorted({length * k // count // 8 * 8 for k in range(count)} | {length})
    return [slice(*ends) for ends in itertools.pairwise(cuts)]


def _thread_count() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    cores = usable_cores()
    return max(1, min(int(asked), cores) if asked.isdecimal() else cores)


def _address_of_yield() -> int:
    """The system's function by which a thread that waits offers its core to another."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Mailbox(Record):
    """What the main thread, whose index is 0, and its helpers share."""

    orders: Integers
    #: How many helpers are polling.
    helpers: int = 0
    #: Each thread's share of the instruction under way.
    shares: Programs = None
    #: See `_address_of_yield`.
    yield_core: int = 0


class _Helper(Record):
    mailbox: _Mailbox
    index: int
    shares_done: int = 0


class _SharedWork(Record):
    mailbox: _Mailbox
    shares: Programs
    count: int


class ThreadPool:
    """The threads of one integration. Outside `call` there are none, and the caller does every share."""

    def __init__(self) -> None:
        #: The most threads that any linked program can use, the caller's included.
        self.size = 1
        #: How many shares of work the other threads have done.
        self.shares_done = 0
        self._mailbox = _Mailbox(orders=np.zeros(_MOST_PIECES * _APART, dtype=np.int64))

    def link(self, instructions: Instructions) -> LinkedProgram:
        plain: list[Instruction] = []
        for one in instructions:
            plain += self._shared(one.parts) if isinstance(one, Parallel) else [one]
        return link(plain)

    def _shared(self, parts: Sequence[Instruction]) -> Sequence[Instruction]:
        if len(parts) < 2 or (count := min(len(parts), _thread_count())) == 1:
            return parts
        self.size = max(self.size, count)
        self._mailbox.yield_core = _address_of_yield()
        _serve.compile()  # now, and not in a thread
        shares = [link(parts[len(parts) * k // count : len(parts) * (k + 1) // count]) for k in range(count)]
        return [
            Instruction(_share_out, _SharedWork(mailbox=self._mailbox, shares=programs(shares), count=count))
        ]

    def call(self, routine: Routine, record: Record) -> None:
        """Calls the routine, with the other threads standing by for the programs that it runs."""
        if self.size == 1:
            routine(record)
            return
        mailbox, started = self._mailbox, []
        try:
            for index in range(1, self.size):
                mailbox.orders[index * _APART] = _WAIT
                helper = _Helper(mailbox=mailbox, index=index)
                thread = threading.Thread(target=_serve, args=[helper], daemon=True)
                try:
                    thread.start()
                except RuntimeError:  # the system has no more threads to give
                    break
                started.append((thread, helper))
            mailbox.helpers = len(started)
            routine(record)
        finally:
            mailbox.helpers = 0
            mailbox.orders[::_APART] = _LEAVE
            for thread, helper in started:
                thread.join()
                self.shares_done += helper.shares_done


@Routine
def _serve(helper: _Helper) -> None:
    mailbox, place = helper.mailbox, helper.index * _APART
    order = _WAIT
    while order != _LEAVE:
        order = atomic_load(mailbox.orders, place)
        if order == _WORK:
            run(mailbox.shares[helper.index])
            helper.shares_done += 1
            atomic_store(mailbox.orders, place, _WAIT)
        else:
            call(mailbox.yield_core, mailbox)


@Routine
def _share_out(job: _SharedWork) -> None:
    mailbox = job.mailbox
    mailbox.shares, helped = job.shares, min(mailbox.helpers, job.count - 1)
    for k in range(1, helped + 1):
        atomic_store(mailbox.orders, k * _APART, _WORK)
    for k in range(job.count):
        if k == 0 or k > helped:
            run(job.shares[k])
    for k in range(1, helped + 1):
        while atomic_load(mailbox.orders, k * _APART) == _WORK:
            call(mailbox.yield_core, mailbox)
