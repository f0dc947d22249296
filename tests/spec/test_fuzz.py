"""Whatever is typed gives a spec and a model, or a SpecError."""

import contextlib
import os
import re

from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.spec import dump, from_text, load, override
from nfsim.spec.dotted_paths import formulas

#: Set NFSIM_FUZZ to a larger number for a longer search.
fuzz = settings(max_examples=int(os.environ.get("NFSIM_FUZZ", 400)))
NAMES = ["delay", "wagon-wheel", "pulse", "spread-front", "wandering-bump", "delayed-waves", "barber-pole"]
SPECS = {name: load(name) for name in NAMES}
TEXTS = {name: dump(spec) for name, spec in SPECS.items()}

pieces = st.text(max_size=3) | st.sampled_from(
    [
        *"{}[](),:-#&*!|>'\"%@`?=\n\t\\ ",
        *(": ", "- ", "? ", "\n  ", "\n---\n", "&a ", "*a", "<<: ", "null", "true", "{}", "[]", '""', "0,5"),
    ]
)
extremes = st.sampled_from(
    ["0", "-1", "0.5", "2", "1e308", "-1e308", "1e-320", "inf", "-inf", "0/0", "9^9^9^9"]
)
FUNCTIONS = """H exp log sqrt mod max where wrap besselk conv delay integral mean grad laplacian random
centroid front peak at slope final value first_time f"""


def expressions(spec):
    names = [*spec.params, *spec.domain, *spec.equations, *spec.kernels, *spec.inputs, *spec.define]
    names += [*spec.track, *spec.measure, *(name + "'" for name in spec.equations), "t", "t_on"]
    return st.recursive(
        st.sampled_from(names) | extremes,
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<", "and"]), inner)
            | st.builds(
                "{}({})".format,
                st.sampled_from(FUNCTIONS.split()),
                st.lists(inner, max_size=3).map(", ".join),
            )
        ),
        max_leaves=5,
    )


EXPRESSIONS = {name: expressions(spec) for name, spec in SPECS.items()}
WORDS = sorted({word for text in TEXTS.values() for word in re.findall(r"([\w']+):", text)})
keys = st.sampled_from(
    [*WORDS, "plot", "analyze", "speeds", "start", "file", "grid", "values", "seed", "save"]
)
values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | pieces | keys,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys | pieces, inner, max_size=3),
    max_leaves=5,
)


def check(read):
    try:
        spec = read()
    except SpecError as error:
        assert all(c.isprintable() or c == "\n" for c in str(error))
        return
    assert from_text(dump(spec), "copy").tree == spec.tree
    with contextlib.suppress(SpecError):
        build(spec)


@fuzz
@given(
    st.sampled_from(NAMES), st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 9), pieces), max_size=3)
)
def test_damaged_text(name, edits):
    text = TEXTS[name]
    for at, length, piece in edits:
        text = text[: at % len(text)] + piece + text[at % len(text) + length :]
    check(lambda: from_text(text, name))


@fuzz
@given(st.lists(pieces | keys).map("".join))
def test_any_text(text):
    check(lambda: from_text(text, "noise"))


@fuzz
@given(st.sampled_from(NAMES), st.data())
def test_any_setting(name, data):
    known = st.sampled_from(sorted(SPECS[name].places))
    paths = known | st.builds("{}.{}".format, known, keys) | st.lists(keys | pieces, max_size=4).map(".".join)
    changes = data.draw(st.dictionaries(paths, values, min_size=1, max_size=2))
    check(lambda: override(SPECS[name], changes))


@fuzz
@given(st.sampled_from(NAMES), st.data())
def test_any_expression_anywhere(name, data):
    paths = st.sampled_from([key for key, _ in formulas(SPECS[name].tree)])
    expression = EXPRESSIONS[name]
    changes = data.draw(st.dictionaries(paths, expression | st.tuples(expression, extremes), max_size=2))
    check(lambda: override(SPECS[name], changes))
