import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jxva.numerics import banded, hermite, polynomial, state_grid


@pytest.mark.parametrize("deviation", [0.1, 0.5, 2.0])
def test_the_series_meets_its_error_bound(deviation):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    variance, terms = 0.03**2, hermite.terms_needed(deviation, range(12, 97, 4))
    series = hermite.to_powers(hermite.coefficients(jnp.array([deviation / 0.03]), terms), jnp.array([variance]))
    found = polynomial.evaluate(series, hermite.SCALE * 0.03 * nodes[None])[0]
    errors = found - np.exp(deviation * nodes - deviation**2 / 2)
    assert np.sqrt(weights @ errors**2 / weights.sum()) < 1.2 * hermite.TOLERANCE


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize(("b", "terms"), [(-9.0, 16), (-100.0, 64)])
@pytest.mark.parametrize("edge", [0.004, -0.05, -0.24])
def test_the_mean_of_a_cut_series_is_the_lognormal_formula(side, b, terms, edge):
    variance, mean, spread = 4e-4, -0.003, 0.012
    cut = hermite.Cut.of(hermite.coefficients(jnp.array([b]), terms), *jnp.array([[variance], [edge], [side]]))
    found = cut.mean(jnp.array([[mean]]), jnp.array([spread]))[0, 0]
    share = special.ndtr(side * (mean + b * spread**2 - edge) / spread)
    assert found == pytest.approx(np.exp(b * mean + b * b * (spread**2 - variance) / 2) * share, rel=1e-12)


@pytest.mark.parametrize("strike", [0.0, 0.033, 0.97])
def test_a_kink_between_nodes_keeps_its_expectation(strike):
    values = state_grid.positive_part(jnp.asarray(state_grid.NODES - strike))
    exact = np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi) - strike * special.ndtr(-strike)
    assert state_grid.expectation(values, jnp.zeros(1), jnp.array(1.0))[0] == pytest.approx(exact, abs=3e-5)


@pytest.mark.parametrize(("dates", "lags"), [(8, 4), (24, 12), (16, 24), (48, 9)])
def test_lagged_sum_is_the_plain_sum(dates, lags):
    random = np.random.default_rng(1)
    weights, rows = random.normal(size=(dates, 2, lags)), random.normal(size=(2, lags + dates, 3))
    plain = [sum(weights[d, :, k] @ rows[:, lags + d - k] for k in range(lags)) for d in range(dates)]
    assert jax.jit(banded.lagged_sum)(weights, rows) == pytest.approx(np.array(plain))


@pytest.mark.parametrize("strike", [-0.5, 0.13])
def test_fifty_close_exercise_dates_keep_the_value_of_a_binomial_tree(strike):
    """The right to (20 − t)(strike − W) on any month from year 10 to 14. The tree takes 20 steps a month."""
    months, values = range(169, 119, -1), jnp.zeros(len(state_grid.NODES))
    for month in months:
        time, kept = month / 12, month / (month + 1)
        waiting = state_grid.expectation(values, state_grid.NODES * np.sqrt(kept), jnp.array(1 - kept))
        values = waiting + state_grid.positive_part((20 - time) * (strike - np.sqrt(time) * state_grid.NODES) - waiting)

    tree = np.zeros(20 * months[0] + 2)
    for step in range(20 * months[0], -1, -1):
        tree = (tree[1:] + tree[:-1]) / 2
        if step / 20 in months:
            tree = np.maximum(tree, (20 - step / 240) * (strike - np.arange(-step, step + 1, 2) / np.sqrt(240)))
    assert state_grid.expectation(values, jnp.zeros(1), jnp.array(1.0))[0] == pytest.approx(tree[0], rel=2e-4)
