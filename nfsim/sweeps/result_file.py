"""A ledger as a labelled result, and such a result as points again. docs/sweeps.md describes the file."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from nfsim.store.result import Array, Result
from nfsim.store.tables import POINT_WARNINGS
from nfsim.sweeps.ledger import Ledger, PointState
from nfsim.sweeps.saved_arrays import saved_at, stack_saved
from nfsim.sweeps.study import PointResult, Study
from nfsim.sweeps.trials import ROW, trials_in
from nfsim.warning import ResultWarning, warnings_in

#: The names that a sweep's file needs for itself.
RESERVED_NAMES = ("repeat", "point_status", "point_reason")
_MOST_NOTES = 10
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?")


def to_result(ledger: Ledger) -> Result:
    """The sweep as it stands: its axes, the measures and saved arrays over them, and each point's state."""
    study = ledger.study

    def over_grid(values: np.ndarray, **attrs: object) -> Array:
        return Array(study.dims, values.reshape(study.shape), attrs)

    arrays = study.trials.arrays() if study.trials else {}
    arrays |= {
        name: Array((name,), np.array(values, object if isinstance(values[0], str) else float))
        for name, values in study.axes.items()
    }
    if study.repeats:
        arrays["repeat"] = Array(("repeat",), np.arange(study.repeats))
    measures = {name: over_grid(values) for name, values in zip(study.measures, ledger.measures, strict=True)}
    counts = {f"{name}_count": measures.pop(name) for name in study.series}
    arrays |= measures
    arrays["point_status"] = over_grid(
        np.minimum(ledger.state, np.int8(PointState.FAILED)),
        flag_values=np.array([PointState.PENDING, PointState.DONE, PointState.FAILED], np.int8),
        flag_meanings="pending done failed",
    )
    saved, lengths = stack_saved(ledger)
    # A user's own array of this name stays.
    arrays.setdefault(POINT_WARNINGS, over_grid(_warning_counts(ledger), role="warnings"))
    points = {
        "text": Array(("text_index",), np.array(list(ledger.texts), object)),
        "reason": over_grid(ledger.reason),
        "notes": over_grid(ledger.notes),
        "warnings": over_grid(ledger.warnings),
        "retry": over_grid((ledger.state == PointState.RETRY).astype(np.int8)),
    }
    if study.trials:
        points["occurrence"] = Array((ROW,), np.array(study.trials.occurrences))
    described = {"measures": study.measures, "constants": dict(study.constants), "saved": list(saved)}
    if study.series:
        described["series"] = study.series
    # What is kept for pictures alone, such as `p.highest`, has a dot in its name.
    detail = {name: saved.pop(name) for name in list(saved) if "." in name}
    arrays |= saved
    for name in study.attrs.keys() & arrays.keys():
        arrays[name] = replace(arrays[name], attrs={**arrays[name].attrs, **study.attrs[name]})
    return Result(
        kind="sweep",
        spec=study.spec,
        arrays=arrays,
        groups={**study.groups, "sweep_points": points | lengths | counts}
        | ({"track_detail": detail} if detail else {}),
        attrs={"identity": study.identity, "sweep": json.dumps(described)},
        notes=(*study.notes, *missing_notes(missing_counts(ledger), study.size), *common_notes(ledger)),
        status=_status(ledger),
        warnings=common_warnings(ledger),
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


def missing_counts(ledger: Ledger) -> dict[str, int]:
    """For each measure that is NaN at some points that are done, at how many."""
    counts = np.count_nonzero(np.isnan(ledger.measures) & (ledger.state == PointState.DONE), axis=1)
    return {name: count for name, count in zip(ledger.study.measures, counts.tolist(), strict=True) if count}


def missing_notes(counts: Mapping[str, int], points: int) -> list[str]:
    return [
        f"{name} is missing (NaN) at {count} of {points} points; an average of the others may be biased"
        for name, count in counts.items()
    ]


def _distinct_warnings(ledger: Ledger) -> Iterator[tuple[int, int, tuple[ResultWarning, ...]]]:
    """Each set of warnings that points share: the first of those points, their count, and the set."""
    texts = list(ledger.texts)
    warned = np.flatnonzero(ledger.warnings)
    numbers, firsts, counts = np.unique(ledger.warnings[warned], return_index=True, return_counts=True)
    for i in np.argsort(firsts):
        yield int(warned[firsts[i]]), int(counts[i]), warnings_in(texts[numbers[i]])


def _warning_counts(ledger: Ledger) -> np.ndarray:
    """How many warnings each point has."""
    of_text = np.zeros(len(ledger.texts), np.int16)
    for index, _, found in _distinct_warnings(ledger):
        of_text[ledger.warnings[index]] = len(found)
    return of_text[ledger.warnings]


def warned_counts(ledger: Ledger) -> dict[str, int]:
    """For each code of warning, how many points have it."""
    counts: Counter[str] = Counter()
    for _, count, found in _distinct_warnings(ledger):
        counts.update({warning.code: count for warning in found})
    return dict(counts)


def common_warnings(ledger: Ledger) -> tuple[ResultWarning, ...]:
    """One warning for each code: how many points have it, and its text at the first of them."""
    study, counts = ledger.study, warned_counts(ledger)
    texts: dict[str, str] = {}
    for index, _, found in _distinct_warnings(ledger):
        for code, text in found:
            which = "such as " if counts[code] > 1 else ""
            heading = f"{counts[code]} of {study.size} points, {which}{study.point(index).label()}"
            texts.setdefault(code, f"{heading}: {text}")
    return (*study.warnings, *(ResultWarning(code, text) for code, text in texts.items()))


def study_of(result: Result) -> Study:
    """The study that a sweep's result was made for, without its spec."""
    described = json.loads(result.attrs["sweep"])
    dims = result.arrays["point_status"].dims
    axes = {name: tuple(np.asarray(result.arrays[name].values).tolist()) for name in dims}
    repeats = len(axes.pop("repeat", ())) or None
    trials = None
    if occurrences := result.groups["sweep_points"].get("occurrence"):
        trials = trials_in(result.arrays, occurrences)
        del axes[ROW]
    return Study(
        result.attrs["identity"],
        axes,
        tuple(described["measures"]),
        repeats,
        described["constants"],
        series=tuple(described.get("series", ())),
        trials=trials,
    )


def results_in(result: Result, wanted: Iterable[int]) -> Iterator[tuple[int, PointResult]]:
    """The number and the result of each wanted point that is done, or has failed for good."""
    described, points = json.loads(result.attrs["sweep"]), result.groups["sweep_points"]

    def flat(array: Array) -> np.ndarray:
        return np.asarray(array.values).ravel()

    status, texts = flat(result.arrays["point_status"]), flat(points["text"])
    reason, notes, retry = (flat(points[name]) for name in ("reason", "notes", "retry"))
    # A file from before there were warnings lacks them, and text 0 is empty.
    warnings = flat(points["warnings"]) if "warnings" in points else np.zeros_like(notes)
    measures = [
        flat(points[f"{name}_count"] if name in described.get("series", ()) else result.arrays[name])
        for name in described["measures"]
    ]
    done = status == PointState.DONE
    failed_for_good = (status == PointState.FAILED) & (retry == 0)
    for index in wanted:
        lines = texts[notes[index]].splitlines()
        if done[index]:
            values = [float(measure[index]) for measure in measures]
            saved = saved_at(result, described["saved"], index)
            yield index, PointResult(values, saved, lines, warnings=warnings_in(texts[warnings[index]]))
        elif failed_for_good[index]:
            yield index, PointResult(notes=lines, failure=texts[reason[index]])
