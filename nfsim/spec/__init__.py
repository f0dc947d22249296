"""YAML text to a validated spec: `extends`, settings, expressions as trees, and errors with their lines."""

from nfsim.spec.language import json_schema
from nfsim.spec.loading import bundled, from_text, load
from nfsim.spec.parser import parse
from nfsim.spec.sections import Samples, Spec
from nfsim.spec.settings import override, parse_setting
from nfsim.spec.tree import Expression
from nfsim.spec.writing import dump

__all__ = [
    "Expression",
    "Samples",
    "Spec",
    "bundled",
    "dump",
    "from_text",
    "json_schema",
    "load",
    "override",
    "parse",
    "parse_setting",
]
