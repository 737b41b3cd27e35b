"""The replicating portfolio, and the hedge that follows it."""

import numpy as np
import pytest

from jxva.deal import (
    PDE,
    Asset,
    Bank,
    Capital,
    Collateral,
    Counterparty,
    Deal,
    Funding,
    InitialMargin,
    Leg,
    replicating_portfolio,
    simulate_hedge,
)
from jxva.errors import InputError
from tests.deal.cases import black, make_deal

GRID = PDE(cells=256, steps=64)


@pytest.mark.parametrize("side", [1, -1])
def test_positions_are_burgard_and_kjaers(side):
    """Under replacement close-out a claim is short L V of the counterparty's bond, and a debt buys back the bank's."""
    deal = make_deal(call=side, borrow=0.05, lend=0.02, repo=0.035, fraction=0.25, own_hazard=0.02, hazard=0.05)
    discount = 0.25 * 0.03 + 0.75 * (0.05 + 0.6 * 0.05 if side > 0 else 0.02 + 0.7 * 0.02)
    exact, held = black("call", growth=0.035, discount=discount), replicating_portfolio(deal, GRID)
    value, shares = side * exact.value(), -side * exact.delta(100.0)
    bonds = (-0.6 * 0.75 * value, 0.0) if side > 0 else (0.0, -0.7 * 0.75 * value)
    assert (held.counterparty_bond, held.bank_bond) == pytest.approx(bonds, rel=1e-5)
    assert (held.shares[0], held.treasury, held.collateral) == pytest.approx(
        (shares, -0.75 * value, -0.25 * value), rel=1e-4
    )
    assert value + held.underlying[0] + sum(bonds) + held.cash == pytest.approx(0, abs=1e-4)


def collar(**changes):
    """With coupons, margin and capital. One party defaults on about half the paths."""
    legs = [Leg("call", 105.0), Leg("put", 95.0, -1.5, maturity=1.2), Leg("bond", quantity=0.5, payments=4)]
    collateral = Collateral(0.3, held_rate=0.0, posted_rate=0.01)
    party, margin = Counterparty(0.2, 0.4, kind="bank", rating="BB"), InitialMargin("var", spread=0.02, multiplier=0.2)
    terms = Funding(0.07, 0.02), collateral, Bank(0.15, 0.3, True), party
    deal = Deal(2.0, 0.03, Asset(100.0, 0.25, 0.02), legs, *terms, capital=Capital(0.15), initial_margin=margin)
    return deal.replace({"close_out": "risk_free", **changes})


@pytest.mark.slow
def test_the_error_falls_as_the_root_of_the_step_on_default_too_and_only_with_the_bonds():
    coarse, fine, bare = (
        simulate_hedge(collar(), count, paths=4096, drift=0.15, bonds=bonds, solver=GRID)
        for count, bonds in ((32, True), (512, True), (512, False))
    )
    for chosen in (
        lambda run: run.counterparty_defaulted,
        lambda run: run.bank_defaulted,
        lambda run: run.errors < np.inf,
    ):
        assert np.std(coarse.errors[chosen(coarse)]) / np.std(fine.errors[chosen(fine)]) == pytest.approx(4, rel=0.15)
    assert abs(fine.errors.mean()) < 3 * fine.errors.std() / 64 < 0.04  # beside a KVA of 1.3
    assert bare.errors.std() > 10 * fine.errors.std()
    assert fine.counterparty_defaulted.mean() == pytest.approx(0.2 / 0.35 * -np.expm1(-0.7), abs=0.025)


@pytest.mark.slow
def test_a_sold_call_has_derman_and_kamals_error_and_an_american_put_is_hedged_to_its_exercise():
    call = Deal(0.25, 0.0, Asset(100.0, 0.2), [Leg("call", 100.0, -1.0)], exercise="american")
    vega = black("call", maturity=0.25, volatility=0.2, growth=0.0, discount=0.0).vega(0.25)
    errors = simulate_hedge(call.replace({"rate": 1e-3}), 100, paths=4096, solver=GRID).errors
    assert errors.std() == pytest.approx(np.sqrt(np.pi / 4) * vega * 0.2 / 10, rel=0.06)
    put = call.replace({"rate": 0.2, "legs[0].quantity": 1.0, "legs[0].type": "put"})
    errors = simulate_hedge(put, 100, paths=4096, solver=GRID).errors
    assert abs(errors.mean()) < 0.03 < errors.std() < 0.35


@pytest.mark.parametrize(
    ("deal", "settings", "message"),
    [
        (collar(), {"rebalancings": 0}, "rebalancings: must be a whole number from 1"),
        (collar(), {"rebalancings": 10**5, "paths": 10**6}, "paths: with 100,000 rebalancings the limit is"),
        (collar(), {"rebalancings": 8, "drift": 7}, "drift: must be from -2 to 2"),
        (make_deal().replace({"counterparty.default_below": 50.0}), {"rebalancings": 8}, "default barrier"),
        (
            Deal(1.0, 0.0, Asset(1.0, 0.2, count=2), [Leg("call", 1.0, on="max")]),
            {"rebalancings": 8},
            "one share's price",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(deal, settings, message):
    with pytest.raises(InputError, match=message):
        simulate_hedge(deal, **settings)
