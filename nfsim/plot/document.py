"""YAML as pictures read it: scalars are text, so `10:50` stays a range and `no` a name."""

from typing import Any

import yaml

from nfsim.errors import Place, SpecError

MAX_NODES = 1_000_000
_WORDS = {"true": True, "false": False, "null": None, "": None}


def read_document(text: str | bytes, name: str) -> tuple[Any, dict[str, int]]:
    """The tree, and the line of each dotted key, with a list's items counted from 1."""
    lines: dict[str, int] = {}
    count = 0

    def convert(node: yaml.Node, path: str) -> Any:
        nonlocal count
        count += 1
        if count > MAX_NODES:
            raise SpecError(
                f"with its aliases expanded it is past the limit of {MAX_NODES:,} entries", Place(name)
            )
        lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _WORDS.get(node.value, node.value)
        prefix = f"{path}." if path else ""
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, f"{prefix}{index}") for index, item in enumerate(node.value, 1)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            place = Place(name, key.start_mark.line + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise SpecError("a key must be a name: quote text that holds braces or brackets", place)
            if key.value in own:
                raise SpecError(f"the key {key.value!r} is given twice", place)
            if key.value == "<<" and isinstance(item, yaml.MappingNode):
                merged |= convert(item, path)
            else:
                lines[prefix + key.value] = key.start_mark.line + 1
                own[key.value] = convert(item, prefix + key.value)
        return merged | own

    try:
        root = yaml.compose(text, yaml.BaseLoader)
        return None if root is None else convert(root, ""), lines
    except RecursionError:
        raise SpecError("it is nested too deeply", Place(name)) from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        advice = "indent with spaces" if r"'\t'" in str(error.problem) else "put a label in 'single quotes'"
        raise SpecError(f"{error.problem}; {advice}", Place(name, line)) from None
    except yaml.YAMLError:
        raise SpecError("it is not YAML text", Place(name)) from None
