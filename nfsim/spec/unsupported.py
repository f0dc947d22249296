"""The kinds of equation that nfsim does not solve, and the words by which a spec shows that it wants one."""

RESETS = (
    "resets and events that the state triggers are not supported; "
    "an `impulse` kicks a variable at given times, and `time.stop_when` ends a run"
)
COMPLEX = "complex numbers are not supported; write the real and imaginary parts as two variables"
NEUTRAL = "neutral equations, which hold a delayed rate of change, are not supported"
ALGEBRAIC = (
    "algebraic equations are not supported; solve for the variable and put it under `define`, "
    "or let it relax quickly, as in v': (...) / epsilon"
)

#: By a key in lower case, without a plural's s.
_KEYS = (
    dict.fromkeys(("reset", "event", "on_event", "spike", "threshold", "refractory", "jump", "when"), RESETS)
    | dict.fromkeys(("callback", "trigger", "on_spike"), RESETS)
    | dict.fromkeys(("constraint", "algebraic", "algebraic_equation", "dae", "mass_matrix"), ALGEBRAIC)
    | dict.fromkeys(("complex", "dtype"), COMPLEX)
    | {"neutral": NEUTRAL}
)
#: How the imaginary unit is written, and in lower case the functions of complex numbers.
IMAGINARY_UNITS = ("i", "j", "I", "J", "im")
COMPLEX_FUNCTIONS = ("conj", "conjugate", "real", "imag", "re", "im", "arg", "angle", "complex", "cis")


def asked_by_key(key: str) -> str | None:
    """What to say of a key that asks for one of these kinds, or None for any other key."""
    return _KEYS.get(key.lower().removesuffix("s"))
