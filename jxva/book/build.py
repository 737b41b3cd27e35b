"""From a book's settings, quotes and trades to a `Book`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np

from jxva.book.book import Book, Inputs
from jxva.book.dates import exposure_days, margin_days, timeline_days
from jxva.book.fit_check import checked_model
from jxva.book.netting_set import Holdings
from jxva.book.packer import Packer
from jxva.book.series_length import terms_needed
from jxva.errors import Faults
from jxva.market.dates import days_from
from jxva.market.quotes import Quotes
from jxva.models.noise import Sampler
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import round_up
from jxva.products.positions import Instruments
from jxva.products.scripted.payoff import payment_days

RowsT = TypeVar("RowsT", bound=Rows)

_HEADROOM = 1.2  # on volatility, for scenarios on the same book


def extent(inputs: Inputs, at_least: Sequence[Instruments] = ()) -> tuple[int, int]:
    """The day of the last maturity or payment, and the last that needs the simulation whatever the grid is."""
    instruments = [*inputs.instruments, *at_least]
    maturity = days_from(inputs.universe.today, inputs.trades.maturity).max(initial=0)
    last_day = int(max([maturity, *(rows.last_days().max(initial=0) for rows in instruments)]))
    return last_day, max((rows.simulated_until() for rows in instruments), default=0)


def with_room_for(book: Book, quotes: Quotes, at_least: Sequence[Instruments] = ()) -> Book:
    """The book, packed anew if the volatilities of these quotes need longer series. Refuses quotes that do not fit."""
    terms = terms_needed(book.inputs, book.model(quotes), extent(book.inputs, at_least)[0], headroom=1.0)
    return book if terms <= book.packer.terms else build(book.inputs, at_least, terms)


def build(inputs: Inputs, at_least: Sequence[Instruments] = (), terms: int = 0) -> Book:
    """Fits the model, so quotes that no curve fits are refused here. The dates also cover `at_least`."""
    settings, universe = inputs.settings, inputs.universe
    last_day, until = extent(inputs, at_least)
    faults = Faults()
    with faults.collecting(f"{inputs.file}, simulation.grid"):
        exposure = exposure_days(settings.simulation.grid, universe.today, last_day)
    faults.raise_any()

    others = [day for payoff in inputs.payoffs for day in payment_days(payoff, universe)] + [max(until, exposure[-1])]
    periods = {
        margin_days(terms.csa.margin_period, universe.today) if terms.csa else 0
        for terms in settings.netting_sets.values()
    }
    timelines = {period: timeline_days(exposure, period, others) for period in periods}
    edges = universe.edge_days()
    days = np.unique(np.concatenate([*timelines.values(), edges[edges < max(others)], universe.variance_days(until)]))

    plan = universe.plan(days, round_up(len(days)))
    sheet = universe.sheet
    quotes = Quotes(
        jax.device_put(np.array([quote.value for quote in sheet.quotes])), tuple(quote.key for quote in sheet.quotes)
    )
    model = checked_model(universe, plan, quotes.values)
    sampler = Sampler.of(plan.lengths, len(universe.drivers.names), len(universe.drivers.factors))
    counterparties = {
        name: n for n, name in enumerate(sorted({terms.counterparty for terms in settings.netting_sets.values()}))
    }
    terms = max(terms, terms_needed(inputs, model, last_day, _HEADROOM))
    packer = Packer(settings, universe, exposure, timelines, days, sampler, terms, counterparties)

    count, owners = len(settings.netting_sets), inputs.trade_sets
    trades = _by_set(inputs.trades, inputs.trades.netting_set, count)
    rows = [_by_set(each, owners[each.trade], count) for each in inputs.instruments]
    sets = [
        packer.pack(name, next(trades), [Holdings(list(filter(len, map(next, rows))), packer.packing(name))])
        for name in settings.netting_sets
    ]
    return Book(quotes, inputs, plan, model, packer, packer.with_one_margin_program(sets))


def _by_set(rows: RowsT, owners: np.ndarray, count: int) -> Iterator[RowsT]:
    if count == 1:
        return iter([rows])
    order = np.argsort(owners, kind="stable")
    return map(rows.take, np.split(order, np.cumsum(np.bincount(owners, minlength=count))[:-1]))
