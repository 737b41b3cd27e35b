"""One network for a range of problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from jxva import bsde
from jxva.bsde.problems import closed_forms
from jxva.errors import InputError


def call(parameters):
    spot, volatility, maturity = parameters
    process = bsde.GeometricBrownian(spot[None], volatility, 0.03)
    return bsde.BSDE(process, lambda t, x, y, z: -0.03 * y, lambda x: jnp.maximum(x[0] - 100, 0), maturity)


def black(spot, volatility, maturity):
    deviation = volatility * maturity**0.5
    d = (np.log(spot / 100) + 0.03 * maturity) / deviation + deviation / 2
    return spot * norm.cdf(d) - 100 * np.exp(-0.03 * maturity) * norm.cdf(d - deviation)


@pytest.mark.gradient
@pytest.mark.slow
def test_values_and_gradients_over_spot_volatility_and_maturity():
    family = bsde.learn_family(call, [80, 0.1, 0.5], [120, 0.4, 2.0], bsde.DeepBSDE(steps=8, batch=96))
    points = np.random.default_rng(0).uniform([80, 0.1, 0.5], [120, 0.4, 2.0], (16, 3))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(family.value)))(points)
    np.testing.assert_allclose(values, black(*points.T), atol=0.25)
    for gradient, move in zip(gradients.T, np.diag([1e-2, 1e-4, 1e-4]), strict=True):
        exact = (black(*(points + move).T) - black(*(points - move).T)) / (2 * move.sum())
        assert np.std(gradient - exact) < 0.05 * np.abs(exact).mean()
    member = family.solve(points[0], paths=2**10)
    assert abs(member.value - black(*points[0])) < member.error < 0.1
    with pytest.raises(InputError, match="outside the range"):
        family.value([100, 0.5, 1.0])


@pytest.mark.parametrize(
    ("make", "low", "high", "message"),
    [
        (call, [80, 0.1], [120, 0.4, 2.0], "vectors of one length"),
        (call, [80, 0.4, 1.0], [120, 0.1, 2.0], "each low below its high"),
        (call, [80, 0.1, 0.01], [120, 0.4, 2.0], "maturity"),
        (lambda number: closed_forms.jumps().problem, 0, 1, "cannot have jumps"),
    ],
)
def test_refusals(make, low, high, message):
    with pytest.raises(InputError, match=message):
        bsde.learn_family(make, low, high)
