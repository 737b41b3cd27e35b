"""The researcher's interface, the bundled problems, and the random numbers under them."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jxva
from jxva.bsde.correction import guards
from jxva.bsde.grid import shares_of_maturity
from jxva.bsde.noise import even_normals, normals, stream
from jxva.deal import LSM, PDE
from jxva.deal.bsde import BSDE, Brownian, Diffusion, problems, solve_bsde
from jxva.errors import InputError
from scripts.two_rates_bounds import bounds

SMALL = LSM(steps=10, paths=2**12, fit_paths=2**11, degree=1)


@pytest.mark.slow
def test_hjb_matches_the_cole_hopf_formula():
    exact = -np.log(stats.chi2(100).expect(lambda square: 2 / (1 + 2 * square)))
    assert float(solve_bsde(problems.hjb(), SMALL).value) == pytest.approx(exact, rel=5e-4)


@pytest.mark.slow
def test_two_rates_lies_between_independent_bounds():
    lower, upper, noise = bounds(paths=1000, steps=20)
    solution = solve_bsde(problems.two_rates(), SMALL)
    assert solution.error < 0.06  # Never lending would cost 0.08 less.
    assert lower - 3 * noise - solution.error < solution.value < upper + 3 * noise + solution.error
    assert upper + 10 * noise < 21.299  # the figure that is usually quoted


def test_those_bounds_hold_bergmans_published_spread():
    lower, upper, noise = bounds(1, 0.25, 0.01, 0.06, (95.0, 105.0), paths=20_000)
    assert lower - 3 * noise < 2.9584544 < upper
    assert lower == pytest.approx(2.9584544, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "published", "share"), [(problems.default_risk, 57.300, 2e-3), (problems.allen_cahn, 0.052802, 2e-3)]
)
def test_published_values(problem, published, share):
    # As usually quoted for Han, Jentzen and E (2018); the paper itself is unchecked.
    assert float(solve_bsde(problem(), SMALL).value) == pytest.approx(published, rel=share)


@pytest.mark.gradient
@pytest.mark.slow
def test_a_new_problem_under_jit_vmap_and_grad():
    # Y = E[X²] exp(−rate), where X is one state with two noises, of total variance 1.
    def value(rate):
        process = Diffusion([1.0], lambda t, x: 0 * x, lambda t, x: jnp.array([[0.6, 0.8]]))
        problem = BSDE(process, lambda t, x, y, z: -rate * y, lambda x: x[0] ** 2, 1.0)
        return solve_bsde(problem, LSM(steps=4, paths=2**12, fit_paths=256, basis="hermite", degree=2)).value

    rates = np.array([0.099, 0.1, 0.101])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(rates)
    np.testing.assert_allclose(values, 2 * np.exp(-rates), rtol=2e-3)
    assert float(slopes[1]) == pytest.approx(float(values[2] - values[0]) / 0.002, rel=1e-3)


def test_derivatives_that_would_be_wrong_are_errors():
    def results(x):
        return guards.once_differentiable(x**2), guards.not_differentiable(jnp.ones(()), x)

    assert jax.grad(lambda x: jax.jit(results)(x)[0])(3.0) == 6
    with pytest.raises(RuntimeError, match="first derivatives only"):
        jax.hessian(lambda x: results(x)[0])(3.0)
    with pytest.raises(RuntimeError, match="only the value and the risk-free value"):
        jax.grad(lambda x: results(x)[1])(3.0)


def test_bad_problems_are_refused():
    bad = BSDE(Brownian(np.zeros(3)), lambda t, x, y, z: z, lambda x: x, -1.0)
    with pytest.raises(InputError, match=r"maturity: .*\ndriver: .* shape \(3,\)\nterminal: "):
        solve_bsde(bad, LSM())
    wide = BSDE(Brownian(np.zeros(100)), lambda t, x, y, z: y, jnp.sum, 1.0)
    with pytest.raises(InputError, match="fewer features"):
        solve_bsde(wide, LSM())
    with pytest.raises(InputError, match="not by a PDE"):
        solve_bsde(wide, PDE())


def test_wrong_kinds_of_argument_are_named():
    problem, deal = problems.hjb(2), jxva.load_deal(Path(__file__).parents[2] / "format-1" / "deal.toml")
    for call, message in (
        (lambda: jxva.solve(problem, LSM()), "must be a Deal, not a BSDE"),
        (lambda: jxva.solve(deal, LSM), "not the class LSM itself"),
        (lambda: solve_bsde(deal, LSM()), "must be a BSDE, not a Deal"),
        (lambda: LSM().exposure(problem), "only a Deal has exposures"),
        (lambda: jxva.DeepBSDE(optimiser=optax.adam), "not a function"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_normals_are_normal_and_streams_independent():
    first, second = jax.jit(lambda: [normals(stream(1, label), (200_000,)) for label in (0, 1)])()
    assert stats.kstest(np.asarray(first, float), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01


def test_even_normals_are_white_and_their_sum_is_evenly_spread():
    shares = shares_of_maturity(24, equal=False)
    draws = np.asarray(jax.jit(lambda: even_normals(stream(1), shares, 4096, 2))())
    assert np.abs(np.cov(draws.swapaxes(1, 2).reshape(48, -1)) - np.eye(48)).max() < 0.08
    assert stats.kstest(np.sqrt(np.diff(shares)) @ draws[..., 0], "norm").statistic < 2 / 4096
