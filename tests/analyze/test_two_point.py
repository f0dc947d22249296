"""Spectra and bifurcations of fields with two-point kernels."""

import warnings

import numpy as np
import pytest

import nfsim

pytestmark = pytest.mark.slow


def test_the_classic_eigenvalue_converges_at_second_order():
    specs = [nfsim.load("classics/two-point", **{"domain.x.points": points}) for points in (21, 81)]
    coarse, fine = (float(nfsim.analyze.spectrum(spec).growth[0]) - 0.3657424442 for spec in specs)
    assert abs(fine) < 1e-4 and coarse / fine == pytest.approx(16, rel=0.05)


def test_a_delayed_convolution_has_one_spectrum_however_it_is_typed():
    def roots(weight):
        spec = {
            "domain": {"x": {"range": ["-pi", "pi"], "points": 32}},
            "kernels": {"w": {"weight": weight, "delay": "1 + abs(x)"}},
            "equations": {"u'": "-u + conv(w, tanh(u))"},
            "time": {"end": 5, "dt": 0.05},
        }
        rows = nfsim.analyze.spectrum(spec)
        return rows.growth.values + 1j * rows.frequency.values

    plain, typed = roots("-3 * exp(-abs(x))"), roots("-3 * exp(-abs(wrap(x_to - x_from, 2 * pi)))")
    assert np.abs(np.subtract.outer(plain[:3], typed)).min(axis=1) == pytest.approx(0, abs=1e-8)


def test_a_list_that_unstable_roots_fill_has_them_all():
    """Each mode k has the roots of s + 1 = -3 ∫ exp(cos z - s (1 + |z|)) cos(k z) dz, as dispersion finds."""

    def roots(weight):
        spec = {
            "domain": {"x": {"range": ["-pi", "pi"], "points": 8}},
            "kernels": {"w": {"weight": weight, "delay": "1 + abs(x)"}},
            "equations": {"u'": "-u + conv(w, tanh(u))"},
            "time": {"end": 5, "dt": 0.05},
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nfsim.NfsimWarning)
            rows = nfsim.analyze.spectrum(spec, count=2)
        return rows.growth.values + 1j * rows.frequency.values

    plain, typed = roots("-3 * exp(cos(x))"), roots("-3 * exp(cos(x_to - x_from))")
    gaps = np.abs(np.subtract.outer(plain, typed))
    assert len(plain) > 2 and max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-6
