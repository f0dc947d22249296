"""A command as a process of its own, with `injected/sitecustomize.py` inside, and all that it reported."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

from .commands import OUTPUT, POINT_FUNCTIONS

#: Long enough to compile on a busy machine. A command that takes longer hangs.
HANG_SECONDS = 600
#: A worker that outlives its command by this long is an orphan.
ORPHAN_SECONDS = 30
#: A signal that is aimed at a computation comes up to this much processor time after it began.
LONGEST_DELAY = 0.004
_REPORT = re.compile(r"@(\[.*\])@\n")


@dataclass(frozen=True)
class Ending:
    #: Negative if a signal ended the process. None if it hung.
    status: int | None
    printed: str
    messages: str
    #: Each is a word and a value.
    reports: list[list]
    has_orphans: bool

    def reported(self, word):
        return [value for said, value in self.reports if said == word]

    @property
    def last_message(self):
        return self.messages.strip().rpartition("\n")[2]


def carry_out(line, folder, checkpoint_seconds, fault=None):
    """Runs `nfsim LINE` in the folder, and waits until it and all its workers have gone."""
    with tempfile.TemporaryDirectory() as private:
        plan = {
            "fault": fault and asdict(fault),
            "point_function": POINT_FUNCTIONS[line.split()[0]],
            "starter": os.getpid(),
            "token": os.path.join(private, "token"),
            "longest_delay": LONGEST_DELAY,
        }
        search_path = [str(Path(__file__).parent / "injected"), os.environ.get("PYTHONPATH")]
        environment = {
            "FAULT_PLAN": json.dumps(plan),
            "PYTHONPATH": os.pathsep.join(filter(None, search_path)),
            "NFSIM_CHECKPOINT_SECONDS": checkpoint_seconds,
            # So that what is left in the folder for temporary files is seen as litter too.
            "TMPDIR": str(folder),
        }
        process = subprocess.Popen(
            [sys.executable, "-m", "nfsim", *line.split(), "-o", OUTPUT, "--json"],
            cwd=folder,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        with process, ThreadPoolExecutor() as threads:
            return _wait_for(process, threads)


def _wait_for(process, threads):
    lines = []
    printed, reading = threads.submit(process.stdout.read), threads.submit(lines.extend, process.stderr)
    try:
        status = process.wait(HANG_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        status = None
    # Workers share the command's standard error, so it ends only when the last of them has.
    try:
        reading.result(ORPHAN_SECONDS)
        has_orphans = False
    except TimeoutError:
        has_orphans = True
    text = "".join(lines)
    reports = [json.loads(report) for report in _REPORT.findall(text)]
    if has_orphans:
        for pid in (pid for word, pid in reports if word == "worker"):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    return Ending(status, printed.result(), _REPORT.sub("", text), reports, has_orphans)
