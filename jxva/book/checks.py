"""The faults of a book that lie between its files: in what its settings ask of the market."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from jxva.book.dates import exposure_days, last_calls, margin_days
from jxva.book.results import TOTAL
from jxva.book.settings import Csa, Settings
from jxva.errors import Faults, InputError, suggestion, warn
from jxva.market.fixings import Fixings
from jxva.market.index_names import index_name
from jxva.market.indices import Index
from jxva.market.kinds import CDS_KINDS
from jxva.market.sheet import QuoteSheet
from jxva.models.settings import ModelSettings, Rates
from jxva.models.universe import Universe
from jxva.products.positions import Instruments
from jxva.products.scripted.payoff import PayoffRows, driving_units, payment_days
from jxva.products.scripted.product import Product
from jxva.products.table import Context, Trades
from jxva.words import lookalikes, pair_name

MAX_NETTING_SETS = 20_000


def universe_of(
    settings: Settings,
    sheet: QuoteSheet,
    indices: Mapping[str, Index],
    fixings: Fixings | None,
    file: str,
    faults: Faults,
) -> Universe:
    """The market and model, with every fault in the settings that shows without the trades."""
    base, today = settings.base_currency, np.datetime64(settings.valuation_date, "D")
    if base not in settings.rates:
        raise InputError(f"{file}, base_currency: the book has no [rates.{base}]")
    if (other := settings.npv_currency or base) not in settings.rates:
        raise InputError(f"{file}, npv_currency: the book has no [rates.{other}]")
    if not 1 <= len(settings.netting_sets) <= MAX_NETTING_SETS:
        raise InputError(f"{file}, netting_sets: there must be from 1 to {MAX_NETTING_SETS:,}")
    for currency in settings.rates:
        if len(currency) != 3:
            faults.add(f"{file}, rates.{currency}: a currency's name has three letters")
    for name in settings.inflation.keys() & indices.keys():
        faults.add(f"{file}, inflation.{name}: is the name of an index of interest rates")
    for name, curve in settings.curves.items():
        if curve.currency is not None and not (len(curve.currency) == 3 and curve.currency.isupper()):
            faults.add(f"{file}, curves.{name}.currency: a currency's name has three capital letters")
    rates = {base: settings.rates[base]} | settings.rates
    curves = {
        name if each.currency else _curve_name(name, rates, indices): name for name, each in settings.curves.items()
    }
    model = ModelSettings(
        rates,
        {name: settings.curves[key] for name, key in curves.items()},
        {pair_name(name): each for name, each in settings.fx.items()},
        settings.equities,
        settings.credit,
        _standard_names(settings, sheet, file, faults),
        settings.correlations,
        settings.swaption_surfaces,
        settings.cap_surfaces,
        settings.inflation,
        settings.commodities,
    )
    universe = Universe(today, sheet, indices, fixings, model, file, faults)
    for key in (key for name, key in curves.items() if name not in universe.curves.quoted):
        faults.add(f"{file}, curves.{key}: {sheet.source} has no such curve{suggestion(key, universe.curves.quoted)}")
    crosses = {pair for name in universe.assets.crosses for pair in (name, name[3:] + name[:3])}
    for key in (key for key in settings.fx if not sheet.spot(pair_name(key)) and pair_name(key) not in crosses):
        faults.add(f"{file}, fx.{key}: {sheet.source} has no such pair{suggestion(key, universe.drivers.pairs)}")
    with faults.collecting(f"{file}, simulation.grid"):
        exposure_days(settings.simulation.grid, today, 1)
    _check_bank(settings, universe, file, faults)
    _warn_of_lookalikes(settings, file)
    for name, terms in settings.netting_sets.items():
        where = f"{file}, netting_sets.{name}"
        if name.upper() == TOTAL:
            faults.add(f"{where}: the name {TOTAL} stands for the whole book")
        with faults.collecting(f"{where}.counterparty"):
            universe.credits.plan(terms.counterparty)
        if terms.csa is not None:
            _check_csa(terms.csa, settings, universe, f"{where}.csa", faults)
    # Margin and capital are imported only for a book that has them, which saves the others a tenth of their run.
    if settings.usd_rate or any(terms.initial_margin or terms.cleared for terms in settings.netting_sets.values()):
        from jxva.book.margin.pack import check_margin

        check_margin(settings, universe, file, faults)
    if settings.capital is not None:
        from jxva.book.capital.pack import check_capital

        check_capital(settings, universe, file, faults)
    if settings.xva.simm_split and not settings.simm_sets:
        faults.add(f'{file}, xva.simm_split: no netting set has initial_margin with method = "simm"')
    if settings.real_world:
        from jxva.book.real_world import check_real_world

        check_real_world(settings, universe.drivers, file, faults)
    return universe


def payoff_rows(
    payoffs: Sequence[Product], ids: Sequence[str], settings: Settings, universe: Universe, faults: Faults
) -> PayoffRows:
    """For payoffs that follow the trades with these `ids`."""
    last_days, taken = np.zeros(len(payoffs), int), set(ids)
    for place, payoff in enumerate(payoffs):
        if not isinstance(payoff, Product):
            faults.add(
                f"payoffs[{place}]: must be a jxva.Payoff or a jxva.AbstractProduct, not {type(payoff).__name__}"
            )
            continue
        with faults.collecting(f"payoff {payoff.id!r}"):
            if payoff.id in taken:
                raise InputError("the id is already taken")
            taken.add(payoff.id)
            if payoff.netting_set not in settings.netting_sets:
                raise InputError(
                    f"unknown netting set {payoff.netting_set!r}{suggestion(payoff.netting_set, settings.netting_sets)}"
                )
            last_days[place] = payment_days(payoff, universe)[-1]
            driving_units(payoff, universe)
    return PayoffRows(len(ids) + np.arange(len(payoffs)), np.array([*payoffs, None])[:-1], last_days)


def warn_of_ended_trades(trades: Trades, instruments: Sequence[Instruments], context: Context) -> None:
    """Warn of the trades that have nothing left to pay or to exercise."""
    live = np.isin(trades.number, np.concatenate([np.zeros(0, int), *(rows.trade for rows in instruments)]))
    expired = ~live & (trades.expiry < context.today) & (trades.maturity > context.today)
    if count := int(expired.sum()):
        cause = "the swaption has expired and is worth nothing; if it was exercised, enter the swap"
        warn(
            f"{context.where(trades.number[expired][0])}: {cause}" + f" (and {count - 1:,} more like it)" * (count > 1)
        )
    context.warn(trades.take(~live & ~expired), "has matured, and is worth nothing")


def _curve_name(text: str, rates: Mapping[str, Rates], indices: Mapping[str, Index]) -> str:
    discounts = {each.discount.casefold(): each.discount for each in rates.values()}
    return discounts.get(text.casefold()) or index_name(text, indices) or text


def _standard_names(settings: Settings, sheet: QuoteSheet, file: str, faults: Faults) -> set[str]:
    """Those whose CDS are standard contracts, as upfronts always are."""
    names = {name for name in sheet.names(*CDS_KINDS) if settings.convention(name) == "standard"}
    for name in (name for name in sheet.names("upfront") if name not in names):
        if settings.convention(name) or sheet.find("cds", name):
            cause = f'is of a standard contract, so {file} needs convention = "standard" in [credit.{name}]'
            faults.add(sheet.fault(sheet.find("upfront", name)[0], cause))
        names.add(name)
    parties = {each.counterparty for each in settings.netting_sets.values()} | {settings.bank and settings.bank.credit}
    if silent := [name for name in sheet.names("cds") if name in parties and not settings.convention(name)]:
        more = f" and {len(silent) - 1:,} more" * (len(silent) > 1)
        warn(
            f"{file}: the cds quotes of {silent[0]}{more} are read as contracts that run for their tenor from today. "
            f'For the market\'s own, set convention = "standard" in [credit.{silent[0]}], or cds_convention for all '
            'names; "simple" keeps this reading'
        )
    return names


def _check_bank(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    if settings.bank is None:
        warn(f"{file} has no [bank], so the bank neither defaults nor pays for funding")
        return
    sheet, name = universe.sheet, settings.bank.credit
    with faults.collecting(f"{file}, bank.credit"):
        universe.credits.plan(name or None)
    used = {"spread": 2, "perfect": 0, "no_shortfall": 0}.get(settings.xva.funding, 1)
    for place, side in enumerate(("borrowing", "lending")):
        quoted = sheet.find(f"{side}_spread", name)
        if (curve := getattr(settings.bank, f"{side}_curve")) is not None:
            with faults.collecting(f"{file}, bank.{side}_curve"):
                universe.curves.number(curve)
                if quoted:
                    raise InputError(f"{sheet.source} has {side}_spread quotes for {name} too; give one or the other")
        elif place < used and not quoted:
            warn(f"{sheet.source} has no {side}_spread quote for {name or 'the bank'}, so that spread is zero")


def _check_csa(csa: Csa, settings: Settings, universe: Universe, where: str, faults: Faults) -> None:
    currency, curves = csa.currency or settings.base_currency, universe.curves
    with faults.collecting(f"{where}.margin_period"):
        margin_days(csa.margin_period, universe.today)
    _check_margin_method(csa, settings, universe.today, where, faults)
    if currency != settings.base_currency:
        with faults.collecting(f"{where}.currency"):
            if currency not in settings.rates:
                raise InputError(f"the book has no [rates.{currency}]")
            universe.sheet.require("basis", currency)
        if csa.amounts_in == "collateral" and settings.capital is not None:
            faults.add(f"{where}.amounts_in: capital needs the amounts in the base currency")
    with faults.collecting(f"{where}.index"):
        if csa.index is None:
            if csa.floor:
                raise InputError("is missing, and the floor needs it")
        elif (index := curves.indices.get(csa.index)) is None:
            raise InputError(f"unknown index {csa.index!r}{suggestion(csa.index, curves.indices)}")
        elif index.currency != currency:
            raise InputError(f"{csa.index} is no index of the collateral's currency, {currency}")
        elif csa.floor and not curves.legs(csa.index).index.overnight:
            raise InputError(f"the floor needs an overnight index, which {csa.index} is not")


def _check_margin_method(csa: Csa, settings: Settings, today: np.datetime64, where: str, faults: Faults) -> None:
    method = f'margin_method = "{csa.margin_method}"'
    if csa.margin_method != "look_back" and settings.xva.rule == "continuous":
        faults.add(f'{where}: {method} works on the grid alone, so it needs rule = "end" or "trapezoid" in [xva]')
    for key in "call_frequency", "post_frequency":
        with faults.collecting(f"{where}.{key}"):
            last_calls(getattr(csa, key) or csa.call_frequency, today, np.zeros(1, int))
    idle = {
        "look_back": ("call_frequency", "post_frequency", "pays_at_once", "carry_shortfall"),
        "on_grid": ("trade_flows",),
        "close_out": ("pays_at_once",),
    }
    for key in (key for key in idle[csa.margin_method] if getattr(csa, key) != getattr(Csa(), key)):
        faults.add(f"{where}.{key}: has no meaning for {method}")
    if csa.carry_shortfall and csa.balance is None:
        faults.add(f"{where}.carry_shortfall: needs today's balance")


def _warn_of_lookalikes(settings: Settings, file: str) -> None:
    parties = [each.counterparty for each in settings.netting_sets.values()]
    kinds = {
        "netting sets": [*settings.netting_sets],
        "credit names": [
            *parties,
            *settings.credit,
            *settings.counterparties,
            *([settings.bank.credit] if settings.bank else []),
        ],
        "equities": [*settings.equities],
        "commodities": [*settings.commodities],
        "price indices": [*settings.inflation],
    }
    for kind, given in kinds.items():
        names = list(dict.fromkeys(given))
        if alike := [f"{names[first]!r} and {names[place]!r}" for place, first in lookalikes(names).items()]:
            more = f" (and {len(alike) - 1:,} more like them)" * (len(alike) > 1)
            warn(f"{file}: the {kind} {alike[0]} differ only in case or punctuation, and count as two{more}")
