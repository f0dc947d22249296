"""Runs inside a command and each of its workers: it reports their steps, and strikes at one of them.

Python imports a module of this name as it starts, so the command itself is plain `python -m nfsim`.
A *step* is a piece of computing or one operation on a file, such as "write journal" or "rename result".
So a fault lands where it is aimed, however busy the machine is. `Fault` in ../faults.py describes the plan.
Reports go to standard error, which no limit on the size of files cuts short.
"""

import builtins
import errno
import functools
import io
import json
import os
import pkgutil
import resource
import shutil  # noqa: F401  It looks at the functions of `os` when it is imported, and must see the real ones.
import signal
import subprocess
import sys
from collections import Counter

PLAN = json.loads(os.environ["FAULT_PLAN"])
FAULT = PLAN["fault"] or {"kind": None}
IS_WORKER = os.getppid() != PLAN["starter"]
FOLDER = os.getcwd()
#: The kind of file that a path is, by the first of these that it contains.
FILE_KINDS = {".points": "journal", ".raw": "frames", ".npz": "checkpoint", ".draft-": "result"}

real_open, real_mkdir = io.open, os.mkdir
steps_taken, workers, kinds_by_descriptor = Counter(), [], {}


class Now:
    has_struck = is_due = is_verifying = False
    #: The time that the first run has reached.
    time = None
    #: The point in hand.
    point = None


def report(*words):
    os.write(2, f"@{json.dumps(words)}@\n".encode())


def is_aimed_at(name):
    """Counts a step, and says whether the fault belongs to it."""
    report("step", name)
    steps_taken[name] += 1
    is_target = (FAULT["kind"] == "worker killed") == IS_WORKER
    return is_target and (name, steps_taken[name]) == (FAULT.get("step"), FAULT.get("number"))


def strike(where):
    Now.has_struck = True
    report("struck", where)


# Signals


def send_signal(*_):
    if Now.has_struck:
        return
    signal.setitimer(signal.ITIMER_PROF, 0)
    if IS_WORKER:
        # Only one worker dies, and not those that replace it.
        try:
            real_mkdir(PLAN["token"])
        except FileExistsError:
            return
    strike(FAULT["step"])
    number = signal.SIGKILL if IS_WORKER else getattr(signal, FAULT["kind"])
    if FAULT["to_workers_too"]:
        for worker in workers:
            worker.send_signal(number)
    os.kill(os.getpid(), number)


def send_signal_soon():
    """After some processor time, so that it comes at any line of the program. `send_due_signal` bounds it."""
    Now.is_due = True
    signal.signal(signal.SIGPROF, send_signal)
    signal.setitimer(signal.ITIMER_PROF, FAULT["share"] * PLAN["longest_delay"])


def send_due_signal():
    if Now.is_due:
        Now.is_due = False
        send_signal()


# Files


def kind_of(path):
    """None for a file outside the command's folder."""
    if isinstance(path, int):
        return kinds_by_descriptor.get(path, "folder")
    path = os.path.abspath(os.fsdecode(path))
    if not path.startswith(FOLDER):
        return None
    return next((kind for part, kind in FILE_KINDS.items() if part in path[len(FOLDER) :]), "folder")


def refusal():
    number = getattr(errno, FAULT["kind"])
    return OSError(number, os.strerror(number))


def disk_step(operation, kind, carry_out, carry_out_in_part=None):
    """One operation on a file. A fault comes before it, after it, or in the middle of a write."""
    name = f"{operation} {kind}"
    if name == "rename result":
        send_due_signal()
    is_hit = is_aimed_at(name)
    # A full disk and a spent quota stay so. EIO comes once.
    if Now.has_struck and FAULT["kind"] in ("ENOSPC", "EDQUOT") and operation in ("create", "write"):
        raise refusal()
    if not is_hit:
        return carry_out()
    if FAULT["kind"].startswith("E"):
        if carry_out_in_part:
            carry_out_in_part()
        strike(name)
        raise refusal()
    if FAULT["kind"] == "SIGKILL" and carry_out_in_part:
        carry_out_in_part()
        send_signal()
    if FAULT["share"] < 0.5:
        send_signal()
    outcome = carry_out()
    send_signal()
    return outcome


class WatchedFile(io.FileIO):
    def write(self, data):
        data, write = memoryview(data).cast("B"), super().write
        kind = kinds_by_descriptor[self.fileno()]
        try:
            return disk_step(
                "write", kind, lambda: write(data), lambda: write(data[: int(FAULT["share"] * len(data))])
            )
        except OSError as error:
            if error.errno == errno.EFBIG and not Now.has_struck:
                strike(f"write {kind}")
            raise

    def close(self):
        if not self.closed:
            kinds_by_descriptor.pop(self.fileno(), None)
        super().close()


