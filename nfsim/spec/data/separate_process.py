"""Reads an HDF5 or MATLAB file in a process of its own, which is this module run as a program.

The HDF5 library can crash on a damaged file, or loop for ever out of reach of Ctrl-C: one wrong
byte in a global heap, which has no checksum, is enough. SciPy's reader of MATLAB's files can crash too.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

from nfsim.errors import SpecError
from nfsim.spec import limits
from nfsim.spec.data.netcdf import read_array
from nfsim.spec.sections import DataSpec, Samples
from nfsim.text import clipped

#: Windows has no timer of processor time, so the clock is used. This factor allows for a slow disk.
_CLOCK_ALLOWANCE = 10


def read_in_subprocess(path: Path, source: DataSpec, most_values: int) -> Samples:
    """What `read_array` returns or raises, with a crash or an endless loop as a SpecError too."""
    # The same packages as here, and never the working folder, which may hold a stranger's files.
    folders = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((path, source, most_values)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
    )
    # faulthandler ends the process with the status that an exception gives.
    if done.returncode == 1 and b"Timeout (" not in done.stderr:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SpecError(f"the reader failed: {clipped(reason, 200)}")
    if done.returncode:
        raise SpecError("the file is damaged: the library that reads it crashed or made no progress")
    answer: Samples | SpecError = pickle.loads(done.stdout)
    if isinstance(answer, SpecError):
        raise answer
    return answer


def _limit_time(values: int) -> None:
    """End this process unless it gets through so many values in good time."""
    seconds = limits.HDF5_SECONDS + values / 1e6
    if hasattr(signal, "setitimer"):  # It counts processor time, so waiting for a disk is free.
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    else:
        # Its watchdog is a thread in C, which works while the library holds Python's lock.
        faulthandler.dump_traceback_later(_CLOCK_ALLOWANCE * seconds, exit=True)


def _main() -> None:
    path, source, most_values = pickle.load(sys.stdin.buffer)
    _limit_time(0)
    answer: Samples | SpecError
    try:
        answer = read_array(path, source, most_values, _limit_time)
    except SpecError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer, protocol=5)


if __name__ == "__main__":
    _main()
