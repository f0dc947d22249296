"""One run from start to end: chunks, checkpoints, verification and its file."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from nfsim import store
from nfsim.errors import ComputationError, NfsimError, UsageError
from nfsim.model import build
from nfsim.runner import spool, storage_size
from nfsim.runner.destination import Destination, checkpoint_group
from nfsim.runner.digest import run_identity
from nfsim.runner.integration import Integration
from nfsim.runner.interrupt import Interrupted, StopRequest, interruptible
from nfsim.runner.loading import load, repeat_of
from nfsim.runner.run_result import run_result
from nfsim.runner.spool import Checkpoint, MemorySpool, Spool
from nfsim.runner.verify import verify_outcome
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.version import __version__

#: Is told the stage (`integrating` or `verifying`), the time reached and the end.
Progress = Callable[[str, float, float], None]

#: By default, checkpoints come this many seconds apart...
_CHECKPOINT_SECONDS = 10.0
#: ...or this many times as long as the last one took, if that is longer. So they take at most 2% of the time.
_CHECKPOINT_COST_RATIO = 50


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

    `verify` estimates the measures' errors by a refined run. `resume` goes on from the latest checkpoint.
    `force` replaces another result at `output`. `repeat` chooses the stream of random numbers.

    A blow-up raises `ComputationError`, and Ctrl-C or SIGTERM `Interrupted`, once what came before is stored.
    """
    spec = load(spec)
    model, repeat = build(spec), repeat_of(spec, repeat)
    saved, identity = storage_size.saved_names(model), run_identity(spec, repeat)

    def prepare() -> _Run:
        with interruptible():
            integration = Integration(model, repeat, saved, keep_segment=True)
            return _Run(integration, identity, repeat, verify, progress)

    if output is None:
        if resume:
            raise UsageError("a run can be resumed only from its file: name the output")
        storage_size.check_memory(model, saved)
        return prepare().in_memory()

    destination, interval = Destination(Path(output), identity, force), _checkpoint_interval()
    store.check_output(output, "run", identity, force)
    if resume and (done := destination.finished()) and (done.attrs.get("verified") or not verify):
        return replace(done, notes=(*done.notes, "this run was complete already"))
    storage_size.check_disk(model, destination.output)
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
    """A run that is compiled and ready, to be carried out once: `in_memory` or `to_file`."""

    integration: Integration
    identity: str
    repeat: int
    verify: bool
    progress: Progress | None

    def in_memory(self) -> Result:
        spooled = MemorySpool()
        self._advance(spooled)
        while not self.integration.over:
            self._advance(spooled)
        if failure := self.integration.simulation.failure:
            raise ComputationError(failure)
        return self._result(spooled, StopRequest())

    def to_file(self, destination: Destination, resume: bool, interval: float | None) -> Result:
        output, simulation = destination.output, self.integration.simulation
        spooled, path = Spool(output), None
        try:
            with StopRequest() as stop:
                remarks = self._resume(destination, spooled) if resume else ()
                self._integrate(spooled, stop, interval)
                result = self._result(spooled, stop)
                path = destination.publish(result)
        finally:
            spooled.close(keep=path is None and spooled.checkpoint_path.exists())
        spool.remove_abandoned(output, self.identity, simulation.time)
        if simulation.failure:
            raise ComputationError(f"{simulation.failure}; what came before is in {path}")
        if result.status == "partial":
            reached = f"t = {simulation.time:g} of {self.integration.model.time.end:g}"
            raise Interrupted(f"interrupted at {reached}; {path} holds the run so far, and --resume goes on")
        destination.check_arrived(path)
        if stop.made:
            raise Interrupted(f"interrupted, but the run is complete in {path}")
        # The spool's files are gone, and a map of them would keep their space.
        published = store.read(path)
        ours = published.attrs.get("identity") == self.identity
        return replace(published if ours else result, notes=(*remarks, *result.notes))

    def _advance(self, spooled: MemorySpool | Spool) -> None:
        spooled.append(self.integration.advance())
        self._report("integrating", self.integration.simulation.time)

    def _report(self, stage: str, reached: float) -> None:
        if self.progress:
            self.progress(stage, reached, self.integration.model.time.end)

    def _integrate(self, spooled: Spool, stop: StopRequest, interval: float | None) -> None:
        """Advances to the end, or until asked to stop, with a checkpoint every `interval` seconds."""
        due = time.monotonic() + (_CHECKPOINT_SECONDS if interval is None else interval)
        # An empty spool gets one chunk even so, since a result needs its first frame.
        while not spooled.shapes or not (self.integration.over or stop.made):
            self._advance(spooled)
            if not self.integration.over and (now := time.monotonic()) >= due:
                self._checkpoint(spooled)
                cost = time.monotonic() - now
                default = max(_CHECKPOINT_SECONDS, _CHECKPOINT_COST_RATIO * cost)
                due = now + cost + (default if interval is None else interval)
        if not self.integration.over:
            self._checkpoint(spooled)

    def _checkpoint(self, spooled: Spool) -> None:
        simulation = self.integration.simulation
        facts = {"identity": self.identity, "version": __version__, "seconds": self.integration.seconds}
        spooled.save(Checkpoint({**facts, "time": float(simulation.time)}, simulation.snapshot()))

    def _resume(self, destination: Destination, spooled: Spool) -> tuple[str, ...]:
        """Puts the engine and the spool at the latest checkpoint. Returns the notes that say so."""
        found = destination.latest_checkpoint(self.integration.model.spec.attached.get("file"))
        if found is None:
            return ("there was no checkpoint of this run, so it began at t = 0",)
        checkpoint, rows = found
        remedy = "run it from the start, without --resume"
        if (version := checkpoint.facts.get("version")) != __version__:
            raise UsageError(f"the checkpoint was written by nfsim {version}, not {__version__}: {remedy}")
        try:
            self.integration.restore(dict(checkpoint.snapshot), rows)
        except (KeyError, ValueError) as error:
            raise UsageError(f"the checkpoint does not fit this run ({error}): {remedy}") from error
        self.integration.seconds = checkpoint.facts["seconds"]
        # A copy, since the process that wrote them may be alive.
        spooled.append(rows)
        self._checkpoint(spooled)
        spool.remove_abandoned(destination.output, self.identity, checkpoint.facts["time"])
        return (f"resumed from t = {checkpoint.facts['time']:g}",)

    def _result(self, spooled: MemorySpool | Spool, stop: StopRequest) -> Result:
        """Measures the run, verifies it if asked, and adds a checkpoint if it is unfinished."""
        integration = self.integration
        outcome, verification = integration.outcome(spooled.rows()), None

        def watch(reached: float) -> None:
            if stop.made:
                raise Interrupted
            self._report("verifying", reached)

        if self.verify and integration.over and not outcome.failure:
            try:
                verification = verify_outcome(outcome, integration, self.repeat, watch)
                outcome = replace(outcome, warnings=(*outcome.warnings, *verification.warnings))
            except Interrupted:
                if not stop.made:
                    raise
                outcome = replace(
                    outcome, notes=(*outcome.notes, "no error estimate: --verify was interrupted")
                )
        attrs = {"identity": self.identity, "repeat": self.repeat, "verified": int(verification is not None)}
        result = run_result(integration, outcome, attrs, verification)
        if isinstance(spooled, Spool) and not integration.over:
            return replace(result, groups={**result.groups, "checkpoint": checkpoint_group(spooled)})
        return result
