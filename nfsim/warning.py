"""A note informs. A warning says that a printed number may be wrong, why, and what to change."""

from typing import NamedTuple


class ResultWarning(NamedTuple):
    """One warning, as a result keeps it."""

    #: Lower-case words joined by hyphens. It never changes, and docs/warnings.md lists each.
    code: str
    text: str


class NfsimWarning(UserWarning):
    """How Python issues a result's warning."""

    def __init__(self, code: str, text: str = "") -> None:
        super().__init__(code, text)
        self.code, self.text = code, text

    def __str__(self) -> str:
        return f"{self.text} [{self.code}]"
