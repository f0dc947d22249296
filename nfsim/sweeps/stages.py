"""The finished stages of one long point, such as the runs of a bisection, so that it can go on."""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nfsim.store import WriteRefused
from nfsim.sweeps.known_points import KnownPoints
from nfsim.sweeps.study import PointResult, SweepPoint


class Stages:
    """Whichever process computes the point journals them in `folder`. Close it when the point is done.

    `identity` is a digest of all that decides the point. A disk that refuses a stage does not stop the point.
    """

    def __init__(self, folder: Path, identity: str) -> None:
        self._folder, self._identity = folder, identity
        self._known: KnownPoints | None = None

    def kept(self, name: str, compute: Callable[[], Any]) -> Any:
        """`compute()`, or what it gave under this name before. The value is anything that JSON holds."""
        if self._known is None:
            self._known = KnownPoints(self._folder, self._identity, _holds_json)
        stage = SweepPoint({"stage": name}, 0)
        if (result := self._known.get(stage)) is None:
            result = PointResult(record=as_record(compute()))
            with contextlib.suppress(WriteRefused):
                self._known.add(stage, result)
        return json.loads(result.record)

    def close(self) -> None:
        if self._known:
            self._known.seal()


def as_record(value: Any) -> str:
    """JSON, in which NumPy's numbers are Python's. Floats come back to the bit, NaN and infinity too."""

    def plain(item: Any) -> Any:
        if not hasattr(item, "tolist"):
            raise TypeError(f"a journal cannot hold a {type(item).__name__}")
        return item.tolist()

    return json.dumps(value, default=plain, separators=(",", ":"))


def _holds_json(result: PointResult) -> bool:
    try:
        json.loads(result.record)
    except (ValueError, RecursionError):
        return False
    return True
