"""The dense margins against the CRIF calculation, which is itself checked against ORE."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jxva.io.crif import load_crif
from jxva.regulation.simm import dense
from jxva.regulation.simm.crif import CREDIT_TENORS, SUB_CURVES, TENORS
from jxva.regulation.simm.margin import simm
from jxva.regulation.simm.parameters import simm_parameters
from scripts.regulation_inputs import write_rows
from tests.regulation.differences import assert_gradient_matches

PARAMETERS = simm_parameters("2.6")
CURRENCIES, PAIRS, BUCKETS = ["EUR", "JPY", "BRL"], ["EURJPY", "BRLEUR"], ["5", "5", "12", "Residual", "Residual"]
SHAPES = {
    "Risk_IRCurve": (3, 2, 12),
    "Risk_IRVol": (3, 12),
    "Risk_FX": (3,),
    "Risk_FXVol": (2, 12),
    "Risk_Equity": (5,),
    "Risk_EquityVol": (5, 12),
}
ENDS = np.cumsum([np.prod(shape) for shape in SHAPES.values()])


def margins(flat):
    """With a last axis of points, and for both sides."""
    curve, vol, fx, fx_vol, equity, equity_vol = (
        flat[end - np.prod(shape) : end].reshape(shape[0], -1, flat.shape[-1])
        for end, shape in zip(ENDS, SHAPES.values(), strict=True)
    )

    def sums(forms, amounts):
        return jnp.stack([each(own) for each, own in zip(forms, amounts, strict=False)], 1)

    curves, vegas = [dense.curve_forms(PARAMETERS, name, 2) for name in CURRENCIES], [dense.ASSET_VEGA_FORMS] * 5
    parts = {
        "InterestRate": (
            dense.rates_delta(PARAMETERS, CURRENCIES, sums(curves, curve)),
            *dense.rates_volatility(PARAMETERS, CURRENCIES, sums([dense.vega_forms(PARAMETERS)] * 3, vol)),
        ),
        "FX": (
            dense.fx_delta(PARAMETERS, CURRENCIES, fx[:, 0], "EUR"),
            *dense.fx_volatility(PARAMETERS, PAIRS, sums(vegas, fx_vol)),
        ),
        "Equity": (
            dense.price_delta(PARAMETERS, "Equity", BUCKETS, equity[:, 0]),
            *dense.price_volatility(PARAMETERS, "Equity", BUCKETS, sums(vegas, equity_vol)),
        ),
    }
    return parts, dense.product_margin(PARAMETERS, {name: sum(part) for name, part in parts.items()})


def labels():
    for risk_type, shape in SHAPES.items():
        for first, *rest in np.ndindex(shape):
            equity = "Equity" in risk_type
            name = f"E{first}" if equity else (PAIRS if risk_type == "Risk_FXVol" else CURRENCIES)[first]
            tenor, curve = TENORS[rest[-1]] if rest else "", SUB_CURVES[rest[0]] if len(rest) == 2 else ""
            yield ["Equity", risk_type, name, BUCKETS[first] if equity else "", tenor, curve]


def test_a_batch_matches_the_crif_calculation(tmp_path):
    flat = np.random.default_rng(1).normal(size=(ENDS[-1], 6)) * np.repeat([1e3, 1e7, 1e10], 2)
    parts, totals = jax.jit(margins)(flat)
    header = "ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,AmountUSD"
    crif = load_crif(write_rows(tmp_path / "crif.csv", header, ([*row, 0] for row in labels())), fx={"EURUSD": 1})
    for side, point in np.ndindex(2, 6):
        table = simm(crif, (2 * side - 1) * flat[:, point], version=PARAMETERS, currency="EUR").table()
        lines = {line[2:4]: line[4] for line in zip(*table.values(), strict=True)}
        assert np.asarray(totals)[side, point] == pytest.approx(lines["All", "All"], rel=1e-12)
        for risk_class, part in parts.items():
            expected = [lines[risk_class, name] for name in ("Delta", "Vega", "Curvature")]
            found = [np.broadcast_to(x, (2, 6))[side, point] for x in part]
            assert found == pytest.approx(expected, rel=1e-11, abs=1e-12 * max(expected))


def test_credit_commodities_and_inflation_match_the_crif_calculation(tmp_path):
    issuers, goods = ["3", "3", "9", "Residual", "Residual"], ["2", "2", "6", "16", "17"]
    rows = [["Risk_CreditQ", f"N{n}", bucket, x, "USD"] for n, bucket in enumerate(issuers) for x in CREDIT_TENORS]
    rows += [["Risk_Commodity", f"C{n}", bucket, "", ""] for n, bucket in enumerate(goods)]
    rows += [["Risk_CommodityVol", f"C{n}", bucket, x, ""] for n, bucket in enumerate(goods) for x in TENORS]
    rows += [["Risk_IRCurve", name, "", x, "OIS"] for name in CURRENCIES for x in TENORS]
    rows += [["Risk_Inflation", name, "", "", ""] for name in CURRENCIES]
    flat = np.random.default_rng(3).normal(size=(len(rows), 3)) * [1e3, 1e7, 1e10]

    def margins(flat):
        spreads, prices, vegas, curves, inflation = jnp.split(flat, [25, 30, 90, 126])

        def sums(forms, amounts):
            return jnp.stack([each(own) for each, own in zip(forms, jnp.split(amounts, len(forms)), strict=True)], 1)

        rates = sums([dense.curve_forms(PARAMETERS, name, 1) for name in CURRENCIES], curves)
        vega, curvature = dense.price_volatility(
            PARAMETERS, "Commodity", goods, sums([dense.ASSET_VEGA_FORMS] * 5, vegas)
        )
        return {
            "CreditQualifying": dense.credit_delta(PARAMETERS, issuers, sums([dense.CREDIT_FORMS] * 5, spreads)),
            "Commodity": dense.price_delta(PARAMETERS, "Commodity", goods, prices) + vega + curvature[1],
            "InterestRate": dense.rates_delta(PARAMETERS, CURRENCIES, rates, inflation),
        }

    found, header = jax.jit(margins)(flat), "ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,AmountUSD"
    crif = load_crif(write_rows(tmp_path / "crif.csv", header, (["Credit", *row, 0] for row in rows)))
    for point in range(3):
        table = simm(crif, flat[:, point], version=PARAMETERS).table()
        lines = {line[2:4]: line[4] for line in zip(*table.values(), strict=True)}
        assert [x[point] for x in found.values()] == pytest.approx([lines[name, "All"] for name in found], rel=1e-11)


@pytest.mark.gradient
def test_gradient_with_concentration():
    amounts = np.random.default_rng(2).normal(size=ENDS[-1]) * 1e9
    assert_gradient_matches(lambda flat: margins(flat[:, None])[1][:, 0] @ np.array([1.0, 2.0]), amounts)


def test_one_delta_takes_its_risk_weight():
    sums = dense.curve_forms(PARAMETERS, "USD", 1)(1e4 * np.eye(12)[:, 7:8])
    assert np.asarray(dense.rates_delta(PARAMETERS, ["USD"], sums[:, None])) == pytest.approx([600_000])


def test_the_curvature_of_an_option_far_out_of_the_money_has_a_finite_gradient():
    def margin(vegas):
        return dense.fx_volatility(PARAMETERS, ["EURUSD"], dense.ASSET_VEGA_FORMS(vegas)[:, None])[1].sum()

    assert np.isfinite(jax.grad(margin)(np.full((12, 1), -1e-219))).all()
