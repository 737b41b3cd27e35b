"""What the exercises of swaptions deliver, as the rows of European and Bermudan options."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jxva.market.dates import Dates
from jxva.market.flows import FlowRows
from jxva.products.positions import Instruments
from jxva.products.rate_options.bermudan import BermudanRows
from jxva.products.rate_options.european import EuropeanRows
from jxva.products.table import SETTLEMENTS, Context, Trades

NEVER = np.iinfo(np.int32).max  # a day


class Events(NamedTuple):
    """The exercise dates of some trades, in order."""

    option: Int[np.ndarray, " events"]  # the trade's place
    expiry: Dates


class Deliverable(NamedTuple):
    """Flows as the holder gets them. The `trade` of each is the event that delivers it."""

    flows: FlowRows
    begins: Int[np.ndarray, " flows"]  # the day on which its period starts; for a fee, `NEVER`
    annuity: Float[np.ndarray, " flows"]  # as in `RateOptionRows`


class SwaptionTerms(NamedTuple):
    """Of each trade. Those without a remark are as in `RateOptionRows`."""

    currency: Int[np.ndarray, " trades"] | int
    is_bermudan: Bool[np.ndarray, " trades"]
    side: Float[np.ndarray, " trades"]
    strike: Float[np.ndarray, " trades"]
    surface: Int[np.ndarray, " trades"]
    periods_a_year: Int[np.ndarray, " trades"]  # of the fixed leg


def swaptions(
    trades: Trades, terms: SwaptionTerms, events: Events, delivered: Deliverable, context: Context
) -> Iterator[Instruments]:
    """Settled in cash, all that an exercise delivers leaves the value when its first period starts.

    None of the `events` is past.
    """
    flows, event = delivered.flows, delivered.flows.trade
    own, settled, coming = events.option[event], np.full(len(events.option), NEVER, np.int32), trades.maturity.copy()
    np.minimum.at(settled, event, delivered.begins)
    np.minimum.at(coming, events.option, events.expiry)
    until = np.where(trades.settlement[own] > 0, settled[event], flows.pay)
    line = context.note(trades, "option", terms.currency, coming, trades.sign * trades.notional)
    by_yield = trades.settlement == SETTLEMENTS.index("par_yield")
    for kind, rows in (EuropeanRows, ~terms.is_bermudan[own]), (BermudanRows, terms.is_bermudan[own]):
        yield kind.of(
            replace(flows, trade=own, line=line[own]),
            trades.number,
            expiry=context.days(events.expiry)[event],
            quantity=trades.sign[own],
            until=until,
            strip=0,
            side=terms.side[own],
            strike=terms.strike[own],
            annuity=delivered.annuity,
            surface=terms.surface[own],
            is_fee=delivered.begins == NEVER,
            par_yield=(by_yield * terms.periods_a_year)[own],
        ).take(rows & (until > 0))
