"""What must hold after each fault, and after the command has been taken up again."""

import errno
import json
import os
import re
import signal

import h5py
import numpy as np

from nfsim import store
from nfsim.errors import NfsimError

from .commands import INPUTS, OUTPUT
from .faults import ERRORS, SIZE_LIMIT, STOP_SIGNALS

#: What a finished command may leave beside its inputs.
_NO_LITTER = re.compile(rf"{OUTPUT}(\.journal(/v1-[^/]*\.points|/shard-[^/]*\.lock)?)?")
#: What tells how a result came about, and may differ between two that are equal.
_OF_THE_WAY = {"computed", "reused", "seconds", "continuation"}


class Broken(Exception):
    """nfsim has not kept a promise."""


def require(condition, complaint):
    if not condition:
        raise Broken(complaint)


def check_ending(ending, fault):
    """The exit status and the message are those of the manual. `fault` is None if none landed."""
    require(ending.status is not None, "it hung")
    require(not ending.has_orphans, "a worker outlived the command")
    require(not re.search("Traceback|A fault in nfsim|Exception ignored", ending.messages), "a traceback")
    kind, status = fault and fault.kind, ending.status
    if kind == "SIGKILL":
        require(status == -signal.SIGKILL, f"status {status} after SIGKILL")
    elif kind in STOP_SIGNALS:
        require(status == 130, f"status {status} after {kind}")
        require(ending.last_message.startswith("interrupted"), "no word of the interruption")
    elif kind in (*ERRORS, SIZE_LIMIT) and status != 0:
        # A command may also do without what was refused, such as a lock, and finish.
        cause = os.strerror(errno.EFBIG if kind == SIZE_LIMIT else getattr(errno, kind))
        require(status == 1, f"status {status} after {kind}")
        require(re.match(f"cannot write .*{OUTPUT}.*{cause}", ending.last_message), "no word of the cause")
    else:
        require(status == 0, f"status {status}")


class FinishedWork:
    """What commands have finished, by their own reports as they worked. It reads no journal or checkpoint.

    A point is finished once it has been handed to the journal, and a run up to its last checkpoint.
    """

    def __init__(self):
        self.points, self.time = set(), 0.0

    def check_not_repeated(self, ending):
        again = self.points & set(ending.reported("began"))
        require(
            not again, f"{len(again)} finished points were computed again, such as {min(again, default=0)}"
        )
        began = min(ending.reported("began at"), default=self.time)
        require(began >= self.time, f"the run went back to t = {began}, from {self.time}")

    def add(self, ending):
        stored = set(ending.reported("stored"))
        if not ending.reported("worker"):
            lost = set(ending.reported("computed")) - stored
            require(len(lost) <= 1, f"{len(lost)} points were computed and not stored")
        self.points |= stored
        # A run that is asked to stop keeps every step.
        times = ending.reported("computed until" if ending.status == 130 else "stored until")
        self.time = max([self.time, *times])


def read_results(folder):
    """Every result in the folder by its name, held to its checksums. Hidden drafts are no results."""
    results = {}
    for path in folder.glob("[!.]*.h5"):
        try:
            results[path.name] = store.read(path, check_all=True)
            with h5py.File(path) as file:
                require("checksums" in file, f"{path.name} has no checksums")
        except (NfsimError, OSError) as error:
            raise Broken(f"a file is unreadable: {error}") from error
    return results


def check_output(before, after, expected):
    """The output is as it was, or it has become a later state of the `expected` result."""
    if before is not None:
        require(after is not None, "the result at the output has gone")
        if not _differences(before, after):
            return
    if after is None:
        return
    require(after.attrs["identity"] == expected.attrs["identity"], "the output holds something else")
    if before is not None and (before.kind == "run" or before.attrs["identity"] == after.attrs["identity"]):
        require(_progress(after) >= _progress(before), "the output holds less than it did")
    if after.kind == "sweep":
        done = after.arrays["point_status"].values == 1
        for name, array in after.arrays.items():
            if array.dims[: done.ndim] == after.arrays["point_status"].dims:
                is_right = array.values[done].tobytes() == expected.arrays[name].values[done].tobytes()
                require(is_right, f"{name} is wrong in the unfinished sweep")


def _progress(result):
    if result.kind == "run":
        return result.status == "complete", result.attrs["time_reached"]
    if result.kind == "sweep":
        return np.count_nonzero(result.arrays["point_status"].values)
    return -result.attrs.get("pending", 0)


def check_finished(folder, ending, result, undisturbed):
    """The file and the printed numbers are those of the command left alone, and there is no litter."""
    require(result is not None and result.status == "complete", "the result is not complete")
    differing = _differences(result, undisturbed.result)
    require(not differing, f"these differ from the undisturbed command's: {differing}")
    require(_numbers(ending.printed) == _numbers(undisturbed.printed), "it printed other numbers")
    left = {path.relative_to(folder).as_posix() for path in folder.rglob("*")} - INPUTS.keys()
    litter = sorted(name for name in left if not _NO_LITTER.fullmatch(name))
    require(not litter, f"litter: {litter}")


def _numbers(printed):
    return {key: value for key, value in json.loads(printed).items() if key not in _OF_THE_WAY}


def _differences(one, other):
    first, second = _contents(one), _contents(other)
    return sorted(name for name in first.keys() | second.keys() if first.get(name) != second.get(name))


def _contents(result):
    contents = {"status": result.status, "notes": result.notes, "warnings": result.warnings}
    for group, arrays in {"": result.arrays, **result.groups}.items():
        if group not in _OF_THE_WAY:
            for name, array in arrays.items():
                values = array.values.tolist() if array.values.dtype == object else array.values.tobytes()
                contents[f"{group}/{name}"] = array.dims, array.values.shape, values, repr(array.attrs)
    return contents
