"""The exceptions that nfsim raises on purpose. The commands turn them into exit statuses."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Place:
    """Where in a spec something was written."""

    file: str = ""
    line: int | None = None
    key: str = ""
    #: The text of the line, for messages that show it mended.
    source: str = field(default="", compare=False, repr=False)

    def __str__(self) -> str:
        position = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (position, self.key) if part)


class NfsimError(Exception):
    """Any failure with a cause that can be told to the user."""


class UsageError(NfsimError):
    """A request that cannot be met as it stands (exit status 2)."""


class SpecError(UsageError):
    """A fault in a spec, or a model outside an analysis's class (exit status 2)."""

    def __init__(self, cause: str, place: Place | None = None) -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place or Place()

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if str(self.place) else self.cause


class ComputationError(NfsimError):
    """The computation blew up or did not converge (exit status 1)."""
