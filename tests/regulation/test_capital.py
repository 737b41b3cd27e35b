"""The capital formulas against hand calculations."""

import math

import numpy as np
import pytest

from jxva.errors import InputError
from jxva.regulation import cem, cva_capital, nsfr, sa_cva, weights
from jxva.regulation.compilation import quick_jit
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

    factors, eads = quick_jit(figures)()
    assert factors.tolist() == [0, 0.005, 0.005, 0.015]
    assert eads.tolist() == pytest.approx([75, 40, 100])


def test_cva_charges():
    def figures():
        exposures, w = cva_capital.discounted_exposure(np.array([100.0, 200.0]), 4.0), np.array([0.02, 0.05])
        return (
            cva_capital.standardised_cva(w[:1], exposures[:1]),
            cva_capital.standardised_cva(w, exposures, 3.0),
            cva_capital.ba_cva(w, exposures),
            cva_capital.full_ba_cva(w, exposures, np.array([4.0, 0.0]), 9.0, 2.0),
        )

    a, b = (x * (1 - math.exp(-0.2)) / 0.05 for x in (2, 10))
    standardised = 2.33 * math.sqrt((0.5 * (a + b) - 3) ** 2 + 0.75 * (a**2 + b**2))
    c, d = a / 1.4, b / 1.4
    reduced = math.sqrt(0.25 * (c + d) ** 2 + 0.75 * (c**2 + d**2))
    hedged = math.sqrt((0.5 * (c - 4 + d) - 2) ** 2 + 0.75 * ((c - 4) ** 2 + d**2) + 9)
    expected = 2.33 * a, standardised, 0.65 * reduced, 0.65 * (0.25 * reduced + 0.75 * hedged)
    assert quick_jit(figures)() == pytest.approx(expected)


def test_required_stable_funding():
    values, collateral = np.array([[100.0, -40, -10], [10, -40, -10]]), np.array([30.0, -25, -15])
    found = quick_jit(nsfr.required_stable_funding)(values, collateral, np.array([0, 20.0, 0]))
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
    ]
    assert quick_jit(figures)() == pytest.approx(tuple(np.sqrt(squares)))


def test_gradients():
    def capital(x):
        w = np.array([0.02, 0.05])
        exposures = cva_capital.discounted_exposure(x[0, :2] ** 2, x[1, :2] ** 2)
        return (
            cem.ead(x[0, 0] ** 2, x[0, 0] ** 2 + x[0, 1] ** 2, x[0, 2] ** 2, 0.1 * x[0, 3])
            + cva_capital.standardised_cva(w, exposures)
            + cva_capital.full_ba_cva(w, exposures, 0.01 * x[:, 2])
            + nsfr.required_stable_funding(x[0], 0.3 * x[1], x[1] ** 2)
            + sa_cva.rates_delta(["EUR", "PLN"], 30 * x, "USD", x[::-1])
            + sa_cva.spread_delta(["health", "index"], ["A", "B"], 10 * x)
            + sa_cva.fx_delta(x[0], x[1])
            + sa_cva.equity_vega([1, 1, 9, 12, 13], x[1])
        )

    assert_gradient_matches(capital, np.random.default_rng(3).normal(size=(2, 5)))
