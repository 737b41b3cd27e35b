"""The capital formulas against hand calculations."""

import math

import jax
import numpy as np
import pytest

from jxva.errors import InputError
from jxva.regulation import cem, cva_capital, nsfr, sa_cva, weights
from tests.regulation.differences import assert_gradient_matches


def test_weights():
    cases = [("corporate", "BBB-"), ("corporate", "bb+"), ("bank", "A"), ("sovereign", "AA"), ("ccp", "unrated")]
    assert [weights.risk_weight(*case) for case in cases] == [0.75, 1.0, 0.3, 0.0, 0.02]
    assert [weights.ba_cva_weight("industry", rating) for rating in ("BBB-", "BB+", "NR")] == [0.03, 0.07, 0.07]
    assert weights.standardised_cva_weight("CC") == 0.1
    for call in (
        lambda: weights.risk_weight("fund"),
        lambda: weights.risk_weight("bank", "AAAA"),
        lambda: weights.ba_cva_weight("farming"),
        lambda: weights.standardised_cva_weight("unrated"),
    ):
        with pytest.raises(InputError):
            call()


def test_cem():
    def figures():
        return cem.addon_factor("rates", np.array([1, 1.01, 5, 5.01])), cem.ead(
            np.array([5, -5, -5]), np.array([10, 10, 0]), 100
        )

    factors, eads = jax.jit(figures)()
    assert factors.tolist() == [0, 0.005, 0.005, 0.015]
    assert eads.tolist() == pytest.approx([75, 40, 100])


def cva_charge(method, exposures):
    alone = exposures * np.array([weights.cva_weight(method, *name) for name in [("health", "BB"), ("financial", "A")]])
    return cva_capital.diversified(alone.sum(), (alone**2).sum())


def stable_funding(*netting_sets):
    return nsfr.combine_terms(*(terms.sum(-1) for terms in nsfr.stable_funding_terms(*netting_sets)))


@pytest.mark.parametrize(
    ("method", "scale", "first", "second"), [("standardised", 2.33, 0.02, 0.008), ("ba-cva", 0.65 / 1.4, 0.05, 0.05)]
)
def test_cva_charges(method, scale, first, second):
    found = jax.jit(lambda: cva_charge(method, cva_capital.discounted_exposure(np.array([100.0, 200.0]), 4.0)))()
    a, b = (x * (1 - math.exp(-0.2)) / 0.05 for x in (100 * first, 200 * second))
    assert found == pytest.approx(scale * math.sqrt(0.25 * (a + b) ** 2 + 0.75 * (a**2 + b**2)))


def test_required_stable_funding():
    values, collateral = np.array([[100.0, -40, -10], [10, -40, -10]]), np.array([30.0, -25, -15])
    found = jax.jit(stable_funding)(values, collateral, np.array([0, 20.0, 0]))
    assert found.tolist() == pytest.approx([70 - 15 + 10 + 17, 10 + 17])


def test_sa_cva():
    def figures():
        spreads = np.array([[100.0, 0, 0, 100, 0], [0, 0, 0, 100, 0], [0, 0, 0, 0, -100]])
        return (
            sa_cva.rates_delta(["EUR", "PLN"], np.array([[100.0, 0, 0, 100, 0], [50, 0, 0, 0, -150]]), "USD"),
            sa_cva.rates_delta(["PLN"], np.array([[0, 0, 100.0, 0, 0, 100]]), "PLN"),
            sa_cva.rates_vega(np.array([3.0, 4.0])),
            sa_cva.fx_delta(np.array([100.0]), hedges=np.array([100.0])),
            sa_cva.fx_vega(np.array([3.0, -4.0])),
            sa_cva.spread_delta(["sovereign", "local_government", "financial"], ["AA", "BB", "A"], spreads),
            sa_cva.equity_delta([5, 5, 12, 11], np.array([30.0, 70, 100, 10])),
            sa_cva.equity_vega([12, 13], np.array([100.0, 100])),
            sa_cva.rates_and_inflation_vega(np.array([[3.0, 4.0]])),
            sa_cva.reference_delta(
                ["financial", "financial", "sovereign", "other"], ["A", "BB", "A", "A"], 100 * np.ones(4)
            ),
            sa_cva.reference_vega(["health", "health"], ["A", "AA"], np.array([3.0, 4.0])),
            sa_cva.commodity_delta([2, 2, 7, 11], np.array([30.0, 70, -100, 10])),
            sa_cva.commodity_vega([1, 3], np.array([3.0, 4.0])),
        )

    euro = 1.11**2 + 0.74**2 + 2 * 0.55 * 1.11 * 0.74
    public = 2 * 0.25 + 2 * 0.9 * 0.25 + 16 + 2 * 0.5 * 0.8 * 4 * (0.5 + 0.9 * 0.5)
    squares = [
        euro + 1.58**2 - 2 * 0.5 * euro**0.5 * 1.58,
        0.74**2 + 1.11**2 + 2 * 0.4 * 0.74 * 1.11,
        25 + 12,
        0.01 * 11**2,
        25 - 2 * 0.6 * 12,
        public + 25 - 2 * 0.1 * public**0.5 * 5,
        30**2 + 15**2 + 7**2 + 2 * 0.45 * 30 * 15,
        78**2 + 100**2 + 2 * 0.75 * 7800,
        25 + 2 * 0.4 * 12,
        5**2 + 12**2 + 0.5**2 + 12**2 + 2 * (0.5 * 5 * 12 + 0.1 * 5 * 0.5 + 0.05 * 12 * 0.5),
        49,
        35**2 + 20**2 + 5**2 - 2 * 0.2 * 35 * 20,
        25 + 2 * 0.2 * 12,
    ]
    assert jax.jit(figures)() == pytest.approx(tuple(np.sqrt(squares)))


@pytest.mark.gradient
def test_gradients():
    def capital(x):
        exposures = cva_capital.discounted_exposure(x[0, :2] ** 2, x[1, :2] ** 2)
        return (
            cem.ead(x[0, 0] ** 2, x[0, 0] ** 2 + x[0, 1] ** 2, x[0, 2] ** 2, 0.1 * x[0, 3])
            + cva_charge("ba-cva", exposures)
            + stable_funding(x[0], 0.3 * x[1], x[1] ** 2)
            + sa_cva.rates_delta(["EUR", "PLN"], 30 * x, "USD", x[::-1])
            + sa_cva.spread_delta(["health", "index"], ["A", "B"], 10 * x)
            + sa_cva.fx_delta(x[0], x[1])
            + sa_cva.equity_vega([1, 1, 9, 12, 13], x[1])
        )

    assert_gradient_matches(capital, np.random.default_rng(3).normal(size=(2, 5)))
