"""What an analysis found at a point, as a journal holds it: JSON and arrays of doubles, never a pickle."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from nfsim.analyze.shared.analysis import Findings
from nfsim.errors import ComputationError, NfsimError, Place, SpecError, UsageError
from nfsim.store import Array
from nfsim.sweeps import PointResult
from nfsim.sweeps.stages import as_record
from nfsim.theory.continuation import Profile

#: The fields of `Findings` that JSON holds as they are, and those that are lists of states.
_PLAIN = ("rows", "tables", "attrs", "complete", "verified")
_PROFILES = ("profiles", "branch_profiles")


def recorded(outcome: Findings | NfsimError) -> PointResult:
    if isinstance(outcome, NfsimError):
        return recorded_error(outcome)
    arrays: dict[str, Array] = {}

    def labels(named: Mapping[str, np.ndarray]) -> dict[str, str]:
        """Puts the values among `arrays`, and says under which label each is."""
        found = {}
        for name, values in named.items():
            found[name] = str(len(arrays))
            arrays[found[name]] = Array(tuple(map(str, range(np.ndim(values)))), np.asarray(values, float))
        return found

    fields = {name: getattr(outcome, name) for name in _PLAIN}
    for name in _PROFILES:
        fields[name] = [profile and list(map(labels, profile)) for profile in getattr(outcome, name)]
    return PointResult((), arrays, list(outcome.notes), warnings=outcome.warnings, record=as_record(fields))


def outcome_in(result: PointResult) -> Findings | NfsimError:
    """The inverse of `recorded`."""
    if result.failure:
        return error_in(result)
    fields = json.loads(result.record)

    def profile(labels: Sequence[Mapping[str, str]]) -> Profile:
        coordinates, state = ({k: result.arrays[v].values for k, v in part.items()} for part in labels)
        return coordinates, state

    return Findings(
        rows=[{**row} for row in fields["rows"]],
        tables={name: [{**row} for row in rows] for name, rows in fields["tables"].items()},
        attrs={**fields["attrs"]},
        complete=fields["complete"],
        verified=fields["verified"],
        profiles=[labels and profile(labels) for labels in fields["profiles"]],
        branch_profiles=[labels and profile(labels) for labels in fields["branch_profiles"]],
        notes=result.notes,
        warnings=result.warnings,
    )


def recorded_error(error: NfsimError) -> PointResult:
    """A computation that failed would fail again. Any other error may have gone by the next command."""
    record: dict[str, Any] = {"usage": isinstance(error, UsageError)}
    if isinstance(error, SpecError):
        record |= {"cause": error.cause, "place": astuple(error.place)}
    retry = not isinstance(error, ComputationError)
    return PointResult(failure=str(error) or type(error).__name__, retry=retry, record=as_record(record))


def error_in(result: PointResult) -> NfsimError:
    """The inverse of `recorded_error`. A point that killed its workers has no record."""
    record = json.loads(result.record or "{}")
    if "cause" in record:
        return SpecError(record["cause"], Place(*record["place"]))
    return UsageError(result.failure) if record.get("usage") else ComputationError(result.failure)
