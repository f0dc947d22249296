"""The faults, and how they are aimed at the steps that a command takes when it is left alone."""

import math
from collections import Counter
from dataclasses import dataclass

STOP_SIGNALS = ("SIGTERM", "SIGINT", "SIGHUP")
ERRORS = ("ENOSPC", "EDQUOT", "EIO")
WORKER_KILLED, SIZE_LIMIT = "worker killed", "ulimit -f"
#: Each kind of fault, and how often it is drawn.
KINDS = {
    "SIGKILL": 5,
    **dict.fromkeys(STOP_SIGNALS, 1.5),
    WORKER_KILLED: 4,
    SIZE_LIMIT: 2,
    **dict.fromkeys(ERRORS, 1.5),
}
FAULTS_A_ROUND = 6
#: What one start has computed the next need not. So a fault comes within this share of the whole work, and
#: leaves some for the later ones.
SHARE_OF_WORK = 0.25
#: The phase of a command's work to which each step belongs, by the step's last word.
PHASES = {
    "computing": ("points", "stages", "steps"),
    "journal or spool": ("journal", "frames", "checkpoint"),
    "publishing": ("arrays", "result", "folder"),
}


@dataclass(frozen=True)
class Fault:
    kind: str
    #: It comes at the step of this name and this number, counted from 1 in each process.
    step: str | None = None
    number: int | None = None
    #: Between 0 and 1: how much of a write gets through, how long a signal waits in a computation, or
    #: whether it comes before an operation or after.
    share: float = 0.0
    #: A batch system signals all the processes of a job.
    to_workers_too: bool = False
    #: In bytes. This fault comes at whichever write passes the limit.
    size_limit: int | None = None


def phase_of(step):
    return next(phase for phase, words in PHASES.items() if step.split()[-1] in words)


def draw_faults(chance, command, steps, largest_file):
    """The faults of one round. `steps` are those of the command left alone.

    Those after the computing come last, since they leave nothing to compute.
    """
    weights = KINDS | ({} if command.has_workers else {WORKER_KILLED: 0})
    kinds = chance.choices(list(weights), list(weights.values()), k=FAULTS_A_ROUND)
    faults = [_aim(chance, kind, command, Counter(steps), largest_file) for kind in kinds]

    return sorted(faults, key=lambda fault: _lateness(fault, steps))


def _lateness(fault, steps):
    """0 within the computing, and after it the place of the fault's step among all."""
    last_computed = max(i for i, step in enumerate(steps) if phase_of(step) == "computing")
    # A command that has only lost a worker goes on to its end, and a limit may let all be computed.
    if fault.kind in (WORKER_KILLED, SIZE_LIMIT):
        return last_computed
    place = [i for i, step in enumerate(steps) if step == fault.step][fault.number - 1]
    return place if place > last_computed else 0


def _aim(chance, kind, command, counts, largest_file):
    if kind == SIZE_LIMIT:
        return Fault(kind, size_limit=int(largest_file ** chance.uniform(0.5, 1)))
    steps = [step for step in sorted(counts) if _can_land_on(step, kind, command)]
    # Each phase is as likely as another, and so is each step within it, however seldom it is taken.
    phase = chance.choice(sorted({phase_of(step) for step in steps}))
    step = chance.choice([step for step in steps if phase_of(step) == phase])
    latest = counts[step] if phase == "publishing" else math.ceil(SHARE_OF_WORK * counts[step])
    if kind == WORKER_KILLED:
        # Each of the two counts its own points.
        latest = math.ceil(latest / 2)
    return Fault(kind, step, chance.randint(1, latest), chance.random(), chance.random() < 0.5)


def _can_land_on(step, kind, command):
    if kind == WORKER_KILLED:
        return step == "compute points"
    if kind in ERRORS:
        return step.split()[0] in ("create", "write", "sync", "rename")
    return not (command.has_workers and step == "compute points")
