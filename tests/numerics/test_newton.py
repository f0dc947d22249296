import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import gmres
from nfsim.numerics.newton import Step, Verdict, backtrack, capped, newton


def small_step(iterate, step, moved):
    return Verdict(np.abs(step.change).max(axis=-1) < 1e-12)


def cube_root_step(iterate):
    return Step(-(iterate.x**3 - 1) / (3 * iterate.x**2))


def arctan_step(iterate):
    return Step(-np.arctan(iterate.x) * (1 + iterate.x**2))


def test_the_error_is_squared_by_each_step():
    errors = []

    def test(iterate, step, moved):
        errors.append(moved[0] - 1)
        return small_step(iterate, step, moved)

    assert newton(np.array([1.01]), cube_root_step, test, most_iterations=9).root() == pytest.approx([1])
    assert errors[1] == pytest.approx(errors[0] ** 2, rel=1e-3)


@settings(max_examples=30, deadline=None)
@given(st.lists(st.complex_numbers(min_magnitude=0.1, max_magnitude=5), min_size=1, max_size=6))
def test_each_row_of_a_stack_ends_as_it_would_alone(points):
    starts = np.array(points)[:, None]
    with np.errstate(all="ignore"):
        together = newton(starts, cube_root_step, small_step, most_iterations=9)
        alone = [newton(start, cube_root_step, small_step, most_iterations=9) for start in starts]
    assert together.converged.tolist() == [one.converged[0] for one in alone]
    assert together.iterations.tolist() == [one.iterations[0] for one in alone]
    quickest = sorted((one for one in alone if one.converged[0]), key=lambda one: one.iterations[0])
    assert together.roots()[:, 0] == pytest.approx([one.root()[0] for one in quickest])
    assert together.roots() ** 3 == pytest.approx(1)


def test_a_start_that_fails_or_is_not_finite_ends_and_the_others_go_on():
    def test(iterate, step, moved):
        return Verdict(small_step(iterate, step, moved).converged, failed=iterate.rows == 2)

    with np.errstate(all="ignore"):
        outcome = newton(np.array([[0.0], [2.0], [2.0]]), cube_root_step, test, most_iterations=20)
    assert outcome.converged.tolist() == [False, True, False]
    assert outcome.iterations[[0, 2]].tolist() == [1, 1]


def test_an_empty_stack_has_no_roots():
    assert newton(np.empty((0, 2)), cube_root_step, small_step, most_iterations=5).roots().shape == (0, 2)


def searched(iterate, step):
    return backtrack(iterate.x, step.change, lambda trial, _: (abs(trial) <= abs(iterate.x)).all(axis=-1))


def trusted(iterate, step):
    return iterate.x + capped(step.change, 1.0)


@pytest.mark.parametrize("damp", [searched, trusted])
@pytest.mark.parametrize("start", [[3.0], [[3.0], [-5.0]]])
def test_damping_reaches_a_root_that_full_steps_leap_over(damp, start):
    with pytest.raises(ComputationError, match="did not converge"):
        newton(np.array(start), arctan_step, small_step, most_iterations=6).root()
    outcome = newton(np.array(start), arctan_step, small_step, damp=damp, most_iterations=20)
    assert outcome.converged.all()
    assert outcome.x == pytest.approx(0, abs=1e-12)


def test_a_fixed_point_of_a_map_with_no_jacobian():
    """Newton-GMRES by forward differences, as in shooting. Each component is the root of cos(x) = x."""

    def residual(x):
        return np.cos(np.roll(x, 1)) - x

    def solve(iterate):
        here = residual(iterate.x)
        return Step(gmres(lambda v: (residual(iterate.x + 1e-7 * v) - here) / 1e-7, -here, 1e-3))

    root = newton(np.linspace(0, 1, 30), solve, small_step, most_iterations=12).root()
    assert root == pytest.approx(0.7390851332151607, abs=1e-12)
