import jax.numpy as jnp
import numpy as np
import pytest

from jxva.deal import PDE, Analytic, Asset, Collateral, Counterparty, Deal, Leg, State, solve
from jxva.deal.checks import deal_faults
from jxva.errors import InputError
from tests.deal.cases import make_deal


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("call", [0, 0, 20]),
        ("put", [10, 0, 0]),
        ("forward", [-10, 0, 20]),
        ("straddle", [10, 0, 20]),
        ("digital_call", [0, 0.5, 1]),
        ("digital_put", [1, 0.5, 0]),
        ("bond", [1, 1, 1]),
    ],
)
def test_payoffs(kind, expected):
    assert Leg(kind, 100.0, -2.0).payoff(jnp.array([[90.0], [100.0], [120.0]])) == pytest.approx(
        -2 * np.array(expected)
    )


def test_what_a_leg_is_on():
    spots, average = jnp.array([90.0, 100.0, 140.0]), jnp.array(80.0)
    assert [Leg("forward", 0.0, on=on).payoff(spots) for on in ("basket", "max", "min")] == pytest.approx(
        [110, 140, 90]
    )
    assert Leg("put", 100.0, on="geometric_average").payoff(spots[:1], average) == 20
    assert Leg("call", 0.5, strike_on="geometric_average").payoff(spots[:1], average) == 50


@pytest.mark.parametrize("close_out", ["replacement", "risk_free"])
@pytest.mark.parametrize(("repo", "funded"), [(None, "value"), (0.04, "value"), (None, "close_out")])
def test_driver_is_the_equation_written_with_amounts_after_default(close_out, repo, funded):
    deal = make_deal(
        borrow=0.07, lend=0.02, repo=repo, funded=funded, fraction=0.3, collateral_rate=0.01, close_out=close_out
    ).replace({"bank.hazard": 0.02, "bank.funding_dva": True, "counterparty.hazard": [[50, 0.0], [150, 0.1]]})
    for value, hedge, risk_free in np.random.default_rng(0).normal(size=(12, 3)):
        amount = value if close_out == "replacement" else risk_free
        owed, owing = max(0.7 * amount, 0), max(-0.7 * amount, 0)
        cash = (value if funded == "value" else amount) - 0.3 * amount - (0 if repo else hedge)
        expected = (
            (0.01 * hedge if repo else 0)
            - (0.04 if cash > 0 else -0.01) * cash
            + 0.02 * 0.3 * amount
            + 0.05 * (amount - 0.6 * owed - value)
            + 0.02 * (amount + 0.7 * owing - value)
            + 0.7 * 0.02 * owed
        )
        state = State(jnp.array(0.0), jnp.array([100.0]), jnp.array(value), jnp.array([hedge]), jnp.array(risk_free))
        assert deal.driver(deal, state) == pytest.approx(expected, abs=1e-15)


def test_foreign_collateral_costs_its_spread_over_its_own_currency_plus_the_basis():
    deal = make_deal(rate=0.03).replace({"collateral": Collateral(1.0, rate=0.045, foreign_rate=0.05, basis=0.002)})
    assert deal.rates(0.0, deal.asset.spots).collateral == pytest.approx(0.03 - 0.005 + 0.002)


@pytest.mark.parametrize(("quantities", "sign"), [((1, -1), 1), ((-1, 1), -1), ((1, -2), 0), ((-1, -1), -1)])
def test_holder_of_a_spread(quantities, sign):
    deal = make_deal(legs=[Leg("call", [95.0, 105.0], quantities)], exercise="american")
    assert deal.holder_sign == sign
    assert [fault.split(":")[0] for fault in deal_faults(deal)] == (["holder"] if sign == 0 else [])
    assert not list(deal_faults(deal.replace({"holder": "counterparty"})))


def test_replace_takes_the_keys_of_the_file():
    deal = make_deal().replace({"legs[1].strike": 7.0, "funding.repo": 0.01})
    assert (deal.legs[1].strike, deal.funding.repo) == (7.0, 0.01)
    with pytest.raises(InputError, match=r"funding.borow: .* did you mean 'borrow'"):
        deal.replace({"funding.borow": 0.1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"asset.volatility": -0.1}, "asset.volatility: cannot be negative"),
        ({"asset.volatility": 20}, "asset.volatility: must be from 0 to 5, not 20; 5% is written 0.05"),
        ({"asset.spot": 0}, "asset.spot: must be positive"),
        ({"rate": float("nan")}, "rate: must be from -2 to 2, not nan"),
        ({"maturity": 365}, "maturity: must be from 0 to 100 years"),
        ({"bank.recovery": 1.2}, "bank.recovery: must be from 0 to 1"),
        ({"funding.lend": 0.05}, "funding.lend: lending at 0.05 above borrowing at 0.03"),
        ({"counterparty.hazard": [[100, 0.1], [50, 0.2]]}, "spots must rise"),
        ({"counterparty.default_above": 90}, "must lie above the spot"),
        ({"exercise": 0}, "exercise: must be"),
        ({"legs": []}, "at least one leg"),
        ({"legs[1].strike": None}, r"legs\[1\].strike: a put needs a strike"),
        ({"asset": Asset([1, 2, 3], [0.1, 0.2])}, "asset.volatility: has 2 values for 3 assets"),
        ({"asset": Asset(1, 0.1, correlation=-0.9, count=3)}, "no 3 assets can have these correlations"),
        ({"asset.count": 2}, r"legs\[0\].on: with 2 assets it must be basket, max or min"),
        ({"asset.volatility": 2, "maturity": 16}, "volatility × √maturity up to 6"),
        ({"legs[1].on": "geometric_average"}, "two state variables"),
    ],
)
def test_a_bad_deal_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(make_deal().replace(changes), PDE())


def test_the_limits_of_the_solvers():
    best = Deal(1.0, 0.0, Asset(100.0, 0.2, count=2), [Leg("call", 100.0, on="max")])
    with pytest.raises(InputError, match="takes one asset"):
        solve(best, PDE())
    with pytest.raises(InputError, match="no closed form; use the lsm solver"):
        solve(best, Analytic())
    with pytest.raises(InputError, match="limit of 10,000,000 nodes"):
        solve(make_deal(), PDE(cells=80_000))
    with pytest.raises(InputError, match=r"cells: must be a multiple of 8.*\nsteps: must be"):
        PDE(cells=100, steps=2)
    awkward = make_deal(exercise=4).replace({"counterparty": Counterparty([[1, 0], [2, 1]], default_above=300.0)})
    with pytest.raises(InputError, match=r"exercised early.*\ncounterparty.hazard: it is not constant.*\n.*barrier"):
        solve(awkward, Analytic())
