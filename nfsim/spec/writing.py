"""A spec back to YAML."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from nfsim.spec.document import YAML_WORDS
from nfsim.spec.language import SPEC
from nfsim.spec.sections import Spec


def dump(spec: Spec) -> str:
    """The resolved YAML, with `extends` merged and settings applied. Reading it gives the same spec."""
    ordered = {key: spec.tree[key] for key in SPEC.fields if key in spec.tree}
    events = [yaml.StreamStartEvent(), yaml.DocumentStartEvent(), *_events(ordered)]
    events += [yaml.DocumentEndEvent(), yaml.StreamEndEvent()]
    # The emitter in Python, not libyaml's: the text must not depend on how PyYAML was built.
    text: str = yaml.emit(events, Dumper=yaml.SafeDumper, allow_unicode=True, width=10**9)
    return text


def _events(value: Any) -> Iterator[yaml.Event]:
    if isinstance(value, Mapping):
        yield yaml.MappingStartEvent(None, None, True, flow_style=False)
        for key, item in value.items():
            yield from _events(key)
            yield from _events(item)
        yield yaml.MappingEndEvent()
    elif isinstance(value, list):
        yield yaml.SequenceStartEvent(None, None, True, flow_style=True)
        for item in value:
            yield from _events(item)
        yield yaml.SequenceEndEvent()
    elif isinstance(value, str):
        # Whether `document.py` would read it back as this text without quotes.
        bare = value not in (*YAML_WORDS, "", "<<") and value.count("(") <= value.count(")")
        yield yaml.ScalarEvent(None, None, (bare, True), value, style='"' if "\n" in value else None)
    else:
        word = "null" if value is None else str(value).lower()
        yield yaml.ScalarEvent(None, None, (True, False), word)
