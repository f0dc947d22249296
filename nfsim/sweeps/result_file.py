"""A ledger as a labelled result, and such a result as points again. docs/sweeps.md describes the file."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from nfsim.store.result import Array, Result
from nfsim.sweeps.ledger import Ledger, PointState
from nfsim.sweeps.saved_arrays import saved_at, stack_saved
from nfsim.sweeps.study import PointResult, Study

#: The names that a sweep's file needs for itself.
RESERVED_NAMES = ("repeat", "point_status", "point_reason")
_MOST_NOTES = 10
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?")


def to_result(ledger: Ledger) -> Result:
    """The sweep as it stands: its axes, the measures and saved arrays over them, and each point's state."""
    study = ledger.study

    def over_grid(values: np.ndarray, **attrs: object) -> Array:
        return Array(study.dims, values.reshape(study.shape), attrs)

    arrays = {
        name: Array((name,), np.array(values, object if isinstance(values[0], str) else float))
        for name, values in study.axes.items()
    }
    if study.repeats:
        arrays["repeat"] = Array(("repeat",), np.arange(study.repeats))
    arrays |= {name: over_grid(values) for name, values in zip(study.measures, ledger.measures, strict=True)}
    arrays["point_status"] = over_grid(
        np.minimum(ledger.state, np.int8(PointState.FAILED)),
        flag_values=np.array([PointState.PENDING, PointState.DONE, PointState.FAILED], np.int8),
        flag_meanings="pending done failed",
    )
    saved, lengths = stack_saved(ledger)
    points = {
        "text": Array(("text_index",), np.array(list(ledger.texts), object)),
        "reason": over_grid(ledger.reason),
        "notes": over_grid(ledger.notes),
        "retry": over_grid((ledger.state == PointState.RETRY).astype(np.int8)),
    }
    described = {"measures": study.measures, "constants": dict(study.constants), "saved": list(saved)}
    return Result(
        kind="sweep",
        spec=study.spec,
        arrays=arrays | saved,
        groups={**study.groups, "sweep_points": points | lengths},
        attrs={"identity": study.identity, "sweep": json.dumps(described)},
        notes=common_notes(ledger),
        status=_status(ledger),
    )


def _status(ledger: Ledger) -> str:
    if ledger.count(PointState.PENDING):
        return "partial"
    return "complete" if ledger.count(PointState.DONE) else "failed"


def common_notes(ledger: Ledger) -> tuple[str, ...]:
    """The commonest notes, with how many points made each. Numbers do not tell notes apart."""
    # All three are by a note's text without its numbers.
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    numbers_differ: set[str] = set()
    for text, count in zip(ledger.texts, np.bincount(ledger.notes).tolist(), strict=False):
        if count == 0:
            continue
        for note in text.splitlines():
            wording = _NUMBER.sub("", note)
            counts[wording] += count
            if examples.get(wording, note) != note:
                numbers_differ.add(wording)
            examples[wording] = note
    notes = []
    for wording, count in counts.most_common(_MOST_NOTES):
        such_as = ", such as" if wording in numbers_differ else ""
        notes.append(f"{count} of {ledger.study.size} points{such_as}: {examples[wording]}")
    if len(counts) > _MOST_NOTES:
        notes.append(f"{len(counts) - _MOST_NOTES} more notes are in the file's group `sweep_points`")
    return tuple(notes)


def study_of(result: Result) -> Study:
    """The study that a sweep's result was made for, without its spec."""
    described = json.loads(result.attrs["sweep"])
    dims = result.arrays["point_status"].dims
    axes = {name: tuple(np.asarray(result.arrays[name].values).tolist()) for name in dims}
    repeats = len(axes.pop("repeat", ())) or None
    return Study(
        result.attrs["identity"], axes, tuple(described["measures"]), repeats, described["constants"]
    )


def results_in(result: Result, wanted: Iterable[int]) -> Iterator[tuple[int, PointResult]]:
    """The number and the result of each wanted point that is done, or has failed for good."""
    described, points = json.loads(result.attrs["sweep"]), result.groups["sweep_points"]

    def flat(array: Array) -> np.ndarray:
        return np.asarray(array.values).ravel()

    status, texts = flat(result.arrays["point_status"]), flat(points["text"])
    reason, notes, retry = (flat(points[name]) for name in ("reason", "notes", "retry"))
    measures = [flat(result.arrays[name]) for name in described["measures"]]
    done = status == PointState.DONE
    failed_for_good = (status == PointState.FAILED) & (retry == 0)
    for index in wanted:
        lines = texts[notes[index]].splitlines()
        if done[index]:
            values = [float(measure[index]) for measure in measures]
            yield index, PointResult(values, saved_at(result, described["saved"], index), lines)
        elif failed_for_good[index]:
            yield index, PointResult(notes=lines, failure=texts[reason[index]])
