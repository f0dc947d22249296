"""The examples and the keys in docs/spec.md are those of the reader."""

import re
from pathlib import Path

import pytest

from nfsim.model import build
from nfsim.spec import json_schema, load
from nfsim.spec.document import from_yaml
from nfsim.spec.language import SPEC

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "spec.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("text", EXAMPLES, ids=lambda text: text.partition(":")[0])
def test_examples(text, tmp_path):
    if text.startswith(("description", "extends")):
        (tmp_path / "example.yaml").write_text(text)
        assert build(load(tmp_path / "example.yaml")).measures.keys() == {"speed"}
    else:
        tree = SPEC.tidy(from_yaml(text, "example"), "", {})
        assert SPEC.read({"equations": {}, "time": {"end": "1"}} | tree, "", {}).keys() >= tree.keys()


def keys(schema):
    for key, inner in schema.get("properties", {}).items():
        yield key
        yield from keys(inner) if key != "analyze" else ()
    for inner in (*schema.get("anyOf", ()), schema.get("additionalProperties")):
        yield from keys(inner) if inner else ()


def test_every_key_is_documented():
    pages = MANUAL + "".join((DOCS / page).read_text(encoding="utf-8") for page in ("data.md", "surfaces.md"))
    assert not [key for key in keys(json_schema()) if not re.search(rf"\b{key}[`:]", pages)]
