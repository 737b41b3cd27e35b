"""From a book's settings, quotes and trades to a `Book`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from jxva.book.book import Book, Inputs
from jxva.book.combs import Combs, teeth
from jxva.book.dates import Dates, Sizes, exposure_days, look_back, margin_days
from jxva.book.fit_check import checked_model
from jxva.book.jumps import Jumps
from jxva.book.netting_set import Holdings
from jxva.book.nodes import COMBS, nodes_of
from jxva.book.packer import Packer
from jxva.book.series_length import terms_needed
from jxva.errors import Faults
from jxva.market.dates import days_from
from jxva.market.quotes import Quotes
from jxva.models.on_grid import Days
from jxva.models.universe import Universe
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.rows import Rows
from jxva.products.legs import LONGEST_PERIOD
from jxva.products.positions import Instruments
from jxva.products.scripted.payoff import payment_days

RowsT = TypeVar("RowsT", bound=Rows)

_NO_TERMS = Terms(0)
_HEADROOM = 1.2  # on volatility, for scenarios on the same book
_USUAL_COUPON, _FIXING_LAG = 425, 5  # days: a year with its lags, and the usual one before it


def extent(inputs: Inputs, at_least: Sequence[Instruments] = ()) -> tuple[int, int]:
    """The last day with any exposure, and the last that needs the simulation whatever the grid is."""
    instruments = [*inputs.instruments, *at_least]
    maturity = days_from(inputs.universe.today, inputs.trades.maturity).max(initial=0)
    last_day = int(max([maturity, *(rows.last_days().max(initial=0) for rows in instruments)]))
    csas = (terms.csa for terms in inputs.settings.netting_sets.values() if terms.csa)
    period = max((margin_days(csa.margin_period, inputs.universe.today) for csa in csas), default=0)
    return last_day + period, max((rows.simulated_until() for rows in instruments), default=0)


def longest_coupon(inputs: Inputs, at_least: Sequence[Instruments] = ()) -> int:
    """The days for which paths remember rates. It is the same for all books without a long stub."""
    longest = max((rows.longest_coupon() + _FIXING_LAG for rows in (*inputs.instruments, *at_least)), default=0)
    return _USUAL_COUPON if longest <= _USUAL_COUPON else LONGEST_PERIOD + _USUAL_COUPON - 365


def with_references(inputs: Inputs, at_least: Sequence[Instruments] = ()) -> Inputs:
    """With the credit names that any trade refers to among the universe's `references`."""
    universe = inputs.universe.referring_to(x for rows in (*inputs.instruments, *at_least) for x in rows.references())
    return inputs if universe is inputs.universe else replace(inputs, universe=universe)


def with_room_for(book: Book, quotes: Quotes, at_least: Sequence[Instruments] = ()) -> Book:
    """The book, packed anew if the volatilities of these quotes need longer series. Refuses quotes that do not fit."""
    terms = terms_needed(book.inputs, book.model(quotes), extent(book.inputs, at_least)[0], headroom=1.0)
    return book if terms.at_least(book.packer.terms) == book.packer.terms else build(book.inputs, at_least, terms)


def build(inputs: Inputs, at_least: Sequence[Instruments] = (), terms: Terms = _NO_TERMS) -> Book:
    """Fits the model, so quotes that no curve fits are refused here. The dates also cover `at_least`."""
    inputs = with_references(inputs, at_least)
    settings, universe, (last_day, until) = inputs.settings, inputs.universe, extent(inputs, at_least)
    faults = Faults()
    with faults.collecting(f"{inputs.file}, simulation.grid"):
        exposure = exposure_days(settings.simulation.grid, universe.today, last_day)
    faults.raise_any()

    count, owners = len(settings.netting_sets), inputs.trade_sets
    rows = [by_set(each, owners[each.trade], count) for each in inputs.instruments]
    held = {name: list(filter(len, map(next, rows))) for name in settings.netting_sets}
    dates = partial(_dates, inputs, until=until, coupon=longest_coupon(inputs, at_least))
    grid, on_combs, prices = dates(exposure, exposure[-1]), [], _rough_prices(universe)
    if settings.xva.rule == "continuous":
        # With a step, as far as the grid, so that the nodes stay as they are for most new trades.
        end = max(exposure[-1] if isinstance(settings.simulation.grid, str) else last_day, 2 * COMBS)
        nodes = nodes_of(end, [Jumps.of(held[x], settings.netting_sets[x].csa, universe, prices) for x in held])
        on_combs = [dates(np.append(0, nodes[teeth(n)]), int(nodes[-1]) + 1) for n in range(COMBS)]
    grid_sizes, comb_sizes = _sizes(grid, on_combs)

    book = _without_sets(inputs, grid, grid_sizes, last_day, terms)
    packer = book.packer
    combs = Combs.of(packer, nodes, on_combs, comb_sizes, prices) if on_combs else None
    trades = by_set(inputs.trades, inputs.trades.netting_set, count)
    sets = [packer.pack(name, next(trades), [Holdings(held[name], packer.packing(name))]) for name in held]
    return replace(book, sets=packer.with_one_margin_program(sets), combs=combs)


