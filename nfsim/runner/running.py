"""One run from start to end: chunks, checkpoints, verification and its file."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from nfsim import store
from nfsim.errors import ComputationError, NfsimError, UsageError
from nfsim.model import build
from nfsim.runner import room, spool
from nfsim.runner.files import Destination, checkpoint_group
from nfsim.runner.interrupt import Interrupted, StopRequest, interruptible
from nfsim.runner.layout import run_result
from nfsim.runner.simulation import Integration
from nfsim.runner.source import load, repeat_of, run_identity
from nfsim.runner.spool import Checkpoint, Memory, Spool
from nfsim.runner.verify import verify_outcome
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.version import __version__

#: Is told the stage (`integrating` or `verifying`), the time reached and the end.
Progress = Callable[[str, float, float], None]


def run(
    spec: Spec,
    output: str | Path | None = None,
    *,
    verify: bool = False,
    resume: bool = False,
    force: bool = False,
    repeat: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Integrates, measures and, given an `output`, stores.

    A blow-up raises `ComputationError`, and Ctrl-C or SIGTERM `Interrupted`, once what came before is stored.
    """
    spec = load(spec)
    model, repeat = build(spec), repeat_of(spec, repeat)
    saved, identity = room.saved_names(model), run_identity(spec, repeat)

    def prepare() -> _Run:
        with interruptible():
            return _Run(Integration(model, repeat, saved, True), identity, repeat, verify, progress)

    if output is None:
        if resume:
            raise UsageError("a run can be resumed only from its file: name the output")
        room.check_memory(model, saved)
        return prepare().in_memory()

    destination, interval = Destination(Path(output), identity, force), _checkpoint_interval()
    store.check_output(output, "run", identity, force)
    if resume and (done := destination.finished()) and (done.attrs.get("verified") or not verify):
        return replace(done, notes=(*done.notes, "this run was complete already"))
    room.check_disk(model, destination.output)
    job = prepare()
    try:
        return job.to_file(destination, resume, interval)
    except OSError as error:
        cause = f"cannot write beside {output}: {error.strerror or error}"
        raise NfsimError(
            f"{cause}; once that is mended, --resume goes on from the last checkpoint"
        ) from error


def _checkpoint_interval() -> float | None:
    text = os.environ.get("NFSIM_CHECKPOINT_SECONDS")
    try:
        return float(text) if text else None
    except ValueError:
        raise UsageError(f"NFSIM_CHECKPOINT_SECONDS must be a number, not {text!r}") from None


@dataclass(frozen=True, eq=False)
class _Run:
    integration: Integration
    identity: str
    repeat: int
    verify: bool
    progress: Progress | None

    def in_memory(self) -> Result:
        record = Memory()
        self._advance(record)
        while not self.integration.over:
            self._advance(record)
        if failure := self.integration.simulation.failure:
            raise ComputationError(failure)
        return self._result(record, StopRequest())

    def to_file(self, destination: Destination, resume: bool, interval: float | None) -> Result:
        output, simulation = destination.output, self.integration.simulation
        record, path = Spool(output), None
        try:
            with StopRequest() as stop:
                remarks = self._resume(destination, record) if resume else ()
                self._integrate(record, stop, interval)
                result = self._result(record, stop)
                path = destination.publish(result)
        finally:
            record.close(keep=path is None and record.checkpoint_path.exists())
        spool.tidy(output, self.identity, simulation.time)
        if simulation.failure:
            raise ComputationError(f"{simulation.failure}; what came before is in {path}")
        if result.status == "partial":
            reached = f"t = {simulation.time:g} of {self.integration.model.time.end:g}"
            raise Interrupted(f"interrupted at {reached}; {path} holds the run so far, and --resume goes on")
        if path != output:
            raise UsageError(f"another result was written to {output} meanwhile, so this one is in {path}")
        if stop.made:
            raise Interrupted(f"interrupted, but the run is complete in {path}")
        # The spool's files are gone, and a map of them would keep their space.
        published = store.read(path)
        ours = published.attrs.get("identity") == self.identity
        return replace(published if ours else result, notes=(*remarks, *result.notes))

    def _advance(self, record: Memory | Spool) -> None:
        record.append(self.integration.advance())
        self._report("integrating", self.integration.simulation.time)

    def _report(self, stage: str, reached: float) -> None:
        if self.progress:
            self.progress(stage, reached, self.integration.model.time.end)

    def _integrate(self, record: Spool, stop: StopRequest, interval: float | None) -> None:
        """By default, checkpoints come 10 s apart, or further where they would take over 2% of the time."""
        due = time.monotonic() + (10.0 if interval is None else interval)
        while not record.shapes or not (self.integration.over or stop.made):
            self._advance(record)
            if not self.integration.over and (now := time.monotonic()) >= due:
                self._checkpoint(record)
                cost = time.monotonic() - now
                due = now + cost + (max(10.0, 50 * cost) if interval is None else interval)
        if not self.integration.over:
            self._checkpoint(record)

    def _checkpoint(self, record: Spool) -> None:
        simulation = self.integration.simulation
        facts = {"identity": self.identity, "version": __version__, "seconds": self.integration.seconds}
        record.save(Checkpoint({**facts, "time": float(simulation.time)}, simulation.snapshot()))

    def _resume(self, destination: Destination, record: Spool) -> tuple[str, ...]:
        found = destination.latest(self.integration.model.spec.attached.get("file"))
        if found is None:
            return ("there was no checkpoint of this run, so it began at t = 0",)
        checkpoint, rows = found
        remedy = "run it from the start, without --resume"
        if (version := checkpoint.facts.get("version")) != __version__:
            raise UsageError(f"the checkpoint was written by nfsim {version}, not {__version__}: {remedy}")
        try:
            self.integration.simulation.restore(dict(checkpoint.snapshot))
        except (KeyError, ValueError) as error:
            raise UsageError(f"the checkpoint does not fit this run ({error}): {remedy}") from error
        self.integration.seconds = checkpoint.facts["seconds"]
        # A copy, since the process that wrote them may be alive.
        record.append(rows)
        self._checkpoint(record)
        spool.tidy(destination.output, self.identity, checkpoint.facts["time"])
        return (f"resumed from t = {checkpoint.facts['time']:g}",)

    def _result(self, record: Memory | Spool, stop: StopRequest) -> Result:
        integration = self.integration
        outcome, verification = integration.outcome(record.rows()), None

        def watch(reached: float) -> None:
            if stop.made:
                raise Interrupted
            self._report("verifying", reached)

        if self.verify and integration.over and not outcome.failure:
            try:
                verification = verify_outcome(outcome, integration.past, self.repeat, watch)
            except Interrupted:
                if not stop.made:
                    raise
                outcome = replace(
                    outcome, notes=(*outcome.notes, "no error estimate: --verify was interrupted")
                )
        attrs = {"identity": self.identity, "repeat": self.repeat, "verified": int(verification is not None)}
        result = run_result(integration, outcome, attrs, verification)
        if isinstance(record, Spool) and not integration.over:
            return replace(result, groups={**result.groups, "checkpoint": checkpoint_group(record)})
        return result
