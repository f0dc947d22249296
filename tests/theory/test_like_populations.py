"""Nine like populations, coupled all to all, have eigenvalues that no mirror splits: each comes 8 times."""

import numpy as np
import pytest
from scipy.optimize import brentq

import nfsim
from nfsim.numerics import arnoldi
from nfsim.theory.patterns.eigen import Eigenproblem

COUNT, POINTS = 9, 24
X = np.linspace(-np.pi, np.pi, POINTS, endpoint=False)
TOTAL = " + ".join(f"tanh(u{j})" for j in range(COUNT))
SPEC = {
    "params": {"g": 0.3},
    "domain": {"x": {"range": ["-pi", "pi"], "points": POINTS}},
    "kernels": {"w": "exp(2 * cos(x) - 2)"},
    "inputs": {"I": "0.5 * cos(x) + 0.2 * sin(2 * x + 1)"},
    "equations": {
        f"u{i}'": f"-u{i} + g * conv(w, 1.3 * tanh(u{i}) - 0.3 * ({TOTAL})) + I" for i in range(COUNT)
    },
    "initial": {f"u{i}": 0 for i in range(COUNT)},
    "time": {"end": 1},
}


def growths(g):
    """Of the modes in which the populations differ, by falling size, from one population's dense matrix."""
    weights = g * np.exp(2 * np.cos(X[:, None] - X) - 2) * 2 * np.pi / POINTS
    u = np.zeros(POINTS)
    for _ in range(300):
        u += 0.3 * (
            -u + (1.3 - 0.3 * COUNT) * weights @ np.tanh(u) + 0.5 * np.cos(X) + 0.2 * np.sin(2 * X + 1)
        )
    return np.sort(np.linalg.eigvals(1.3 * weights / np.cosh(u) ** 2).real)[::-1] - 1


@pytest.mark.slow
@pytest.mark.parametrize("most_unbroken", [5000, 0], ids=["one Krylov space", "ARPACK"])
def test_every_copy_is_counted_all_along_a_branch(monkeypatch, most_unbroken):
    counts, eigenvalues = set(), Eigenproblem.eigenvalues

    def counted(problem, wanted=1):
        values = eigenvalues(problem, wanted)
        counts.add(int(np.sum(values.real > 1e-6)))
        return values

    monkeypatch.setattr(Eigenproblem, "eigenvalues", counted)
    monkeypatch.setattr(arnoldi, "_MOST_UNBROKEN", most_unbroken)
    exact = brentq(lambda g: growths(g)[0], 0.3, 0.7)
    vary = {"g": (exact - 0.02, exact + 0.05)}
    spec = nfsim.load(SPEC, g=exact - 0.02)
    found = nfsim.analyze.bifurcations(spec, of="steady", vary=vary, nearest=True, depth=0, step=0.25)
    assert found["params.g"].values == pytest.approx([exact], abs=1e-8)
    assert counts == {0, 8}