def for_today(inputs: Inputs) -> Book:
    """On the fewest dates that today's values need, and with no netting set packed."""
    inputs, (last_day, until) = with_references(inputs), extent(inputs)
    dates = _dates(inputs, np.arange(2), 1, until, 0)
    return _without_sets(inputs, dates, Sizes.of(dates), last_day)


def _without_sets(inputs: Inputs, grid: Dates, sizes: Sizes, last_day: int, terms: Terms = _NO_TERMS) -> Book:
    settings, universe, listed = inputs.settings, inputs.universe, inputs.universe.sheet.quotes
    quotes = Quotes(jax.device_put(np.array([quote.value for quote in listed])), tuple(quote.key for quote in listed))
    plan = universe.plan(grid.simulation, sizes.steps)
    model = checked_model(universe, plan, quotes.values, last_day, own=True)
    terms = terms.at_least(terms_needed(inputs, model, last_day, _HEADROOM))
    names = sorted({each.counterparty for each in settings.netting_sets.values()})
    days = grid.exposure + np.arange(2)[:, None]
    packer = Packer(settings, universe, terms, {name: n for n, name in enumerate(names)}, grid, sizes, days)
    return Book(quotes, inputs, plan, model, packer, (), None, last_day)


def _dates(inputs: Inputs, exposure: Days, last_day: int, until: int, coupon: int) -> Dates:
    """With these of exposure. The simulation goes on to the `last_day`, or `until` a later one."""
    universe, edges = inputs.universe, inputs.universe.edge_days()
    periods = {look_back(terms.csa, universe.today) for terms in inputs.settings.netting_sets.values()}
    last_day -= min(0, *periods)
    valued = [day for payoff in inputs.payoffs for day in payment_days(payoff, universe)] + [max(until, last_day)]
    simulated = np.append(edges[edges < max(valued)], universe.variance_days(until))
    if universe.smiling is not None:
        simulated = np.append(simulated, universe.smiling.steps(last_day).astype(int))
    return Dates.of(exposure, periods, valued, simulated, coupon)


def _rough_prices(universe: Universe) -> np.ndarray:
    """Of the units, as powers of two, so that a small move of a quote leaves the rule's weights as they are."""
    spots = np.log2([universe.sheet.quotes[place].value for place in universe.assets.spots])
    return np.exp2(np.round(universe.drivers.fx_triangulation @ spots))


def _sizes(grid: Dates, combs: Sequence[Dates]) -> tuple[Sizes, Sizes]:
    """The grid's and the combs'. They are the same, so that programs are shared, unless the grid is much the finer."""
    own, both, theirs = Sizes.of(grid), Sizes.of(grid, *combs), Sizes.of(*combs or [grid])
    return (both, both) if both.timeline * both.lags <= 2 * theirs.timeline * theirs.lags else (own, theirs)


def by_set(rows: RowsT, owners: np.ndarray, count: int) -> Iterator[RowsT]:
    """The rows of each of so many netting sets in turn."""
    if count == 1:
        return iter([rows])
    order = np.argsort(owners, kind="stable")
    return map(rows.take, np.split(order, np.cumsum(np.bincount(owners, minlength=count))[:-1]))
