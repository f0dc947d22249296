import math
import operator
import pickle
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nfsim.errors import Place, SpecError
from nfsim.spec import parse
from nfsim.spec.tree import Call, Name, Number, Operation

MEANINGS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, "==": operator.eq, "!=": operator.ne},
    **{"neg": operator.neg, "not": operator.not_, "and": lambda a, b: a and b, "or": lambda a, b: a or b},
    **{"mod": operator.mod, "floor": math.floor, "max": max},
}
NAMES = {"a": 1.5, "b": 0.7, "c": 2.3}


def value(tree):
    if isinstance(tree, Number):
        return tree.value
    if isinstance(tree, Name):
        return NAMES[tree.name]
    return MEANINGS[tree.name if isinstance(tree, Call) else tree.operator](*map(value, tree.args))


def grown(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "**", "%", "<", "<=", ">", "==", "!=", "and", "or"])
    return st.one_of(
        st.builds("{} {} {}".format, inner, signs, inner),
        st.builds(str.format, st.sampled_from(["-{}", "+{}", "({})", "not {}", "max({}, b)"]), inner),
    )


@settings(max_examples=500)
@given(st.recursive(st.sampled_from(["a", "b", "c", "2.", ".5", "3e-1"]), grown, max_leaves=7))
@example("-2. ** 2.")
@example("a ** -b ** c")
@example("a < c > b")
@example("not a > c and b > c")
@example("c // b")
def test_grammar_and_precedence_are_those_of_python(text):
    try:
        code = compile(text, "", "eval")
    except SyntaxError:
        with pytest.raises(SpecError):
            parse(text)
        return
    tree = parse(text).tree
    assert parse(text.replace("**", "^")).tree == tree
    try:
        ours, theirs = value(tree), eval(code, dict(NAMES))
    except (ArithmeticError, TypeError):
        return
    assert ours == theirs


def test_trees():
    assert parse("064").tree == Number(64)
    assert parse("1e-3").tree == Number(0.001)
    assert parse("lambda * V'").tree == Operation("*", (Name("lambda"), Name("V'")))
    assert parse("randn()").tree == Call("randn", ())
    assert parse("-pi").tree == Operation("neg", (Name("pi"),))
    assert parse("a < b <= c").tree == parse("a < b and b <= c").tree


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("−u\u00a0+\u202f2×a – b", "-u + 2*a - b"),
        ("γ·V′ + V’ + V″", "γ*V' + V' + V''"),
        ("x² + 10⁻³ ÷ y", "x^2 + 10^-3 / y"),
        ("“2 ∗ π”", "2 * pi"),
        ("𝑢₁ + µ + ϕ + ﬂux", "u1 + μ + φ + flux"),
        ("0 ≤ x ≤ ∞", "0 <= x <= inf"),
        ("1e−3 * the\u00adta\u200b", "1e-3 * theta"),
    ],
)
def test_pasted_formulas(pasted, typed):
    assert parse(pasted) == parse(typed)


@pytest.mark.parametrize(
    ("text", "mended"),
    [
        ("2x + 1e3", "2 * x + 1e3"),
        ("0,5 * max(1,2)", "0.5 * max(1,2)"),
        ("2(a + 1)(b - 1)", "2 * (a + 1) * (b - 1)"),
        ("e^{-|x|}", "exp(-abs(x))"),
        ("np.exp(x);", "exp(x)"),
        ("a > 0 && b > 0", "a > 0 and b > 0"),
        ("A sin x", "A * sin(x)"),
        ("e^(-b|x|) (b sin|x| + 2|x|)", "exp(-b * abs(x)) * (b * sin(abs(x)) + 2 * abs(x))"),
    ],
)
def test_repairs(text, mended):
    with pytest.raises(SpecError) as error:
        parse(text, Place("m.yaml", 3, "key"))
    assert str(error.value).startswith("m.yaml:3: key: ")
    assert str(error.value).endswith(f"type it as:\n  {mended}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not Python"),
        ('open("file")', "not Python"),
        ("u.__class__", "not Python"),
        ("a if b else c", "where("),
        ("u[0]", "indices"),
        ("(u", "never closed"),
        ("u +", "missing"),
        ("", "empty"),
        ("1e999", "too large"),
        ("1½", "½"),
        ("eˣ + $", "$"),
        ("(" * 5000 + "1" + ")" * 5000, "limit of 100"),
        ("-" * 5000 + "u", "limit of 100"),
        ("9^" * 5000 + "9", "limit of 100"),
        ("u*" * 5000 + "u", "limit of 100"),
        ("u+" * 100_000 + "u", "limit of 100"),
        ("0 < (" * 20 + "u" + ") < 1" * 20, "limit of 10000"),
    ],
    ids=lambda text: text[:12],
)
def test_refusals(text, cause):
    with pytest.raises(SpecError, match=re.escape(cause)):
        parse(text)


def test_a_long_sum_is_not_deep():
    expression = parse("".join(f"{'+-'[n % 3 == 0]}{n}" for n in range(1, 2001)))
    assert value(expression.tree) == sum(-n if n % 3 == 0 else n for n in range(1, 2001))
    assert pickle.loads(pickle.dumps(expression)) == expression


@settings(max_examples=500)
@given(st.text() | st.text("ab1e.,'\"()[]{}|+-*/^<=! ²′−π√½"))
def test_any_text_parses_to_a_fixed_point_or_is_refused(text):
    try:
        expression = parse(text)
    except SpecError as error:
        assert all(c.isprintable() or c == "\n" for c in str(error))
    else:
        assert parse(expression.text) == expression


@pytest.mark.parametrize(
    ("text", "below", "beside"),
    [
        ("exp(-x^2/2sigma^2)", "exp(-x^2/(2 * sigma^2))", "exp(-x^2/2 * sigma^2)"),
        ("1/2e-3x", "1/(2e-3 * x)", "1/2e-3 * x"),
        ("1/2s^(1+(a*(2)))", "1/(2 * s^(1+(a*(2))))", "1/2 * s^(1+(a*(2)))"),
        ("1/2pi + 3x", "1/(2 * pi) + 3 * x", "1/2 * pi + 3 * x"),
        ("1/2 e^(-|x|)", "1/(2 * exp(-abs(x)))", "1/2 * exp(-abs(x))"),
    ],
)
def test_a_product_after_a_slash_is_shown_in_both_readings(text, below, beside):
    with pytest.raises(SpecError) as error:
        parse(text)
    assert [line.strip() for line in str(error.value).splitlines()[1::2]] == [below, beside]


def test_two_divisors_are_read_apart():
    with pytest.raises(SpecError, match=r"1/2 \* exp\(-abs\(x\)/\(2 \* s\)\)"):
        parse("1/2 exp(-abs(x)/2s)")
