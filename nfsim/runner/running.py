"""One run from start to end: chunks, checkpoints, verification and its file."""

import contextlib
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import ComputationError, NfsimError, UsageError
from nfsim.model import build
from nfsim.runner import spool, storage_size
from nfsim.runner.destination import CHECKPOINT, CONTINUATION, Destination, checkpoint_group
from nfsim.runner.digest import run_identity
from nfsim.runner.integration import Integration, Outcome
from nfsim.runner.interrupt import Interrupted, StopRequest, interruptible
from nfsim.runner.lengthening import Resumption, go_on_from, keeps_the_path, resumption
from nfsim.runner.loading import load, repeat_of
from nfsim.runner.measures.conditions import rough_stop
from nfsim.runner.run_result import run_result
from nfsim.runner.spool import STEPS, Checkpoint, MemorySpool, Rows, Spool
from nfsim.runner.verify import Verification, verify_outcome
from nfsim.spec import Spec
from nfsim.store import Array, Result
from nfsim.store.encoding import with_provenance
from nfsim.version import __version__

#: Is told the stage (`integrating` or `verifying`), the time reached and the end.
Progress = Callable[[str, float, float], None]

#: By default, checkpoints come this many seconds apart...
_CHECKPOINT_SECONDS = 10.0
#: ...or this many times as long as the last one took, if that is longer. So they take at most 2% of the time.
_CHECKPOINT_COST_RATIO = 50
#: A complete file keeps its last checkpoint, to be lengthened from, if its steps took this many seconds...
_WORTH_KEEPING_SECONDS = 2.0
#: ...and if that is no larger than its frames, or than this.
_WORTH_KEEPING_BYTES = 64_000_000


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

    `verify` estimates the measures' errors by a refined run. `resume` goes on from the latest checkpoint, or
    from a stored run with an earlier end. `force` replaces another result at `output`. `repeat` chooses
    the stream of random numbers.

    A blow-up raises `ComputationError`, and a signal to stop `Interrupted`, once what came before is stored.
    """
    spec = load(spec)
    repeat = repeat_of(spec, repeat)
    resumed = resumption(spec, repeat, Path(output)) if resume and output is not None else None
    spec = resumed.spec if resumed else spec
    model = build(spec)
    saved, identity = storage_size.saved_names(model), run_identity(spec, repeat)

    def prepare() -> Integration:
        with interruptible():
            return Integration(model, repeat, saved, keep_segment=True)

    if output is None:
        if resume:
            raise UsageError("a run can be resumed only from its file: name the output")
        storage_size.check_memory(model, saved)
        return _Run(prepare, identity, repeat, verify, progress).in_memory()

    output, interval = Path(output), _checkpoint_interval()
    shorter = resumed.shorter if resumed else None
    replaces_shorter = shorter is not None and shorter.path == output
    destination = Destination(output, identity, force, replaces_shorter)
    store.check_output(output, "run", identity, force or replaces_shorter)
    if resume and (heading := destination.finished()) and (heading.attrs.get("verified") or not verify):
        done = store.read(output, check_all=True)
        # The process that completed it may have been killed before it had tidied up.
        destination.tidy()
        spool.remove_abandoned(output, identity, math.inf)
        return replace(done, notes=(*done.notes, "this run was complete already"))
    storage_size.check_disk(model, output, verify)
    storage_size.check_address_space(model)
    job = _Run(prepare, identity, repeat, verify, progress)
    if shorter and replaces_shorter and not force and not keeps_the_path(job.integration, shorter):
        raise UsageError(
            f"{output} cannot be lengthened along its noisy path, since a run to t = {model.time.end:g} "
            "takes other steps. Both ends, the delays and the inputs' times should be multiples of time.dt. "
            "To draw a new path, name another file with -o, or replace this one with --force"
        )
    return job.to_file(destination, resumed, interval)


def _checkpoint_interval() -> float | None:
    text = os.environ.get("NFSIM_CHECKPOINT_SECONDS")
    try:
        return float(text) if text else None
    except ValueError:
        raise UsageError(f"NFSIM_CHECKPOINT_SECONDS must be a number, not {text!r}") from None


@dataclass(eq=False)
class _Run:
    """A run that is compiled and ready, to be carried out once: `in_memory` or `to_file`."""

    prepare: Callable[[], Integration]
    identity: str
    repeat: int
    verify: bool
    progress: Progress | None
    integration: Integration = field(init=False)
    #: Where a result of this run has been written, if one has.
    _path: Path | None = None

    def __post_init__(self) -> None:
        self.integration = self.prepare()

    def in_memory(self) -> Result:
        spooled = MemorySpool()
        self._advance(spooled)
        while not self.integration.over:
            self._advance(spooled)
        if failure := self.integration.simulation.failure:
            raise ComputationError(failure)
        outcome = self.integration.outcome(spooled.rows())
        return self._verified(outcome, StopRequest()) if self.verify else self._result(outcome)

    def to_file(self, destination: Destination, resumed: Resumption | None, interval: float | None) -> Result:
        output, spooled = destination.output, Spool(destination.output)
        try:
            with StopRequest() as stop:
                remarks = self._resume(destination, resumed, spooled) if resumed else ()
                self._integrate(spooled, stop, interval)
                result = self._publish(destination, spooled, stop, interval)
        except (OSError, store.WriteRefused) as error:
            raise NfsimError(self._after_refusal(error, destination, spooled)) from error
        finally:
            spooled.close(keep=self._path is None and spooled.has_checkpoint)
        simulation, path = self.integration.simulation, self._path or output
        for folder in spool.remove_abandoned(output, self.identity, simulation.time):
            remarks += (f"{folder} is of a run on another host; once that has ended, it can be removed",)
        if simulation.failure:
            raise ComputationError(f"{simulation.failure}; what came before is in {path}")
        if result.status == "partial":
            reached = f"t = {simulation.time:g} of {self.integration.model.time.end:g}"
            raise Interrupted(f"interrupted at {reached}; {path} holds the run so far, and --resume goes on")
        destination.check_arrived(path)
        if stop.made:
            raise Interrupted(f"interrupted, but the run is complete in {path}")
        return replace(result, notes=(*remarks, *result.notes))

    def _after_refusal(self, error: Exception, destination: Destination, spooled: Spool) -> str:
        """What to tell the user when a write has been refused: the cause, and what is kept."""
        cause = str(error)
        if isinstance(error, OSError):
            cause = f"cannot write beside {destination.output}: {error.strerror or error}"
        if self._path:
            return f"{cause}; {self._path} holds the run, without error estimates"
        if spooled.has_checkpoint or spool.checkpoints(destination.output, self.identity):
            return f"{cause}; once that is mended, --resume goes on from the last checkpoint"
        return f"{cause}; no checkpoint was stored either"

    def _publish(
        self, destination: Destination, spooled: Spool, stop: StopRequest, interval: float | None
    ) -> Result:
        """Measures the run and writes it, verifies it if asked, and writes it again.

        The result that it returns refers to none of the spool's files, so that they can go.
        """
        try:
            rows = spooled.rows()
        except OSError:
            with contextlib.suppress(OSError):
                spooled.save(self._checkpoint())
            raise
        outcome, groups = self.integration.outcome(rows), self._checkpoint_groups(rows, interval)

        def write(result: Result) -> Result:
            result = with_provenance(replace(result, groups={**result.groups, **groups}))
            try:
                self._path = destination.publish(result)
            except store.WriteRefused:
                if self._path is None and not outcome.failure:
                    with contextlib.suppress(OSError):
                        spooled.save(self._checkpoint())
                raise
            return result

        if self.verify and self.integration.over and not outcome.failure:
            # The refined run takes several times as long, and a kill within it must not cost this one.
            if not destination.finished():
                write(self._result(outcome))
            result = write(self._verified(outcome, stop))
        else:
            result = write(self._result(outcome))
        if self._path and any(isinstance(values, np.memmap) for values in rows.values()):
            # `ulimit -v` may leave no room to map the frames a second time.
            with contextlib.suppress(store.ReadRefused):
                published = store.read(self._path)
                if published.attrs.get("identity") == self.identity:
                    return replace(published, notes=result.notes)
        return result

    def _checkpoint_groups(self, rows: Rows, interval: float | None) -> dict[str, dict[str, Array]]:
        """What the file is to hold for `--resume`."""
        from nfsim.engine.lengthening import can_be_lengthened

        integration = self.integration
        if not integration.over:
            return {CHECKPOINT: checkpoint_group(self._checkpoint(), rows)}
        if integration.seconds < (_WORTH_KEEPING_SECONDS if interval is None else interval):
            return {}
        # A passage between the last two steps would go unseen by a run that began after them.
        if integration.simulation.failure or rough_stop(integration.model):
            return {}
        if not can_be_lengthened(integration.simulation):
            return {}
        checkpoint = self._checkpoint()
        size = rows[STEPS].nbytes + sum(values.nbytes for values in checkpoint.snapshot.values())
        frames = sum(values.nbytes for name, values in rows.items() if name != STEPS)
        if size > max(frames, _WORTH_KEEPING_BYTES):
            return {}
        return {CONTINUATION: checkpoint_group(checkpoint, rows)}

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
                spooled.save(self._checkpoint())
                cost = time.monotonic() - now
                default = max(_CHECKPOINT_SECONDS, _CHECKPOINT_COST_RATIO * cost)
                due = now + cost + (default if interval is None else interval)
        if not self.integration.over:
            spooled.save(self._checkpoint())

    def _checkpoint(self) -> Checkpoint:
        simulation = self.integration.simulation
        facts = {"identity": self.identity, "version": __version__, "seconds": self.integration.seconds}
        return Checkpoint({**facts, "time": float(simulation.time)}, simulation.snapshot())

    def _resume(self, destination: Destination, resumed: Resumption, spooled: Spool) -> tuple[str, ...]:
        """Puts the engine and the spool as far on as can be. Returns the notes that say so."""
        if self._restore_checkpoint(destination, spooled):
            reached = self.integration.simulation.time
            spooled.save(self._checkpoint())
            spool.remove_abandoned(destination.output, self.identity, reached)
            return (f"resumed from t = {reached:g}", *resumed.notes)
        if resumed.shorter is None:
            return ("there was no checkpoint of this run, so it began at t = 0",)
        if not keeps_the_path(self.integration, resumed.shorter):
            other_path = f"it takes other steps than {resumed.shorter.path}, and so another noisy path"
            return (f"this run began at t = 0: {other_path}", *resumed.notes)
        try:
            go_on_from(resumed.shorter, self.integration, spooled)
        except ValueError as reason:
            self.integration = self.prepare()
            return (f"this run began at t = 0, along the same path: {reason}", *resumed.notes)
        return (f"resumed from t = {self.integration.simulation.time:g}, in a shorter run", *resumed.notes)

    def _restore_checkpoint(self, destination: Destination, spooled: Spool) -> bool:
        """Whether this very run had a checkpoint. If so, the engine and the spool are now at the latest."""
        found = destination.latest_checkpoint(self.integration.model.spec.attached.get("file"))
        if found is None:
            return False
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
        return True

    def _verified(self, outcome: Outcome, stop: StopRequest) -> Result:
        """The result with error estimates, or with a note if a signal stopped the refined run."""

        def watch(reached: float) -> None:
            if stop.made:
                raise Interrupted
            self._report("verifying", reached)

        try:
            verification = verify_outcome(outcome, self.integration, self.repeat, watch)
        except Interrupted:
            if not stop.made:
                raise
            notes = (*outcome.notes, "no error estimate: --verify was interrupted")
            return self._result(replace(outcome, notes=notes))
        warnings = (*outcome.warnings, *verification.warnings)
        return self._result(replace(outcome, warnings=warnings), verification)

    def _result(self, outcome: Outcome, verification: Verification | None = None) -> Result:
        attrs = {"identity": self.identity, "repeat": self.repeat, "verified": int(verification is not None)}
        return run_result(self.integration, outcome, attrs, verification)
