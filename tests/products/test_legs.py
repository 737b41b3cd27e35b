"""Random general legs: each payment of `jxva.value` against QuantLib's own legs.

Rates have no volatility, so a cap or a floor on a coupon is worth what it pays.
"""

import datetime
from collections import defaultdict
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books
from tests.products import general_legs
from tests.products.general_legs import CALENDARS, CEASED, EURIBOR, FALLBACK, LIBOR, ROLLS, random_rules, trade
from tests.products.random_market import NOTIONAL, SPOT, Market, awkward_day
from tests.products.test_contracts import BUMPS, CENT, TODAYS, past_exchange_rate

COUNTS = {"ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed(), "30U/360": ql.Thirty360(ql.Thirty360.USA)}


class Leg:
    """A random leg's row, and its flows as pairs of date and amount."""

    def __init__(self, random, market, kind):
        self.market, self.pick = market, partial(general_legs.pick, random)
        own = {"overnight": "US-SOFR", "reset": "US-SOFR"}.get(kind) or self.pick(*CALENDARS)
        self.row, self.schedule = random_rules(random, market.today, own, ("3M", "6M", "12M"))
        if kind == "overnight":  # QuantLib's coupons differ on whether a closed first or last day accrues.
            while not all(map(CALENDARS[own].isBusinessDay, self.schedule)):
                self.row, self.schedule = random_rules(random, market.today, own, ("3M", "6M", "12M"))
        self.dates = list(self.schedule)
        if self.pick(0, 0, 1):
            self.row = {"dates": "|".join(day.ISO() for day in self.dates), "roll": "unadjusted", "calendar": own}
        self.row |= {"side": self.pick("payer", "receiver"), "day_count": self.pick(*COUNTS)}
        self.row |= {"payment_calendar": self.pick(*CALENDARS), "payment_roll": self.pick(*ROLLS)}
        if kind == "overnight":
            self.row["payment_roll"] = "following"
        self.row["payment_lag"] = self.pick(0, 0, 3)
        self.count, self.calendar = COUNTS[self.row["day_count"]], CALENDARS[self.row["payment_calendar"]]
        self.roll = ROLLS[self.row["payment_roll"]]
        self.notionals = self.steps("notional", NOTIONAL, 0.7 * NOTIONAL, 1.2 * NOTIONAL)
        self.flows = [(flow.date(), flow.amount()) for flow in getattr(self, kind)() if flow.date() > market.today]
        self.exchanges(kind == "reset")

    def steps(self, column, *values):
        """By period: a constant, a list, or a change on a date."""
        form, day, starts = self.pick("one", "list", "dated"), self.dates[0] + self.pick(1, 200), self.dates[:-1]
        if form == "dated":
            self.row[column] = f"{values[0]}|{day.ISO()}:{values[1]}"
            return [values[start >= day] for start in starts]
        values = values[: len(starts) if form == "list" else 1]
        self.row[column] = "|".join(map(str, values))
        return [values[min(number, len(values) - 1)] for number in range(len(starts))]

    def paid(self):
        return {"paymentCalendar": self.calendar, "paymentLag": self.row["payment_lag"]}

    def fixed(self):
        self.row["currency"], rates = "EUR", self.steps("rate", 0.03, -0.002, 0.01)
        return ql.FixedRateLeg(self.schedule, self.count, self.notionals, rates, self.roll, **self.paid())

    def icma(self):
        """Listed dates tell of no stub."""
        self.row["day_count"], self.count = "Act/Act ISMA", ql.ActualActual(ql.ActualActual.ISMA)
        self.schedule = ql.Schedule(self.dates) if "dates" in self.row else self.schedule
        return self.fixed()

    def compounded(self):
        self.row["compounding"], frequency = self.pick(("annual", ql.Annual), ("3M", ql.Quarterly))
        rates = [ql.InterestRate(x.rate(), self.count, ql.Compounded, frequency) for x in self.coupons(self.fixed())]
        terms = self.schedule, self.count, self.notionals, [], self.roll
        return ql.FixedRateLeg(*terms, interestRates=rates, **self.paid())

    def sub_periods(self):
        """Averaged, so that each amount is exact. QuantLib's own such coupons have other dates."""
        self.row |= {"index": EURIBOR, "currency": "EUR", "sub_periods": True, "averaging": True, "spread": 0.002}
        index, flows = self.market.indices[EURIBOR], []
        terms = index.tenor(), index.fixingCalendar(), self.roll, self.roll, ql.DateGeneration.Backward, False
        for coupon in self.coupons(
            ql.FixedRateLeg(self.schedule, self.count, self.notionals, [0.002], self.roll, **self.paid())
        ):
            if coupon.date() > self.market.today:
                parts = pairwise(ql.Schedule(coupon.accrualStartDate(), coupon.accrualEndDate(), *terms))
                earned = sum(index.fixing(index.fixingDate(x)) * self.count.yearFraction(x, y) for x, y in parts)
                flows.append(ql.SimpleCashFlow(coupon.amount() + coupon.nominal() * earned, coupon.date()))
        return flows

    @staticmethod
    def coupons(leg):
        return map(ql.as_coupon, leg)

    def term(self):
        self.row |= {"index": EURIBOR, "currency": "EUR", "fixing_lag": self.pick(2, 2, 0, 7)}
        terms = [self.row["fixing_lag"]], self.steps("gearing", 1.0, 1.5, -0.5), self.steps("spread", 0.001, 0.0, 0.004)
        index = self.market.indices[EURIBOR]
        leg = ql.IborLeg(self.notionals, self.schedule, index, self.count, self.roll, *terms, **self.paid())
        if self.pick(0, 1):
            return leg
        caps, floors = self.steps("coupon_cap", 0.028, 0.04), self.steps("coupon_floor", 0.025, 0.0)
        self.row["options_only"] = alone = self.pick(False, True)
        flows = []
        for coupon, cap, floor in zip(map(ql.as_coupon, leg), caps, floors, strict=True):
            rate = coupon.rate() if coupon.date() > self.market.today else 0.0
            rate = rate - np.clip(rate, floor, cap) if alone else np.clip(rate, floor, cap)
            flows.append(ql.SimpleCashFlow(rate * coupon.nominal() * coupon.accrualPeriod(), coupon.date()))
        return flows

    def overnight(self):
        rules = self.pick({}, {"lookback": 3}, {"lockout": 2}, {"averaging": True})
        self.row |= {"index": "USD-SOFR", "currency": "USD", "day_count": "ACT/360"} | rules
        terms = self.steps("gearing", 1.0, 1.5), self.steps("spread", 0.001, 0.0, 0.004)
        named = {"lookbackDays": rules.get("lookback", 0), "lockoutDays": rules.get("lockout", 0)}
        named["averagingMethod"] = ql.RateAveraging.Simple if "averaging" in rules else ql.RateAveraging.Compound
        index = self.market.indices["USD-SOFR"]
        return ql.OvernightLeg(
            self.notionals, self.schedule, index, ql.Actual360(), self.roll, *terms, **self.paid(), **named
        )

    def reset(self):
        self.row |= {"currency": "USD", "rate": 0.04, "notional": self.pick("", NOTIONAL), "reset_currency": "EUR"}
        self.row |= {"reset_notional": 0.9 * NOTIONAL, "reset_lag": self.pick(2, 5), "reset_spot_lag": 2}
        self.row["reset_calendar"], curves, self.notionals = "TARGET", self.market.curves, []
        for start in self.dates[:-1]:
            fixing = ql.TARGET().advance(start, -self.row["reset_lag"], ql.Days)
            delivery, rate = ql.TARGET().advance(fixing, 2, ql.Days), past_exchange_rate(fixing)
            if fixing >= self.market.today:
                rate = SPOT * curves["EUR-ESTR"].discount(delivery) / curves["USD-SOFR"].discount(delivery)
            self.notionals.append(0.9 * NOTIONAL * rate)
        self.notionals[0] = self.row["notional"] or self.notionals[0]
        return ql.FixedRateLeg(self.schedule, self.count, self.notionals, [0.04], self.roll, **self.paid())

    def exchanges(self, resets):
        first, interim, last = (self.pick(False, True) for _ in range(3))
        self.row |= {"initial_exchange": first, "interim_exchange": interim, "final_exchange": last}
        self.row["exchange_roll"] = self.pick(*ROLLS)
        amounts = -np.diff([0, *self.notionals, 0]) * [first, *[interim or resets] * (len(self.dates) - 2), last]
        days = (self.calendar.adjust(day, ROLLS[self.row["exchange_roll"]]) for day in self.dates)
        self.flows += [(day, x) for day, x in zip(days, amounts, strict=True) if day > self.market.today]


def amounts_by_date(values):
    found, columns = defaultdict(lambda: defaultdict(float)), ("trade", "pay_date", "amount")
    for name, date, amount in zip(*map(values.cashflows.get, columns), strict=True):
        found[name][str(date)] += amount
    return {name: {day: x for day, x in own.items() if abs(x) > CENT} for name, own in found.items()}


@pytest.mark.parametrize("seed", range(len(TODAYS)))
def test_every_payment_is_quantlibs(tmp_path, seed):
    random, market = np.random.default_rng(seed), Market(ql.DateParser.parseISO(TODAYS[seed]), BUMPS)
    market.fixings += [("EURUSD", x.ISO(), past_exchange_rate(x)) for x in (market.today - n for n in range(1, 400))]
    legs = [Leg(random, market, kind) for kind in ["fixed", "term", "overnight", "reset"] * 25]
    legs += [Leg(random, market, kind) for kind in ["icma", "icma", "compounded", "sub_periods"] * 8]
    book = market.book(tmp_path, [trade(leg.row) for leg in legs])
    values = jxva.value(book)
    found, curves = amounts_by_date(values), {"EUR": ("EUR-ESTR", 1.0), "USD": ("USD-SOFR", 1 / SPOT)}
    for name, leg, npv in zip(book.trades, legs, values.npv, strict=True):
        sign, expected = 1 if leg.row["side"] == "receiver" else -1, defaultdict(float)
        for day, amount in leg.flows:
            expected[day.ISO()] += sign * amount
        expected = {day: amount for day, amount in expected.items() if abs(amount) > CENT}
        assert found.get(name, {}) == pytest.approx(expected, abs=CENT), leg.row
        curve, spot = curves[leg.row["currency"]]
        present = sum(amount * market.curves[curve].discount(day) for day, amount in leg.flows)
        assert npv == pytest.approx(sign * spot * present, abs=CENT), leg.row


def test_a_fra_on_its_indexs_period_is_quantlibs(tmp_path):
    random, market = np.random.default_rng(0), Market(ql.Date(10, 3, 2026), BUMPS)
    index, rows, expected = market.indices[EURIBOR], [], []
    for _ in range(20):
        start = ql.TARGET().adjust(awkward_day(random, market.today + 5, market.today + 400))
        end = ql.TARGET().adjust(start + int(random.integers(60, 400)))
        rate, years = index.fixing(index.fixingDate(start)), (end - start) / 360
        expected.append(
            NOTIONAL * years * (rate - 0.025) / (1 + years * rate) * market.curves["EUR-ESTR"].discount(start)
        )
        rows.append({"type": "fra", "side": "payer", "notional": NOTIONAL, "index": EURIBOR, "rate": 0.025})
        rows[-1] |= {"start": start.ISO(), "maturity": end.ISO(), "index_period": True}
    assert jxva.value(market.book(tmp_path, rows)).npv == pytest.approx(expected, abs=CENT)


def test_a_running_coupon_on_a_fallback_is_isdas(tmp_path):
    """SOFR is compounded over LIBOR's own term, two days earlier. A fixing from before the cessation stands."""
    market = Market(ql.Date(10, 3, 2026), BUMPS)
    market.fixings.append((LIBOR, "2025-10-13", 0.05))
    running = "2025-10-15|2026-04-15", "2026-01-15|2026-06-15"
    legs = [{"side": "receiver", "index": LIBOR, "notional": NOTIONAL, "dates": x} for x in running]
    rule = {"indices": {LIBOR: {"fallback": {"date": datetime.date(2025, 12, 1)}}}}
    found = jxva.value(market.book(tmp_path, [*map(trade, legs)], settings=books.merged(CEASED, rule))).cashflows[
        "rate"
    ]
    term = ql.Date(13, 1, 2026), ql.Date(13, 7, 2026)
    compounded = ql.OvernightIndexedCoupon(term[1], 1.0, *term, market.indices["USD-SOFR"]).rate()
    assert found.tolist() == pytest.approx([0.05, compounded + FALLBACK["spread"]], abs=1e-12)


def test_a_reset_notional_is_repaid_after_the_last_coupon(tmp_path):
    """The period ends on a Sunday. Its coupon was paid on Friday, which is today."""
    leg = {"side": "receiver", "currency": "USD", "rate": 0.04, "notional": 1e6, "dates": "2025-09-15|2026-03-15"}
    leg |= {"roll": "unadjusted", "payment_roll": "preceding", "exchange_roll": "following", "final_exchange": True}
    leg |= {"reset_currency": "EUR", "reset_notional": 9e5}
    values = jxva.value(Market(ql.Date(13, 3, 2026), BUMPS).book(tmp_path, [trade(leg)]))
    assert amounts_by_date(values) == {"T1": {"2026-03-16": pytest.approx(1e6)}}
