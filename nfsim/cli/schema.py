"""`nfsim schema`: the spec language, for editors."""

import json
import sys

EXAMPLE = "nfsim schema > nfsim.schema.json"


def command() -> None:
    """Print the JSON Schema with which editors complete and check a spec."""
    sys.stdout.write(schema_text())


def schema_text() -> str:
    from nfsim.spec import json_schema

    return json.dumps(json_schema(), indent=2) + "\n"
