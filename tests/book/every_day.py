"""Exposures of the standard test market on every day, by closed forms and plain simulation, with none of jxva."""

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

from tests import books, oracle

REVERSION, VOLATILITY = 0.04, 0.009  # of the euro's short rate
SPOT, FX_VOLATILITY = 1.15, 0.08


def discount(name, days):
    curve = oracle.curve(name)
    return np.array([curve.discount(day / 365) for day in np.ravel(days).tolist()]).reshape(np.shape(days))


def survival(days):
    """The bank's and the counterparty's."""
    times = np.asarray(days) / 365
    return np.exp(-0.01 * times), np.exp(-0.02 * times - 0.01 * np.maximum(times - 731 / 365, 0))


def adjustments(epe, ene):
    """From the discounted exposures in the middle of each day."""
    days = np.arange(len(epe) + 1)
    (bank, other), (bank_then, other_then) = survival(days), survival(days[:-1] + 0.5)
    return {
        "cva": 0.6 * (epe * bank_then) @ np.diff(other),
        "dva": 0.65 * (ene * other_then) @ np.diff(bank),
        "fca": -0.007 * epe @ (bank_then * other_then) / 365,
    }


def forward_legs(forwards, spot=SPOT):
    """Today's values of the euros and of the dollars that are still to be paid, from (euros, strike, day) of each."""
    euros, strikes, days = np.array(forwards).T
    unpaid = np.arange(days.max())[:, None] < days
    return unpaid @ (euros * discount("EUR-ESTR", days)), unpaid @ (
        -euros * strikes * discount("USD-SOFR", days) / spot
    )


def positive_part(fixed, random, deviation):
    """The mean of (fixed + random · X)⁺, for a lognormal X of mean one."""
    with np.errstate(all="ignore"):
        side, z = np.sign(random), np.log(-random / fixed) / deviation
        option = random * ndtr(side * (z + deviation / 2)) + fixed * ndtr(side * (z - deviation / 2))
    return np.where(fixed * random < 0, option, np.maximum(fixed + random, 0))


def of_forwards(forwards, spot=SPOT):
    """Without collateral, and with rates that do not move."""
    euros, dollars = forward_legs(forwards, spot)
    deviation = FX_VOLATILITY * np.sqrt((np.arange(len(euros)) + 0.5) / 365)
    epe = positive_part(euros, dollars, deviation)
    return adjustments(epe, euros + dollars - epe)


def wrong_way_cva(forwards, reversion, volatility, correlation):
    """Under a lognormal hazard rate that is correlated with the euro's price in dollars."""
    euros, dollars = forward_legs(forwards)
    random, (state, motion), alive, cva = np.random.default_rng(0), np.zeros((2, 20_000)), np.ones(20_000), 0.0
    bank, (_, other) = survival(np.arange(len(euros)) + 0.5)[0], survival(np.arange(len(euros) + 1))
    for day in range(len(euros)):
        shock = np.kron([1, -1], random.standard_normal(10_000)) * np.sqrt((1 if day else 0.5) / 365)
        state, motion, time = state * np.exp(-reversion / 365) + volatility * shock, motion + shock, (day + 0.5) / 365
        defaults = alive * np.exp(state)
        defaults *= (other[day] - other[day + 1]) / defaults.mean()
        seen = np.exp(-correlation * FX_VOLATILITY * motion - (correlation * FX_VOLATILITY) ** 2 * time / 2)
        rest = FX_VOLATILITY * np.sqrt((1 - correlation**2) * time)
        cva -= 0.6 * bank[day] * np.mean(defaults * positive_part(euros[day], dollars[day] * seen, rest))
        alive -= defaults
    return cva


def swap_values(trade, days, paths=6000):
    """A payer swap's value at the start of each day, after its payments, and the discount factor: days × paths."""
    times, decay = np.arange(days) / 365, np.exp(-REVERSION / 365)
    shocks = np.kron([1, -1], np.random.default_rng(0).standard_normal((days, paths // 2)))
    states = np.zeros((days, paths))
    for day in range(1, days):
        states[day] = decay * states[day - 1] + VOLATILITY * np.sqrt((1 - decay**2) / (2 * REVERSION)) * shocks[day]
    factors = np.exp(-(states.cumsum(0) - states / 2) / 365)
    factors *= (discount("EUR-ESTR", np.arange(days)) / factors.mean(1))[:, None]
    states += (VOLATILITY * np.expm1(-REVERSION * times) / REVERSION)[:, None] ** 2 / 2
    variance = VOLATILITY**2 * -np.expm1(-2 * REVERSION * times)[:, None] / (2 * REVERSION)

    def bond(now, day, curve="EUR-ESTR"):
        duration = -np.expm1(-REVERSION * (day - now[:, None]) / 365) / REVERSION
        forward = discount(curve, day) / discount(curve, now)[:, None]
        return forward * np.exp(-duration * states[now] - duration**2 * variance[now] / 2)

    oracle.start()
    index, today, values = oracle.euribor(oracle.curve("EUR-EURIBOR-6M")), oracle.date(books.TODAY), 0 * states
    swap = oracle.swap(trade, index, oracle.curve("EUR-ESTR"))
    for flow in swap.fixedLeg():
        values[: flow.date() - today] -= flow.amount() * bond(np.arange(flow.date() - today), flow.date() - today)
    for flow in map(ql.as_floating_rate_coupon, swap.floatingLeg()):
        fix, start, pay = (each - today for each in (flow.fixingDate(), flow.accrualStartDate(), flow.date()))
        seen = np.arange(fix + 1)
        growth = bond(seen, start, "EUR-EURIBOR-6M") / bond(seen, pay, "EUR-EURIBOR-6M") - 1
        values[:pay] += flow.nominal() * growth[np.minimum(np.arange(pay), fix)] * bond(np.arange(pay), pay)
    return values, factors


def of_margined(values, factors, period, threshold=0.0, minimum_transfer=0.0):
    """With a call on every day. In the middle of a day, the margin period is as long as at its start."""
    balances, balance = np.empty_like(values), None
    for day, value in enumerate(values):
        request = np.maximum(value - threshold, 0) + np.minimum(value + threshold, 0)
        balance = np.where(np.abs(request - balance) < minimum_transfer, balance, request) if day else request
        balances[day] = balance
    exposures = factors * (values - balances[np.maximum(np.arange(len(values)) - period, 0)])
    return adjustments(np.maximum(exposures, 0).mean(1), np.minimum(exposures, 0).mean(1))
