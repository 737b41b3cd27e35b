import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jxva.errors import InputError
from jxva.numerics.regression import Basis, least_squares, regress

FAMILIES = ["monomial", "hermite", "laguerre", "spline"]


def test_weighted_least_squares_matches_numpy():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(5, 200)) * 10.0 ** np.arange(-4, 6, 2)[:, None]
    targets, weights = rng.normal(size=(2, 200)), rng.uniform(size=200)
    expected = np.linalg.lstsq((design * weights**0.5).T, (targets * weights**0.5).T)[0].T
    np.testing.assert_allclose(jax.jit(least_squares)(design, targets, weights), expected, rtol=1e-6)


def test_families_are_the_textbook_functions():
    x = np.linspace(-2, 2, 9)
    np.testing.assert_allclose(Basis("monomial", 4)(x[None]), np.vander(x, 5, increasing=True).T)
    np.testing.assert_allclose(Basis("hermite", 4)(x[None]), np.polynomial.hermite_e.hermevander(x, 4).T, atol=1e-14)
    damped = np.polynomial.laguerre.lagvander(1 + x / 4, 3).T * np.exp(-(1 + x / 4) / 2)
    np.testing.assert_allclose(Basis("laguerre", 4)(x[None])[1:], damped, atol=1e-14)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("factors", "degree"), [(1, 0), (1, 4), (3, 2)])
def test_size_counts_the_terms(family, factors, degree):
    basis = Basis(family, degree)
    assert jax.eval_shape(basis, np.ones((factors, 7))).shape == (basis.size(factors), 7)


@pytest.mark.parametrize("family", ["laguerre", "spline"])
def test_combine_is_the_product_with_all_terms(family):
    basis, rng = Basis(family, 2), np.random.default_rng(4)
    x, coefficients = rng.normal(size=(2, 9)), rng.normal(size=basis.size(2))
    np.testing.assert_allclose(*jax.jit(lambda: (basis.combine(coefficients, list(x)), coefficients @ basis(x)))())


def test_a_polynomial_is_recovered_on_other_paths():
    x, other = np.random.default_rng(1).normal(100, 20, size=(2, 2, 300))
    predict = jax.jit(lambda x, y: regress(x, y, Basis("hermite", 3))(other))
    np.testing.assert_allclose(predict(x, x[0] ** 2 * x[1] - x[1]), other[0] ** 2 * other[1] - other[1], rtol=1e-7)


def test_splines_follow_a_kink_better_than_polynomials():
    x = np.random.default_rng(2).lognormal(0, 0.5, size=(1, 4000))
    y = np.maximum(x[0] - 1, 0)
    miss = jax.jit(lambda basis: jnp.std(regress(x, y, basis)(x) - y))
    assert miss(Basis("spline", 0)) < miss(Basis("hermite", 6)) / 3


@pytest.mark.gradient
@pytest.mark.parametrize("family", ["hermite", "spline"])
def test_gradient_matches_central_differences_at_full_and_at_low_rank(family):
    noise, other = np.random.default_rng(3).normal(size=(2, 500))

    @jax.jit
    @jax.value_and_grad
    def mean_square(level, spread):
        x = (level + spread * noise)[None]
        return jnp.mean(regress(x, jnp.sin(x[0]) + level * other, Basis(family, 2, knots=4))(x) ** 2)

    for spread in (0.5, 0.0):
        bumped = (mean_square(0.7001, spread)[0] - mean_square(0.6999, spread)[0]) / 2e-4
        assert mean_square(0.7, spread)[1] == pytest.approx(float(bumped), rel=1e-5)
    assert mean_square(0.7, 0.0)[0] == pytest.approx((np.sin(0.7) + 0.7 * other.mean()) ** 2)


def test_no_weight_at_all_gives_zero():
    assert not least_squares(jnp.ones((2, 5)), jnp.ones(5), jnp.zeros(5)).any()


def test_unknown_family_is_refused():
    with pytest.raises(InputError, match="did you mean 'hermite'"):
        Basis("hermit")
