"""From a book's settings, quotes and trades to a `Book`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np

from jxva.book.book import Book, Inputs
from jxva.book.dates import exposure_days, margin_days, timeline_days
from jxva.book.fit_check import check_fit
from jxva.book.packer import Packer
from jxva.book.settings import Settings
from jxva.errors import Faults, InputError, InputWarning, suggestion
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.indices import Index
from jxva.market.quotes import Quotes
from jxva.market.sheet import QuoteSheet
from jxva.models.hazard import MAX_DEVIATION
from jxva.models.model import Model, fit_model
from jxva.models.noise import Sampler
from jxva.models.universe import Universe
from jxva.numerics import hermite
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import round_up
from jxva.trades.payoff import Payoff, PayoffRows
from jxva.trades.positions import Instruments

RowsT = TypeVar("RowsT", bound=Rows)

TOTAL = "TOTAL"  # stands for the whole book in results
MAX_NETTING_SETS = 20_000
MAX_TERMS = 96
_HEADROOM = 1.2  # on volatility, for scenarios on the same book


def universe_of(
    settings: Settings, sheet: QuoteSheet, indices: Mapping[str, Index], file: str, faults: Faults
) -> Universe:
    """The market and model, with every fault in the settings that shows without the trades."""
    base, today = settings.base_currency, np.datetime64(settings.valuation_date, "D")
    if base not in settings.rates:
        raise InputError(f"{file}, base_currency: the book has no [rates.{base}]")
    if not 1 <= len(settings.netting_sets) <= MAX_NETTING_SETS:
        raise InputError(f"{file}, netting_sets: there must be from 1 to {MAX_NETTING_SETS:,}")
    for currency in settings.rates:
        if len(currency) != 3:
            faults.add(f"{file}, rates.{currency}: a currency's name has three letters")
    rates = {base: settings.rates[base]} | settings.rates
    universe = Universe(
        today, sheet, indices, rates, settings.equities, settings.credit, settings.correlations, file, faults
    )
    with faults.collecting(f"{file}, simulation.grid"):
        exposure_days(settings.simulation.grid, today, 1)
    _check_bank(settings, universe, file, faults)
    for name, terms in settings.netting_sets.items():
        where = f"{file}, netting_sets.{name}"
        if name.upper() == TOTAL:
            faults.add(f"{where}: the name {TOTAL} stands for the whole book")
        with faults.collecting(f"{where}.counterparty"):
            universe.credits.plan(terms.counterparty)
        if terms.csa is not None:
            with faults.collecting(f"{where}.csa.margin_period"):
                margin_days(terms.csa.margin_period, today)
            if (currency := terms.csa.currency or base) != base:
                with faults.collecting(f"{where}.csa.currency"):
                    if currency not in rates:
                        raise InputError(f"the book has no [rates.{currency}]")
                    sheet.require("basis", currency)
    # Margin and capital are imported only for a book that has them, which saves the others a tenth of their run.
    if settings.usd_rate or any(terms.initial_margin or terms.cleared for terms in settings.netting_sets.values()):
        from jxva.book.margin.pack import check_margin

        check_margin(settings, universe, file, faults)
    if settings.capital is not None:
        from jxva.book.capital.pack import check_capital

        check_capital(settings, universe, file, faults)
    return universe


def payoff_rows(
    payoffs: Sequence[Payoff], ids: Sequence[str], settings: Settings, universe: Universe, faults: Faults
) -> PayoffRows:
    """For payoffs that follow the trades with these `ids`."""
    last_days, taken = np.zeros(len(payoffs), int), set(ids)
    for place, payoff in enumerate(payoffs):
        with faults.collecting(f"payoff {payoff.id!r}"):
            if payoff.id in taken:
                raise InputError("the id is already taken")
            taken.add(payoff.id)
            if payoff.netting_set not in settings.netting_sets:
                raise InputError(
                    f"unknown netting set {payoff.netting_set!r}{suggestion(payoff.netting_set, settings.netting_sets)}"
                )
            last_days[place] = payoff.days(universe)[-1]
    return PayoffRows(len(ids) + np.arange(len(payoffs)), np.array([*payoffs, None])[:-1], last_days)


def extent(inputs: Inputs, at_least: Sequence[Instruments] = ()) -> tuple[int, int]:
    """The day of the last maturity or payment, and the last that needs the simulation whatever the grid is."""
    instruments = [*inputs.instruments, *at_least]
    maturity = days_from(inputs.universe.today, inputs.trades.maturity).max(initial=0)
    last_day = int(max([maturity, *(rows.last_days().max(initial=0) for rows in instruments)]))
    return last_day, max((rows.simulated_until() for rows in instruments), default=0)


def with_room_for(book: Book, quotes: Quotes, at_least: Sequence[Instruments] = ()) -> Book:
    """The book, packed anew if the volatilities of these quotes need longer series. Refuses quotes that do not fit."""
    model = fit_model(book.plan, book.values(quotes))
    check_fit(book.inputs.universe, model)
    terms = _terms(book.inputs, model, extent(book.inputs, at_least)[0], headroom=1.0)
    return book if terms <= book.packer.terms else build(book.inputs, at_least, terms)


def build(inputs: Inputs, at_least: Sequence[Instruments] = (), terms: int = 0) -> Book:
    """Fits the model, so quotes that no curve fits are refused here. The dates also cover `at_least`."""
    settings, universe = inputs.settings, inputs.universe
    last_day, until = extent(inputs, at_least)
    faults = Faults()
    with faults.collecting(f"{inputs.file}, simulation.grid"):
        exposure = exposure_days(settings.simulation.grid, universe.today, last_day)
    faults.raise_any()

    others = [day for payoff in inputs.payoffs for day in payoff.days(universe)] + [max(until, exposure[-1])]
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
    model = fit_model(plan, quotes.values)
    check_fit(universe, model)
    sampler = Sampler.of(plan.lengths, len(universe.drivers.names), len(universe.drivers.factors))
    counterparties = {
        name: n for n, name in enumerate(sorted({terms.counterparty for terms in settings.netting_sets.values()}))
    }
    terms = max(terms, _terms(inputs, model, last_day))
    packer = Packer(settings, universe, exposure, timelines, days, sampler, terms, counterparties)

    count, owners = len(settings.netting_sets), inputs.trade_sets
    trades = _by_set(inputs.trades, inputs.trades.netting_set, count)
    rows = [_by_set(each, owners[each.trade], count) for each in inputs.instruments]
    packed = [packer.pack(name, next(trades), [next(each) for each in rows]) for name in settings.netting_sets]
    return Book(quotes, inputs, plan, packer, [each for each, _ in packed], [ledgers for _, ledgers in packed])


def _by_set(rows: RowsT, owners: np.ndarray, count: int) -> Iterator[RowsT]:
    if count == 1:
        return iter([rows])
    order = np.argsort(owners, kind="stable")
    return map(rows.take, np.split(order, np.cumsum(np.bincount(owners, minlength=count))[:-1]))


def _terms(inputs: Inputs, model: Model, last_day: int, headroom: float = _HEADROOM) -> int:
    """The length of the Hermite series, from the largest deviation that any bond's logarithm reaches."""
    drivers, times = inputs.universe.drivers, np.linspace(0, last_day / DAYS_A_YEAR, 41)
    reversion, volatility, edges = (np.asarray(each) for each in (model.reversion, model.volatility, model.edges))
    speed = np.where(np.abs(reversion) < 1e-6, 1e-6, reversion)[:, None]
    decayed = np.exp(-2 * speed[..., None] * (times[:, None] - np.minimum(edges, times[:, None])))
    deviation = np.sqrt((np.diff(decayed) * volatility[: len(speed), None] ** 2).sum(-1) / (2 * speed))
    reach = (deviation * np.maximum(-np.expm1(-speed * (times[-1] - times)) / speed, 1.0)).max(-1)
    most = 0
    for factor, name in enumerate(drivers.factors):
        if name not in drivers.currencies:
            if deviation[factor].max() > MAX_DEVIATION:
                cause = f"the hazard rate's logarithm reaches a deviation of {deviation[factor].max():.1f}"
                raise InputError(
                    f"{inputs.file}, credit.{name}: {cause}, past the limit of {MAX_DEVIATION}; raise mean_reversion"
                )
        elif (terms := hermite.terms_needed(headroom * reach[factor], MAX_TERMS)) is None:
            cause = f"the logarithms of bond prices reach a deviation of {reach[factor]:.1f}, too much to simulate"
            raise InputError(f"{inputs.file}, rates.{name}: {cause}; lower the volatility or raise mean_reversion")
        else:
            most = max(most, terms)
    return most


def _check_bank(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    if settings.bank is None:
        warnings.warn(
            f"{file} has no [bank], so the bank neither defaults nor pays for funding", InputWarning, stacklevel=1
        )
        return
    sheet, name = universe.sheet, settings.bank.credit
    with faults.collecting(f"{file}, bank.credit"):
        universe.credits.plan(name)
    used = {"spread": 2, "perfect": 0, "no_shortfall": 0}.get(settings.xva.funding, 1)
    for kind in ("borrowing_spread", "lending_spread")[:used]:
        if not sheet.find(kind, name):
            warnings.warn(
                f"{sheet.source} has no {kind} quote for {name}, so that spread is zero", InputWarning, stacklevel=1
            )
