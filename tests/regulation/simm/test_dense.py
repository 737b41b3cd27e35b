"""The dense margins against the CRIF calculation, which is itself checked against ORE."""

import jax
import numpy as np
import pytest

from jxva.io.crif import load_crif
from jxva.regulation.simm import dense
from jxva.regulation.simm.crif import SUB_CURVES, TENORS
from jxva.regulation.simm.margin import simm
from jxva.regulation.simm.parameters import simm_parameters
from scripts.regulation_inputs import write_rows
from tests.regulation.differences import assert_gradient_matches

PARAMETERS = simm_parameters("2.6")
CURRENCIES, PAIRS, BUCKETS = ["EUR", "JPY", "BRL"], ["EURJPY", "BRLEUR"], [5, 5, 12, "Residual", "Residual"]
SHAPES = {
    "Risk_IRCurve": (3, 2, 12),
    "Risk_IRVol": (3, 12),
    "Risk_XCcyBasis": (3,),
    "Risk_Inflation": (3,),
    "Risk_FX": (3,),
    "Risk_FXVol": (2, 12),
    "Risk_Equity": (5,),
    "Risk_EquityVol": (5, 12),
}
ENDS = np.cumsum([np.prod(shape) for shape in SHAPES.values()])


def margins(flat):
    curve, vol, basis, inflation, fx, fx_vol, equity, equity_vol = (
        flat[..., end - np.prod(shape) : end].reshape(*flat.shape[:-1], *shape)
        for end, shape in zip(ENDS, SHAPES.values(), strict=True)
    )
    parts = {
        "InterestRate": dense.rates_margins(PARAMETERS, CURRENCIES, curve, vol, basis=basis, inflation=inflation),
        "FX": dense.fx_margins(PARAMETERS, CURRENCIES, fx, PAIRS, fx_vol, calculation_currency="EUR"),
        "Equity": dense.equity_margins(PARAMETERS, BUCKETS, equity, equity_vol),
    }
    rates, fx, equity = (part.total for part in parts.values())
    return parts, dense.product_margin(PARAMETERS, rates=rates, fx=fx, equity=equity)


def labels():
    for risk_type, shape in SHAPES.items():
        for first, *rest in np.ndindex(shape):
            equity = "Equity" in risk_type
            name = f"E{first}" if equity else (PAIRS if risk_type == "Risk_FXVol" else CURRENCIES)[first]
            tenor, curve = TENORS[rest[-1]] if rest else "", SUB_CURVES[rest[0]] if len(rest) == 2 else ""
            yield ["Equity", risk_type, name, BUCKETS[first] if equity else "", tenor, curve]


def test_a_batch_matches_the_crif_calculation(tmp_path):
    flat = np.random.default_rng(1).normal(size=(2, 3, ENDS[-1])) * np.array([1e3, 1e7, 1e10])[:, None]
    parts, totals = jax.jit(margins)(flat)
    header = "ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,AmountUSD"
    crif = load_crif(write_rows(tmp_path / "crif.csv", header, ([*row, 0] for row in labels())), fx={"EURUSD": 1})
    for index in np.ndindex(2, 3):
        table = simm(crif, flat[index], version=PARAMETERS, currency="EUR").table()
        lines = {line[2:4]: line[4] for line in zip(*table.values(), strict=True)}
        assert np.asarray(totals)[index] == pytest.approx(lines["All", "All"], rel=1e-12)
        for risk_class, part in parts.items():
            expected = [lines[risk_class, name] for name in ("Delta", "Vega", "Curvature")]
            assert [np.asarray(x)[index] for x in part] == pytest.approx(expected, rel=1e-11, abs=1e-12 * max(expected))


@pytest.mark.gradient
def test_gradient_with_concentration():
    assert_gradient_matches(lambda flat: margins(flat)[1], np.random.default_rng(2).normal(size=ENDS[-1]) * 1e9)


def test_no_vega_and_no_names():
    def totals(delta):
        rates = dense.rates_margins(PARAMETERS, ["USD"], delta)
        return (
            rates.total,
            dense.fx_margins(PARAMETERS, [], np.zeros(0)).total,
            dense.equity_margins(PARAMETERS, [], np.zeros(0)).total,
        )

    assert jax.jit(totals)(1e4 * np.eye(12)[7].reshape(1, 1, 12)) == pytest.approx((600_000, 0, 0))


def test_a_pair_given_both_ways_round_is_refused():
    with pytest.raises(ValueError, match="one risk factor"):
        dense.fx_margins(PARAMETERS, [], np.zeros(0), ["EURUSD", "USDEUR"], np.zeros((2, 12)))