def watched_open(file, mode="r", buffering=-1, *arguments, opener=None, **options):
    """nfsim writes results, journals and spools in binary."""
    kind = None if isinstance(file, int) or "b" not in mode or mode == "rb" else kind_of(file)
    if kind is None:
        return real_open(file, mode, buffering, *arguments, opener=opener, **options)

    def open_raw():
        return WatchedFile(file, mode.replace("b", ""), opener=opener)

    raw = open_raw() if os.path.isfile(file) else disk_step("create", kind, open_raw)
    # A file with no name is opened by its folder's, and holds a sweep's saved arrays for the result.
    kinds_by_descriptor[raw.fileno()] = "arrays" if kind == "folder" else kind
    if buffering == 0:
        return raw
    return io.BufferedRandom(raw) if "+" in mode else io.BufferedWriter(raw)


def watched(function, operation):
    def call(path, *arguments, **options):
        carry_out = functools.partial(function, path, *arguments, **options)
        kind = kind_of(path)
        if kind is None or (operation == "create" and os.path.exists(path)):
            return carry_out()

        def carry_out_and_report():
            carry_out()
            if operation == "rename" and Now.time is not None:
                report("stored until", Now.time)

        return disk_step(operation, kind, carry_out_and_report)

    return call


def watch_files():
    builtins.open = io.open = watched_open
    os.mkdir, os.fsync = watched(os.mkdir, "create"), watched(os.fsync, "sync")
    os.replace = watched(os.replace, "rename")
    os.unlink, os.rmdir = watched(os.unlink, "remove"), watched(os.rmdir, "remove")


# Computing


def wrap(owner, name):
    """Puts the decorated function in the place of a method. Its first argument is that method."""

    def install(replacement):
        original = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **options: replacement(original, *arguments, **options))

    return install


def key_of(point):
    if "stage" in point.settings:
        return key_of_stage(point.settings["stage"])
    return json.dumps([point.settings, point.repeat], sort_keys=True)


def key_of_stage(name):
    """A long point of an analysis keeps each of its runs, as a stage."""
    return f"{name} of {key_of(Now.point)}"


def watch_points(point_function):
    from nfsim.sweeps.journal import Journal
    from nfsim.sweeps.stages import Stages

    @wrap(pkgutil.resolve_name(point_function), "__call__")
    def compute(original, self, point):
        Now.point = point
        report("began", key_of(point))
        if is_aimed_at("compute points"):
            send_signal_soon()
        result = original(self, point)
        if IS_WORKER:
            send_due_signal()
        report("computed", key_of(point))
        return result

    @wrap(Stages, "kept")
    def kept(original, self, name, compute):
        def compute_stage():
            report("began", key_of_stage(name))
            if is_aimed_at("compute stages"):
                send_signal_soon()
            return compute()

        return original(self, name, compute_stage)

    @wrap(Journal, "append")
    def append(original, self, point, result):
        original(self, point, result)
        report("stored", key_of(point))
        # With workers, the command itself only gathers their answers.
        if workers and is_aimed_at("gather points"):
            send_signal_soon()

    @wrap(subprocess.Popen, "__init__")
    def start(original, self, program, **options):
        original(self, program, **options)
        if program[0] == sys.executable:
            workers.append(self)
            report("worker", self.pid)


def watch_time_steps():
    from nfsim.runner import integration, running

    @wrap(integration.Integration, "advance")
    def advance(original, self):
        if not Now.is_verifying:
            report("began at", float(self.simulation.time))
        if is_aimed_at("verify steps" if Now.is_verifying else "compute steps"):
            send_signal_soon()
        rows = original(self)
        if not Now.is_verifying:
            Now.time = float(self.simulation.time)
            report("computed until", Now.time)
        return rows

    @wrap(running, "verify_outcome")
    def verify(original, *arguments):
        Now.is_verifying = True
        return original(*arguments)


if FAULT["kind"] == "ulimit -f":
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (FAULT["size_limit"],) * 2)
# Whatever started the survey may ignore these, as `nohup` and a shell's `&` do. A worker that gets SIGINT
# within the imports below, which are none of its own, ends without a word.
signal.signal(signal.SIGINT, signal.SIG_DFL)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
watch_files()
if PLAN["point_function"]:
    from nfsim.garbage import collect_less

    collect_less()
    watch_points(PLAN["point_function"])
else:
    watch_time_steps()
signal.signal(signal.SIGINT, signal.default_int_handler)
