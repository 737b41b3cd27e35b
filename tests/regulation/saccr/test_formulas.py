import jax
import numpy as np
import pytest

from jxva.regulation.saccr import formulas
from tests.regulation.differences import assert_gradient_matches


def entity_addon(*entities):
    return formulas.combine_entities(*(terms.sum() for terms in formulas.entity_terms(*entities)))


def test_published_steps():
    # Basel Committee paper 279 (2014): examples 1 and 2 of annex 4a, then the five of annex 4b.
    def steps():
        return (
            1e4 * formulas.supervisory_duration(0.0, 10.0),
            1e4 * formulas.option_delta(0.06, 0.05, 1.0, 0.5, False),
            formulas.rates_addon(np.array([0, -36_254, 78_694.0])) / 0.005,
            entity_addon(np.array([27_858, -51_836, 44_240]), np.array([38, 54, 38]) / 1e4, np.array([0.5, 0.5, 0.8])),
            *formulas.replacement_cost(np.array([-10, 0.5, 0, 10, -30]), np.array([-9, 1, 0, 10, -20])),
        )

    assert [round(float(x)) for x in jax.jit(steps)()] == [78_694, -2694, 59_270, 282, 0, 1, 0, 10, 0]


@pytest.mark.gradient
def test_gradient_of_the_whole_chain():
    def ead(x):
        start, end, price, expiry, value, mpor, attachment = x[:7]
        rates = (
            x[7:10] * formulas.supervisory_duration(start, end) * formulas.option_delta(price, 1.0, expiry, 0.5, True)
        )
        addon = formulas.rates_addon(100 * rates) + 0.04 * abs(x[10] * formulas.tranche_delta(attachment, 0.9))
        addon += entity_addon(x[11:], 0.32, 0.5)
        unmargined = addon * formulas.maturity_factor(expiry)
        capped = formulas.margined_ead(value, addon * formulas.margined_maturity_factor(mpor), 0.1, unmargined)
        return capped + formulas.ead(value, unmargined)

    assert_gradient_matches(ead, [0.5, 4, 1.1, 0.7, -0.8, 10, 0.1, 1, -2, 3, -4, 2, -1])


def test_edges():
    deltas = jax.jit(formulas.option_delta)(
        np.array([2.0, 0.5, -1.0, -1.0]), 1.0, np.array([0, 0, 1, 1.0]), 0.5, np.array([True, True, True, False])
    )
    assert deltas.tolist() == [1, 0, 0, -1]
    assert jax.jit(formulas.rate_bucket)(np.array([0.99, 1, 5, 5.01])).tolist() == [0, 1, 1, 2]
    multiplier = jax.jit(jax.vmap(jax.value_and_grad(formulas.multiplier, (0, 1))))
    values, gradients = multiplier(np.array([-1e9, -1, 0, 0, 1e9]), np.array([1e-9, 0, 0, 1e-200, 1e-200]))
    assert values.tolist() == pytest.approx([0.05, 1, 1, 1, 1])
    assert np.isfinite(gradients).all()
