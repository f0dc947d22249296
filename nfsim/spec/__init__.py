"""YAML text to a checked spec. Expressions are parsed, but no name in them is looked up: `model` does that.

1. `loading.py` finds the file and those that it `extends`, and `document.py` reads each into nodes that
   know their lines.
2. `language.py` declares every key, with one of the types in `value_types.py`. The types check and merge
   the files, and then the settings of `--set` (`settings.py`, `dotted_paths.py`).
   `names.py` checks the names that users choose.
3. `building.py` makes the `Spec` of `sections.py`. On the way, `typography.py` and `parser.py` turn each
   formula into a tree of `tree.py`, and `data/` reads the files of measured values.
   `meshes.py` reads and checks those of a surface.

`writing.py` turns a spec back into YAML, and `limits.py` bounds what is read. An error shows the line as it
should be typed, through `formula_repairs.py`, `yaml_repairs.py` and `messages.py`.
"""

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
