"""General legs on one index, or in one currency, resolved into flows and caplets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jxva.errors import InputError
from jxva.market import calendars
from jxva.market.dates import DAY, Dates
from jxva.market.flows import FlowRows
from jxva.market.legs import Legs
from jxva.market.schedule_rules import by_label
from jxva.market.schedules import Periods
from jxva.products.legs import LONGEST_PERIOD
from jxva.products.linear.cash import CashRows
from jxva.products.linear.convexity import ConvexityRows
from jxva.products.linear.fx_linked import FxLinkedRows
from jxva.products.multi_leg import coupons as general
from jxva.products.multi_leg.coupons import LegCoupons
from jxva.products.multi_leg.fallback import FallbackLegs
from jxva.products.multi_leg.rates import AdvanceLegs, ArrearsLegs, ConfirmedLegs
from jxva.products.multi_leg.sub_periods import SubPeriodLegs
from jxva.products.multi_leg.table import LegRows, by_period
from jxva.products.positions import Instruments
from jxva.products.rate_options.caplets import caplets
from jxva.products.table import Context, Trades

_BUILDERS = ConfirmedLegs, AdvanceLegs, ArrearsLegs, SubPeriodLegs
_MOST_GROWTH = 1e6  # of a rate that compounds, a year


class LegGroup:
    """`owner` has each leg's place among the `trades`."""

    def __init__(self, trades: Trades, legs: LegRows, owner: np.ndarray, context: Context) -> None:
        self.trades, self.owner, self.context = trades, owner, context
        plain = context.builder(legs.index[0], legs.currency[0])
        self.builder = _builder(replace(plain, fixings=context.fixings, first_day=0), _kinds(legs)[0], context)
        self.legs, self.is_fixed = general.with_defaults(legs, plain), not legs.index[0]
        self.calendars = partial(calendars.calendar, own=plain.index.own_calendars)
        periods = general.schedules(self.legs, self.calendars)
        counts, listed = np.bincount(periods.leg, minlength=len(legs)), np.array(list(map(len, legs.payment_dates)))
        self.reject((counts == 0) & ~legs.is_payments, "has no period once its dates are adjusted")
        self.reject(odd := (listed != counts) & (listed * counts > 0), "needs one of its payment_dates for each period")
        periods = periods.take(~odd[periods.leg])
        self.coupons = general.coupons_of(self.legs, periods, self.calendars, plain.index.calendar)
        if context.statement is None:  # else the trades are resolved for a second time
            self._warn_of_surplus(np.maximum(counts, listed))
            self._check_coupons(self.coupons.take(self._is_unpaid(self.coupons.leg, self.coupons.pay)))

    def _warn_of_surplus(self, counts: np.ndarray) -> None:
        for column in "notional", "rate", "spread", "gearing", "coupon_cap", "coupon_floor":
            lengths, dated = np.array([(len(x.values), bool(x.dates)) for x in getattr(self.legs, column)]).T
            once = (self.legs.reset_currency != "") & (column == "notional")
            surplus = np.where(once, lengths > 1, (lengths > counts) & (dated == 0) & (counts > 0))
            cause = f"has a leg whose {column} has more entries than it has use for; the last are not read"
            self.context.warn(self.trades.take(np.unique(self.owner[surplus])), cause)

    def _check_coupons(self, coupons: LegCoupons) -> None:
        wild = (self.legs.compounding[coupons.leg] > 0) & ~(np.abs(coupons.rate) < _MOST_GROWTH)
        faults = {"has a rate that cannot compound": wild}
        if not self.is_fixed:
            fixing = self.builder.fixing_dates(coupons.alone(), coupons.floating(self.legs))
            waits = np.maximum(coupons.pay, coupons.end) - coupons.previous
            crossed = (coupons.coupon_floor > coupons.coupon_cap) & ~self.legs.options_only[coupons.leg]
            faults = {
                "has a floating rate that runs, or waits to be paid, for over two years": waits > LONGEST_PERIOD * DAY,
                "pays a coupon before its rate is fixed": coupons.pay < fixing,
                "has a coupon whose floor lies above its cap": crossed,
            }
        for cause, rows in faults.items():
            self.reject(np.isin(np.arange(len(self.legs)), coupons.leg[rows]), cause)

    def reject(self, rows: np.ndarray, cause: str) -> None:
        """A fault of these legs."""
        for number in np.unique(self.legs.number[rows]):
            owners = self.owner[rows & (self.legs.number == number)]
            self.context.reject(self.trades.take(owners), f"its leg {number} {cause}")

    def instruments(self) -> Iterator[Instruments]:
        """All that the legs pay."""
        yield self.payments()
        resets = self.legs.reset_currency[self.coupons.leg]
        for currency in set(resets.tolist()):
            own = self.coupons.take(resets == currency)
            yield from self._reset(own, currency) if currency else self._constant(own)

    def payments(self) -> CashRows:
        """Of the legs that are lists of payments."""
        own = np.flatnonzero(self.legs.is_payments)
        place, dates = general.flattened(self.legs.payment_dates[own])
        amounts = by_period(self.legs.notional[own], Periods(place, dates, dates)) * self.legs.sign[own[place]]
        return self._cash(self._fixed_amounts(own[place], dates, amounts, "payment"), own[place])

    def interest(self, coupons: LegCoupons, forecast: bool = False) -> FlowRows:
        """With each flow's coupon as its `trade`. If it is all `forecast`, no fixing is read."""
        if self.is_fixed:
            return self.builder.fixed(coupons.alone(), coupons.rate)
        missing, fixings = dict[int, Dates](), None if forecast else self.context.fixings
        builder = replace(self.builder, fixings=fixings, on_missing=missing.__setitem__)
        flows = builder.floating(coupons.alone(), coupons.floating(self.legs))[0]
        if fixings is not None:
            owners, today = self.owner[coupons.leg], builder.today
            causes = {owners[n]: fixings.lack(builder.fixed_on(x), x, today) for n, x in missing.items()}
            self.context.report(self.trades, causes)
        return flows

    def _constant(self, coupons: LegCoupons) -> Iterator[Instruments]:
        legs, leg = self.legs, coupons.leg
        first, last = (np.diff(leg, **{end: -1}) != 0 for end in ("prepend", "append"))
        change = np.where(first, 0.0, np.roll(coupons.notional, 1)) - coupons.notional
        lent = np.where(first, legs.initial_exchange[leg], legs.interim_exchange[leg]) & (change != 0)
        for rows, dates, amounts in (
            (lent, coupons.start, change),
            (last & legs.final_exchange[leg], coupons.end, coupons.notional),
        ):
            yield self._cash(self._fixed_amounts(leg[rows], dates[rows], amounts[rows], "notional"), leg[rows])

        unpaid = self._noted(coupons.take(self._is_unpaid(leg, coupons.pay)))
        flows = self.interest(unpaid)
        yield self._cash(flows.take(~legs.options_only[unpaid.leg[flows.trade]]), unpaid.leg)
        if isinstance(self.builder, ArrearsLegs):
            early = self._cash(
                flows.take((flows.start < flows.end) & (flows.fix > 0) & (flows.pay != flows.end)), unpaid.leg
            )
            yield ConvexityRows(**vars(early))
        yield from self._limits(unpaid)

    def _limits(self, coupons: LegCoupons) -> Iterator[Instruments]:
        """Who receives a capped coupon has sold a caplet. Alone, options are held, but a collar's floor is sold."""
        has_cap, alone = np.isfinite(coupons.coupon_cap), self.legs.options_only[coupons.leg]
        numbers = self.legs.number[coupons.leg]
        for strip, (levels, side) in enumerate(((coupons.coupon_cap, 1.0), (coupons.coupon_floor, -1.0))):
            held = np.where(alone & has_cap, side, -side)
            for number in np.unique(numbers[np.isfinite(levels)]).tolist():
                rows = np.isfinite(levels) & (numbers == number) & (coupons.notional != 0)
                own = replace(coupons, notional=coupons.notional * held).take(rows)
                terms = (
                    self.trades.number[self.owner[own.leg]],
                    own.floating(self.legs),
                    self.builder,
                    own.alone(),
                )
                yield from caplets(*terms, levels[rows], side, self.context, 2 * number - 2 + strip)

    def _reset(self, coupons: LegCoupons, currency: str) -> Iterator[Instruments]:
        """Each period is a loan of the reset notional, converted at a fixing. The first may have its own notional."""
        legs, context = self.legs, self.context
        first, last = (np.diff(coupons.leg, **{end: -1}) != 0 for end in ("prepend", "append"))
        try:
            unit = context.builder("", currency).currency
        except InputError as error:
            return self.reject(legs.reset_currency == currency, f"resets to {currency}, and {error}")
        repaid_on = self._days_paid(coupons.leg, coupons.end, "notional")
        running = self._is_unpaid(coupons.leg, np.maximum(coupons.pay, repaid_on))
        coupons, first, last = coupons.take(running), first[running], last[running]
        leg, owners = coupons.leg, self.owner[coupons.leg]

        def moved(dates: Dates, days: np.ndarray) -> Dates:
            names = legs.reset_calendar[leg]
            return by_label(names, dates, lambda name, rows: self.calendars(name).advance(dates[rows], days[leg[rows]]))

        fixing, given = moved(coupons.start, -legs.reset_lag), first & (coupons.notional != 0)
        delivery = moved(fixing, legs.reset_spot_lag)
        rates, past = np.full(len(coupons), np.nan), ~given & (fixing <= context.today)
        rates[past] = context.fx_fixings(self.trades.take(owners[past]), unit, self.builder.currency, fixing[past])
        is_open = np.isnan(rates) & ~given
        converted = legs.sign[leg] * legs.reset_notional[leg] * np.nan_to_num(rates, nan=1.0)
        coupons = replace(coupons, notional=np.where(given, coupons.notional, converted))
        due = np.flatnonzero(self._is_unpaid(leg, coupons.pay))
        noted = self._noted(coupons.take(due), linked=np.where(is_open, unit, -1)[due], delivery=delivery[due])
        interest = self.interest(noted)
        lent = -coupons.notional * (~first | legs.initial_exchange[leg])
        repaid = coupons.notional * (~last | legs.final_exchange[leg])
        loans = ((coupons.start, lent), (coupons.end, repaid))
        exchanges = (self._fixed_amounts(leg, *each, "notional", True) for each in loans)
        flows = FlowRows.join([replace(interest, trade=due[interest.trade]), *exchanges])
        yield self._cash(flows.take(~is_open[flows.trade]), leg)
        spot = moved(np.full(len(leg), context.today), legs.reset_spot_lag)
        days = context.days(fixing), context.days(delivery), context.days(spot) * legs.reset_from_spot[leg]
        yield FxLinkedRows.of(
            flows.take(is_open[flows.trade] & (flows.pay > 0)), self.trades.number[owners], unit, *days
        )

    def _fixed_amounts(
        self, leg: np.ndarray, dates: Dates, amounts: np.ndarray, kind: str, linked: bool = False
    ) -> FlowRows:
        """With their own places as their `trade`. A line of those that are `linked` to a fixing shows no notional."""
        pay, currency = self._days_paid(leg, dates, kind), self.builder.currency
        line = self._lines(leg, kind, pay=pay, notional=amounts * (not linked))
        days, exchange = self.context.days(pay), self.legs.two_currencies[leg]
        flows = FlowRows.fixed(np.arange(len(leg)), amounts, currency, days, line, exchange, first_day=0)
        return flows.take((self._is_unpaid(leg, pay) & (amounts != 0))[flows.trade])

    def _days_paid(self, leg: np.ndarray, dates: Dates, kind: str) -> Dates:
        legs = replace(self.legs, payment_roll=self.legs.exchange_roll) if kind == "notional" else self.legs
        return general.payment_days(legs, leg, dates, self.calendars)

    def _is_unpaid(self, leg: np.ndarray, pay: Dates) -> np.ndarray:
        return (pay > self.context.today) | ((pay == self.context.today) & self.legs.due_today[leg])

    def _cash(self, flows: FlowRows, leg: np.ndarray) -> CashRows:
        """`leg` has that of each of the flows' `trade`."""
        return CashRows.of(flows, self.trades.number[self.owner[leg]])

    def _noted(self, coupons: LegCoupons, **given: np.ndarray) -> LegCoupons:
        if self.context.statement is None:
            return coupons
        columns = given | {name: getattr(coupons, name) for name in ("pay", "notional", "start", "end", "accrual")}
        if not self.is_fixed:
            columns["fixing"] = self.builder.fixing_dates(coupons.alone(), coupons.floating(self.legs))
        return replace(coupons, line=self._lines(coupons.leg, "fixed" if self.is_fixed else "floating", **columns))

    def _lines(self, leg: np.ndarray, kind: str, **columns: np.ndarray) -> np.ndarray:
        if (statement := self.context.statement) is None:
            return np.zeros(len(leg), np.int32)
        names = np.array([f"{kind}_{number}" for number in range(self.legs.number.max() + 1)], object)
        trade, name = self.trades.number[self.owner[leg]], names[self.legs.number[leg]]
        return statement.add(trade, name, currency=self.builder.currency, **columns)


def _kinds(legs: LegRows) -> np.ndarray:
    """Each one's place among the `_BUILDERS`."""
    return np.select([legs.in_advance, legs.in_arrears, legs.sub_periods], [1, 2, 3])


def _builder(plain: Legs, kind: int, context: Context) -> ConfirmedLegs:
    if (successor := plain.index.successor) and plain.index.has_ceased(context.today):
        overnight = context.universe.curves.pillars.indices[plain.curve]
        return FallbackLegs(**vars(plain), overnight=overnight, successor=successor)
    return _BUILDERS[kind](**vars(plain))


def leg_groups(trades: Trades, legs: LegRows, owner: np.ndarray, context: Context) -> Iterator[LegGroup]:
    """By index and kind of coupon, and the fixed ones by currency. A group that cannot be built is a fault."""
    names, kinds = np.where(legs.index == "", legs.currency, legs.index), _kinds(legs)
    for name, kind in dict.fromkeys(zip(names.tolist(), kinds.tolist(), strict=True)):
        rows = (names == name) & (kinds == kind)
        try:
            group = LegGroup(trades, legs.take(rows), owner[rows], context)
        except InputError as error:
            context.reject(trades.take(np.unique(owner[rows])), str(error))
        else:
            yield group
