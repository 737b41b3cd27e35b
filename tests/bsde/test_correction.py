"""The correction of an approximation that is known to be off, on each kind of problem, and its derivatives."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from jxva import bsde
from jxva.bsde.correction.cubature import surprise
from jxva.bsde.noise import stream
from jxva.bsde.problems import closed_forms
from jxva.errors import InputError


class Given(bsde.AbstractSolver):
    """A solution, made too large by a share."""

    handles = frozenset({"systems", "coupling", "jumps"})
    y: object = eqx.field(static=True)
    share: float = 0.0

    def approximate(self, problem, seed):
        return bsde.Approximation(Partial(_inflated, Partial(self.y), np.asarray(self.share)))


def _inflated(y, share, t, x):
    return y(t, x) * (1 + share * (1 + x[0] / 2))


@pytest.mark.slow
@pytest.mark.parametrize("make", [closed_forms.spiral, closed_forms.coupled, closed_forms.jumps])
def test_the_error_that_is_left_is_of_second_order(make):
    case = make(1)
    solution = bsde.solve(case.problem, Given(case.y, 0.03), paths=2**11)
    before, after = (np.abs(value - case.reference).max() for value in (solution.uncorrected, solution.value))
    assert before > 0.02
    assert after < before / 15
    assert after < np.max(solution.error) or case.problem.coupled  # which leaves out the error through the process


@pytest.mark.slow
def test_the_error_estimate_covers_what_is_left_of_a_poor_solver():
    case = closed_forms.riccati(2)
    poor, exact = (bsde.solve(case.problem, Given(case.y, share), paths=2**11) for share in (0.15, 0.0))
    left = abs(poor.value - case.reference)
    assert poor.error - poor.details["fit_error"] < left < poor.error < 8 * left
    assert exact.details["fit_error"] < poor.details["fit_error"] / 10


def jumping(numbers):
    """Y = log E[exp g], by Lévy and Khintchine's formula."""
    rate, size = numbers
    process = bsde.JumpDiffusion(bsde.Brownian([0.3], 0.5), size[None], rate[None], lambda t, x, size: size)
    driver = lambda t, x, y, z, u: z @ z / 2 + rate * jnp.sum(jnp.expm1(u) - u)  # noqa: E731
    decay, turn = rate * (jnp.cos(size) - 1) - 0.125, rate * jnp.sin(size)

    def y(t, x):
        return jnp.log(2 + jnp.exp((1 - t) * decay) * jnp.cos(x[0] + (1 - t) * turn))

    return bsde.BSDE(process, driver, lambda x: y(1.0, x), 1.0), y


def steered(numbers):
    """X has the drift a Y and the volatility c Y, and Y ends as X. The driver vanishes at the solution, Y = k(t) X."""
    a, c = numbers
    process = bsde.CoupledDiffusion([1.0], lambda t, x, y, z: a * y + 0 * z, lambda t, x, y: c * y[None])
    problem = bsde.BSDE(process, lambda t, x, y, z: 0.3 * z[0] - 0.3 * c * y**2 / x[0], lambda x: x[0], 1.0)
    return problem, lambda t, x: x[0] / (1 - a * (1 - t))


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize(("make", "numbers"), [(jumping, [1.5, 0.6]), (steered, [0.3, 0.2])])
def test_gradients_match_central_differences_of_the_closed_form(make, numbers):
    numbers = np.array(numbers)
    start, known = make(numbers)[0].process.start, make(numbers)[1]
    gradient = jax.jit(jax.grad(lambda numbers: bsde.solve(make(numbers)[0], Given(known), paths=2**13).value))(numbers)
    exact = [
        (make(numbers + move)[1](0.0, start) - make(numbers - move)[1](0.0, start)) / 2e-4 for move in 1e-4 * np.eye(2)
    ]
    np.testing.assert_allclose(gradient, exact, atol=0.03 * np.abs(exact).max())


def test_cubature_is_exact_for_a_cubic_and_unbiased_for_a_kink():
    dw = np.random.default_rng(0).standard_normal((2**15, 3)) / 2

    def means(dw):
        functions = lambda w: (1 + w[:, 0] + w[:, 1] * w[:, 2]) * (2 + w[:, 0]), lambda w: jnp.abs(w.sum(1))
        return [each(dw) - surprise(each, dw, 3, jnp.asarray(0.25), stream(1)) for each in functions]

    cubic, kinked = jax.jit(means)(dw)
    np.testing.assert_allclose(cubic, 2.25, rtol=1e-6)
    assert float(kinked.mean()) == pytest.approx((1.5 / np.pi) ** 0.5, abs=3 * float(kinked.std()) / 2**7.5)


def test_what_is_not_corrected_has_no_error_and_no_silent_derivative():
    case = closed_forms.burgers(1)

    def value(scale):
        problem = replace(case.problem, terminal=lambda x: scale * x[0])
        return bsde.solve(problem, Given(case.y), correct=False).value

    assert bsde.solve(case.problem, Given(case.y), correct=False).error is None
    with pytest.raises(RuntimeError, match="only with the correction"):
        jax.grad(value)(1.0)


def test_a_new_solvers_slips_are_named():
    problem = closed_forms.burgers(2).problem
    with pytest.raises(InputError, match=r"Given.approximate: y\(t, x\) must have the shape \(\), not \(2,\)"):
        bsde.solve(problem, Given(lambda t, x: x))
    with pytest.raises(InputError, match="Given does not handle reflection"):
        bsde.solve(replace(problem, exercise=2), Given(lambda t, x: t))
