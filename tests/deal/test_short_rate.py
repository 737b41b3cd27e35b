"""Swaps, swaptions and bonds on a random short rate."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

from jxva.deal import (
    LSM,
    PDE,
    Analytic,
    Asset,
    Bank,
    Capital,
    Collateral,
    Counterparty,
    Deal,
    DeepBSDE,
    Funding,
    InitialMargin,
    Leg,
    ShortRate,
    solve,
)
from jxva.errors import InputError
from tests.deal.cases import TODAY, assert_same_risk, checked_gradient, pricer, with_risk

GRID, PATHS = PDE(cells=512), LSM(paths=2**13, fit_paths=2**12, steps=48)
REVERSION, VOLATILITY, NOTIONAL = 0.08, 0.012, 1e4
RISKLESS = {
    "funding": Funding(0.03, 0.03, 0.03),
    "collateral.fraction": 0.0,
    "bank.hazard": 0.0,
    "counterparty.hazard": 0.0,
}


def on_rates(kind="swap", start=0.0, strike=0.031, quantity=NOTIONAL, **leg):
    """Yearly coupons up to five years."""
    legs = [Leg(kind, strike, quantity, start=start, payments=round(5 - start), **leg)]
    terms = (
        Funding(0.045, 0.025, 0.03),
        Collateral(0.3, held_rate=0.02, posted_rate=0.025),
        Bank(0.02),
        Counterparty(0.05),
    )
    return Deal(5.0, 0.03, Deal(1.0, 0.0).asset, legs, *terms, short_rate=ShortRate(REVERSION, VOLATILITY))


def quantlib_market():
    """On a calendar and a day count by which a year is one."""
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, ql.SimpleDayCounter()))
    index = ql.IborIndex(
        "", ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, ql.SimpleDayCounter(), curve
    )
    return curve, index, ql.HullWhite(curve, REVERSION, VOLATILITY)


def years(first, last):
    return ql.Schedule([TODAY + ql.Period(year, ql.Years) for year in range(first, last + 1)])


@pytest.mark.parametrize("settlement", ["physical", "cash"])
@pytest.mark.parametrize(("strike", "quantity"), [(0.031, NOTIONAL), (-0.002, -NOTIONAL), (0.05, NOTIONAL)])
def test_a_swaption_is_quantlibs(settlement, strike, quantity):
    _, index, model = quantlib_market()
    kind, side = ("payer", ql.Swap.Payer) if settlement == "cash" else ("receiver", ql.Swap.Receiver)
    days = ql.SimpleDayCounter()
    swap = ql.VanillaSwap(side, NOTIONAL, years(2, 5), strike, days, years(2, 5), index, 0.0, days)
    option = ql.Swaption(swap, ql.EuropeanExercise(years(2, 5)[0]))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(model))
    solution = pricer(GRID)(
        on_rates(f"{kind}_swaption", 2.0, strike, quantity, settlement=settlement).replace(RISKLESS)
    )
    exact = quantity / NOTIONAL * option.NPV()
    assert [solution.value, solution.risk_free_value] == pytest.approx(
        [exact] * 2, abs=1e-4 if settlement == "cash" else 0.03
    )


@pytest.mark.slow
def test_a_callable_bond_is_quantlibs():
    _, _, model = quantlib_market()
    calls = [ql.Callability(ql.BondPrice(100.0, ql.BondPrice.Clean), ql.Callability.Call, day) for day in years(1, 4)]
    bond = ql.CallableFixedRateBond(
        0, 100.0, years(0, 5), [0.035], ql.SimpleDayCounter(), ql.Unadjusted, 100.0, TODAY, calls
    )
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 1000))
    legs = [Leg("bond", quantity=3.5, payments=5), Leg("bond", quantity=100.0)]
    deal = Deal(5.0, 0.03, legs=legs, exercise=5, holder="counterparty", short_rate=ShortRate(REVERSION, VOLATILITY))
    assert pricer(GRID)(deal).value == pytest.approx(bond.NPV(), abs=2e-3)


def test_vasiceks_bonds_are_quantlibs():
    for reversion in 1e-3, 0.004, 0.3:
        exact = ql.Vasicek(0.02, reversion, 0.05, 0.015).discountBond(0.0, 7.0, 0.02)
        assert ShortRate(reversion, 0.015, 0.05).bond(0.02, 0.0, 7.0, 0.0) == pytest.approx(exact, rel=1e-8)


def duration(wait):
    return -np.expm1(-REVERSION * wait) / REVERSION


def test_a_linear_equation_moves_the_rates_drift_and_the_discount_rate():
    """Under one funding rate, with the hedge on repo at a spread, each coupon is a lognormal mean."""
    spread, drift = 0.015, -0.004 / duration(5.0)

    def coupon(start):
        """A drift adds drift × B(t) to the short rate."""
        accrued = [drift * quad(duration, 0, time)[0] for time in (start, start + 1)]
        received = np.exp(-0.03 * start - accrued[1] + duration(1.0) * drift * duration(start))
        return np.exp(-spread * (start + 1)) * (received - 1.031 * np.exp(-0.03 * (start + 1) - accrued[1]))

    solution = pricer(GRID)(on_rates().replace(RISKLESS | {"funding": Funding(0.045, 0.045, 0.034)}))
    assert solution.value == pytest.approx(NOTIONAL * sum(map(coupon, range(5))), abs=2e-3)


def test_cva_is_the_integral_of_exposures_that_include_the_running_coupon():
    """To first order in the hazard rate, by a simulation of its own, with QuantLib's bond prices."""
    _, _, model = quantlib_market()
    random, paths, steps = np.random.default_rng(1), 2**16, 12
    x, accrued, total, length = np.zeros(paths), np.zeros(paths), np.zeros(paths), 1 / steps

    def bond(time, maturity, x):
        mean = 0.03 + (VOLATILITY * duration(time)) ** 2 / 2
        return model.discountBond(time, float(maturity), mean) * np.exp(-duration(maturity - time) * x)

    for year in range(5):
        running = 1 / bond(float(year), year + 1, x) - 1.031
        for step in range(steps + 1):
            time = year + step * length
            bonds = [bond(time, end, x) for end in range(year + 1, 6)]
            value = (1 + running) * bonds[0] - bonds[-1] - 0.031 * sum(bonds[1:])
            total += length * (1 - 0.5 * (step in (0, steps))) * np.exp(-accrued) * np.maximum(value, 0)
            if step < steps:
                draws = norm.ppf((random.permutation(paths // 2) + 0.5) / (paths // 2))
                stdev = VOLATILITY * np.sqrt(duration(2 * length) / 2)
                later = x * np.exp(-REVERSION * length) + stdev * np.concatenate([draws, -draws])
                accrued += length * (0.03 + (VOLATILITY * duration(time + length / 2)) ** 2 / 2 + (x + later) / 2)
                x = later
    solution = pricer(GRID)(on_rates().replace(RISKLESS | {"counterparty.hazard": 1e-4}))
    assert solution.adjustments["cva"] == pytest.approx(-0.6e-4 * NOTIONAL * total.mean(), rel=6e-3)


def test_swapping_the_parties_negates_a_swaps_value():
    ours = on_rates().replace({"funding.lend": 0.045, "collateral.posted_rate": 0.02})
    theirs = ours.replace({"legs[0].quantity": -NOTIONAL, "bank.hazard": 0.05, "counterparty.hazard": 0.02})
    assert pricer(GRID)(theirs).value == pytest.approx(-pricer(GRID)(ours).value, rel=1e-9)


def test_with_no_volatility_a_swap_is_its_discounted_coupons():
    deal = on_rates(strike=0.02).replace({"short_rate.volatility": 0.0})
    discount = 0.7 * (0.045 + 0.6 * 0.05) + 0.3 * 0.02
    exact = NOTIONAL * (np.exp(0.03) - 1.02) * np.exp(-discount * np.arange(1, 6)).sum()
    assert pricer(GRID)(deal).value == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
@pytest.mark.gradient
def test_a_swap_under_all_terms_by_differences_and_by_regression():
    party = Counterparty(0.05, kind="bank", rating="A")
    changes = {"counterparty": party, "capital": Capital(0.1, funding_share=0.5), "initial_margin": InitialMargin("es")}
    deal = on_rates(start=1.0).replace(changes | {"funding.repo": None, "short_rate.long_term_rate": 0.04})
    exact = checked_gradient(deal, GRID, 0.01)

    found = with_risk(deal, PATHS)
    assert abs(found.value - exact.value) < found.error + exact.error < 0.2
    assert found.adjustments == pytest.approx(exact.adjustments, abs=0.05)
    assert found.greeks == pytest.approx(exact.greeks, rel=0.02)
    assert_same_risk(found, exact, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "solver", "most"),
    [("receiver_swaption", PATHS, 1.5), ("swap", DeepBSDE(paths=2**13, steps=24, iterations=300, anneal=False), 0.3)],
)
def test_simulation_agrees_with_the_pde(kind, solver, most):
    deal = on_rates(kind, 0.0 if kind == "swap" else 2.0)
    exact, found = pricer(GRID)(deal), solve(deal, solver)
    assert abs(found.value - exact.value) < found.error + exact.error < most
    assert found.adjustments == pytest.approx(exact.adjustments, abs=most / 2)


@pytest.mark.slow
def test_two_swaps_that_all_but_cancel_leave_their_coupons():
    legs = [Leg("swap", 0.02, NOTIONAL, payments=5), Leg("swap", 0.03, -NOTIONAL, payments=5)]
    deal, discount = on_rates().replace({"legs": legs}), 0.7 * (0.045 + 0.6 * 0.05) + 0.3 * 0.02
    with pytest.raises(InputError, match=r"each running coupon is a state variable.*use the lsm solver"):
        solve(deal, PDE())
    assert solve(deal, PATHS).value == pytest.approx(100 * np.exp(-discount * np.arange(1, 6)).sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "solver", "message"),
    [
        ({}, Analytic(), "short_rate: the rate is random, so there is no closed form; use the pde solver"),
        ({"short_rate.volatility": 1e-4, "funding.repo": None}, LSM(), "short_rate.volatility: .* the pde solver can"),
        ({"short_rate.volatility": 0.8}, PDE(), "80bp a year is written 0.008"),
        ({"asset": Asset(100.0, 0.2)}, PDE(), "asset: cannot stand beside a short_rate"),
        ({"short_rate": None}, PDE(), "asset: is missing"),
        ({"short_rate": None, "asset": Asset(100.0, 0.2)}, PDE(), "a swap needs a short_rate"),
        ({"legs[0].type": "call"}, PDE(), "a call needs an asset"),
        ({"legs[0].payments": None}, PDE(), "a swap needs their number"),
        ({"legs[0].strike": 3.1}, PDE(), "5% is written 0.05"),
        ({"legs[0].type": "payer_swaption"}, PDE(), "exercised at its start, which must lie after today"),
        ({"exercise": "american", "holder": "bank"}, PDE(), "cancelled only on dates"),
        ({"exercise": 5}, PDE(), "holder: exercise only cancels"),
        ({"counterparty.default_above": 0.1}, PDE(), "needs a deal on one asset"),
        ({"legs": [*on_rates("payer_swaption", 2.0).legs, Leg("bond")]}, PDE(), r"legs\[1\]: pays after the expiry"),
    ],
)
def test_what_cannot_be_priced_is_refused(changes, solver, message):
    with pytest.raises(InputError, match=message):
        solve(on_rates().replace(changes), solver)
