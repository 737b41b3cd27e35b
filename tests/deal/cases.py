"""What the tests of the PDE and the closed forms share. Deals of one shape share one compiled program."""

import functools
import os

import jax
import numpy as np
import pytest
import QuantLib as ql

from jxva.deal import Asset, Bank, Collateral, Counterparty, Deal, Funding, Leg, solve
from jxva.deal.solution import by_key

TODAY = ql.Date(5, 1, 2026)


def make_deal(
    *,
    maturity=1.0,
    rate=0.03,
    spot=100.0,
    volatility=0.25,
    dividend=0.0,
    strike=100.0,
    call=0.0,
    put=0.0,
    digital=0.0,
    bond=0.0,
    upper_call=(105.0, 0.0),
    borrow=None,
    lend=None,
    repo=None,
    funded="value",
    fraction=0.0,
    collateral_rate=None,
    own_hazard=0.0,
    hazard=0.0,
    legs=None,
    **terms,
):
    """A deal with every number given; `call`, `put`, `digital` and `bond` are quantities."""
    borrow, lend, collateral_rate = (rate if x is None else x for x in (borrow, lend, collateral_rate))
    legs = legs or [
        Leg("call", [strike, upper_call[0]], [call, upper_call[1]]),
        Leg("put", strike, put),
        Leg("digital_call", strike, digital),
        Leg("bond", quantity=bond),
    ]
    return Deal(
        maturity,
        rate,
        Asset(spot, volatility, dividend),
        legs,
        Funding(borrow, lend, repo, funded),
        Collateral(fraction, collateral_rate),
        Bank(own_hazard, 0.3),
        Counterparty(hazard, 0.4),
        **terms,
    )


def quickly_compiled(function):
    """These programs run for milliseconds, so they are optimised fully only if XLA_FLAGS is empty."""
    options = {"xla_backend_optimization_level": 1} if os.environ["XLA_FLAGS"] else None
    compiled = jax.jit(function, compiler_options=options)
    return lambda *arguments: jax.tree.map(lambda result: np.asarray(result)[()], compiled(*arguments))


@functools.cache
def pricer(solver, sensitivities=False):
    return quickly_compiled(lambda deal: solve(deal, solver, sensitivities=sensitivities, throw=False))


@functools.cache
def valuer(solver):
    return quickly_compiled(lambda deal: solve(deal, solver).value)


def assert_gradient(value, deal, sensitivities, *, step=1e-4, tolerance=1e-5, skip=()):
    """Compare the derivative by every number of the deal with central differences."""
    leaves, shape = jax.tree.flatten(deal)
    for i, (key, numbers) in enumerate(by_key(deal).items()):
        for index in np.ndindex(numbers.shape) if key not in skip else ():
            bump = np.zeros_like(numbers)
            bump[index] = step * max(abs(numbers[index]), 0.1)
            up, down = (shape.unflatten([*leaves[:i], numbers + side * bump, *leaves[i + 1 :]]) for side in (1, -1))
            expected = (value(up) - value(down)) / (2 * bump[index])
            assert sensitivities[key][index] == pytest.approx(expected, rel=tolerance, abs=tolerance), (key, index)


def quantlib_process(spot, rate, dividend, volatility):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    dividends, rates = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days)) for x in (dividend, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), dividends, rates, surface)


def black(kind, *, strike=100.0, maturity=1.0, volatility=0.25, spot=100.0, growth=0.03, discount=0.03):
    """QuantLib's Black formula, with any rate of growth and any discount rate."""
    payoff = {
        "call": ql.PlainVanillaPayoff(ql.Option.Call, strike),
        "put": ql.PlainVanillaPayoff(ql.Option.Put, strike),
        "digital": ql.CashOrNothingPayoff(ql.Option.Call, strike, 1.0),
    }[kind]
    forward, deviation = spot * np.exp(growth * maturity), volatility * np.sqrt(maturity)
    return ql.BlackCalculator(payoff, forward, deviation, np.exp(-discount * maturity))


def with_risk(deal, solver):
    return jax.tree.map(lambda result: np.asarray(result)[()], solve(deal, solver, sensitivities=True))


def checked_gradient(deal, solver, tolerance):
    """The solution, once every sensitivity has matched central differences of the same compiled program."""
    solution = with_risk(deal, solver)
    assert_gradient(
        lambda deal: with_risk(deal, solver).value, deal, solution.sensitivities, step=1e-3, tolerance=tolerance
    )
    return solution


def assert_same_risk(simulated, exact, share):
    """Within four standard errors, and this share for the error of the time steps."""
    for key, slope in simulated.sensitivities.items():
        noise = 4 * simulated.details["sensitivity_errors"][key]
        # The risk-free rate moves the spreads the other way, so its own sensitivity is what is left of large ones.
        size = abs(slope) + (key == "rate") * abs(exact.sensitivities["funding.borrow"])
        assert slope == pytest.approx(exact.sensitivities[key], abs=noise + share * size + 1e-3), key
