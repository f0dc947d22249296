"""Guesses at what was meant by a line that YAML rejects. They are shown to the user, and never used."""

import math
import re
from itertools import islice
from typing import NamedTuple

import yaml

from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.messages import indentation, retype
from nfsim.text import clipped

#: libyaml's parser where there is one. Neither makes anything but text of a scalar.
LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
TOO_DEEP = f"mappings and lists nest deeper than the limit of {limits.SPEC_DEPTH} levels"

#: Each repair is tried by parsing the file again, so a fault beyond these bounds gets none.
_LAST_LINE = 1000
_MOST_CHARACTERS = 50_000
_MOST_EVENTS = 5000


class _Repair(NamedTuple):
    #: The line's index, from 0.
    at: int
    cause: str
    mended: str


def explain(error: yaml.YAMLError, lines: list[str], file: str) -> SpecError:
    """The error to show for `lines`, with the first small repair that takes YAML past the fault, if any."""
    at = min(_line(error, "problem_mark"), len(lines) - 1)
    if at < _LAST_LINE and sum(map(len, lines)) < _MOST_CHARACTERS:
        for repair in _repairs(error, lines, at):
            repaired = [*lines[: repair.at], repair.mended, *lines[repair.at + 1 :]]
            if _failing_line(repaired) > at + 1:
                return SpecError(repair.cause + retype(repair.mended), Place(file, repair.at + 1))
    problem = getattr(error, "problem", None) or "cannot be read"
    if "nesting depth" in problem:
        problem = TOO_DEEP
    if "mapping values" in problem:
        problem = "a second ': ' on the line; an expression is not Python, and text needs quotes"
    return SpecError(f"not valid YAML ({problem}) at {clipped(lines[at].strip())!r}", Place(file, at + 1))


def _line(error: yaml.YAMLError, mark: str) -> int:
    return int(getattr(getattr(error, mark, None), "line", 0))


def _failing_line(lines: list[str]) -> float:
    """The index of the line at which YAML fails, or infinity."""
    try:
        for _ in islice(yaml.parse("\n".join(lines).replace("\t", " "), LOADER), _MOST_EVENTS):
            pass
    except yaml.YAMLError as error:
        return _line(error, "problem_mark")
    return math.inf


def _repairs(error: yaml.YAMLError, lines: list[str], at: int) -> list[_Repair]:
    """What to try, in order: on line `at`, on the line where its construct began, and on the one before."""
    began = min(_line(error, "context_mark") or at, at)
    before = next((n for n in range(at - 1, -1, -1) if lines[n].strip()), at)
    suspects = [n for n in dict.fromkeys((at, began, before)) if len(lines[n]) <= limits.REPAIRED_LENGTH]
    repairs = [_Repair(n, cause, mended) for n in suspects for cause, mended in _guesses(lines[n]).items()]
    repairs = [repair for repair in repairs if repair.mended and repair.mended != lines[repair.at]]
    repairs.append(
        _Repair(at, "this line is indented wrongly", indentation(lines[before]) + lines[at].lstrip())
    )
    # Quotes make almost any line parse, so they are the last resort.
    for n in suspects:
        if (quoted := _quoted(lines[n])) != lines[n]:
            repairs.append(_Repair(n, "this text needs quotes", quoted))
    return repairs


def _guesses(line: str) -> dict[str, str]:
    """For each common fault, the line without it. That is the line itself if it has no such fault."""
    return {
        "YAML takes a minus with a space after it for a list": re.sub(r"([:,\[] *)- +", r"\1-", line),
        "a key is followed by a colon, not by '='": re.sub(r"^([^:=#]*[^:=# ]) *= *", r"\1: ", line),
        "a colon needs a space after it": re.sub(r"(?<=[\w')]):(?=\S)", ": ", line, count=1),
        "a key is followed by a colon": re.sub(r"^( *\w+) *$", r"\1:", line),
        "a comma is missing": _with_commas(line),
        "a bracket is never closed": _with_closed_brackets(line),
        "YAML takes brackets for a list": _with_round_brackets(line),
        "YAML takes a '|' for the start of a block of text": re.sub(r"\|([^|]+)\|", r"abs(\1)", line),
    }


def _with_commas(line: str) -> str:
    return re.sub(r"(?<=[\w)\]}]) +(?=[^\W\d]\w*'*: )", ", ", line) if "{" in line else line


def _with_closed_brackets(line: str) -> str:
    code = line.partition(" #")[0].rstrip()
    return code + "]" * (code.count("[") - code.count("]")) + "}" * (code.count("{") - code.count("}"))


def _with_round_brackets(line: str) -> str:
    return line.replace("[", "(").replace("]", ")") if re.search(r": \[[^,]*\] *[-+*/^]", line) else line


def _quoted(line: str) -> str:
    key, colon, value = line.partition(": ")
    if not colon or not re.search(r"(?i)description|extends|file|start|title|label", key) or "{" in value[:1]:
        return line
    return key + ": '" + value.strip().replace("'", "''") + "'"


def quoted_call(line: str, start: int) -> str | None:
    """A line within braces or brackets, with quotes round the expression that begins at column `start`."""
    depth = 0
    for end in range(start, min(len(line), limits.REPAIRED_LENGTH) + 1):
        rest = line[end : end + 2]
        if depth == 0 and (not rest or rest[0] in ",]}" or rest in (": ", " #")):
            return f'{line[:start]}"{line[start:end].rstrip()}"{line[end:]}'
        if rest.startswith("("):
            depth += 1
        elif rest.startswith(")"):
            depth -= 1
    return None
