"""Quotes, trades and settings that are possible, but implausible beside the rest of the book."""

from __future__ import annotations

from collections.abc import Container, Iterator
from itertools import permutations

import numpy as np

from jxva.errors import warn
from jxva.io.levels import Levels, as_rate, ceiling, drift
from jxva.io.table import Table
from jxva.io.toml_file import key_of
from jxva.io.units import likely_reading, out_of_scale, percent, warn_of_units
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.kinds import BLACK_KINDS, KINDS, RATE_KINDS
from jxva.products.table import Trades

_MOST = {
    "dividend": 0.15,
    "fx_vol": 0.75,
    "equity_vol": 3.0,
    "commodity_vol": 3.0,
    "inflation": 0.25,
    "inflation_yoy": 0.25,
    "convexity": 0.01,
    "convexity_1m": 0.01,
    "tenor_basis": 0.02,
}
_MOST_SKEW = 0.1  # of a risk reversal or a butterfly
# Only down to a thirtieth of these, since less than that stands for none at all.
_LEAST = {"recovery": 0.01, "fx_vol": 0.0015, "equity_vol": 0.01, "swaption_vol": 0.0002, "cap_vol": 0.0002}
_LEAST |= {"commodity_vol": 0.01}
_LEAST |= {"swaption_black_vol": 0.03, "cap_black_vol": 0.03}  # less is likely a normal volatility
# Of a credit curve. Only that of a name in distress is higher, and it falls; the bank is not in distress.
_MOST_CREDIT, _MOST_IN_DISTRESS = {"cds": 0.24, "hazard": 0.4}, 3.0
_MOST_COUPON = 0.2  # of a standard CDS
_MOST_HAZARD_VOLATILITY = 0.05  # normal
_MOST_COST = 0.5  # of capital
_MOST_JUMP = 3.0  # of an FX rate at a default
_MOST_MARGIN = 0.035  # over a floating rate
_OFF_MARKET = {
    "rate": 0.04,
    "strike": 0.06,
    "coupon_cap": 0.1,
    "coupon_floor": 0.06,
}  # how far a new trade can be from par
_MOST_GEARING = 20
_LEAST_PREMIUM = 1e-6  # of the notional
_STRIKE_FACTOR = 20  # from the forward price, either way
_NO_STRIKE = 0.01  # up to this, an equity's strike stands for none

_Doubt = tuple[int, float, str]  # a quote's place, what would be typical, and why it is not
_CANCELLING = 3  # two factors that move against each other can each be so many times as volatile as one


def odd_quotes(levels: Levels) -> dict[int, tuple[float, str]]:
    """By the place of each implausible quote: what would be typical, and why it is not."""
    doubts = (
        *_odd_rates(levels),
        *_odd_curves(levels),
        *_odd_credit(levels),
        *_odd_points(levels),
        *_odd_others(levels),
    )
    return {place: (typical, why) for place, typical, why in reversed(doubts)}


def warn_of_odd_settings(levels: Levels, file: str, stated: Container[str]) -> None:
    """Warn of the book file's volatilities, spreads and costs, but for the keys that have `stated` their unit."""
    for key, value, most, typical in _settings(levels):
        if abs(value) > most and key not in stated:
            cause = f"{value:g} reads as {percent(value)}, far above what is usual{likely_reading(value, typical)}"
            warn(f"{file}, {key}: {cause}")


def warn_of_odd_trades(trades: Trades, table: Table, levels: Levels) -> None:
    """Judge rates beside par, spreads beside what spreads are, and strikes beside spot. `table` has their rows."""
    today = np.datetime64(levels.settings.valuation_date, "D")
    start, end = (
        days_from(today, np.where(np.isnat(d), today, d)) / DAYS_A_YEAR for d in (trades.start, trades.maturity)
    )
    par, moved, most = np.full((3, len(trades)), np.nan)
    for name in set(trades.index) & levels.indices.keys():
        rows, currency = trades.index == name, levels.currency(name)
        par[rows], moved[rows] = levels.rate(name, start[rows], end[rows]), drift(currency, -start[rows])
        most[rows] = ceiling(currency)
    most[trades.type == "inflation_swap"] = _MOST["inflation"]

    def beside_par(row: int) -> str:
        return "far above any rate" if np.isnan(par[row]) else f"beside a par rate near {percent(round(par[row], 4))}"

    for column, slack in _OFF_MARKET.items():
        values = np.nan_to_num(getattr(trades, column), posinf=0.0, neginf=0.0)
        odd = out_of_scale(values, par, slack, moved) | (np.isnan(par) & (np.abs(values) > most))
        warn_of_units(table, column, values, odd, np.nan_to_num(par, nan=0.03), beside_par)
    _warn_of_odd_terms(trades, table, levels)
    _warn_of_odd_spreads(trades, table, levels)
    _warn_of_odd_strikes(trades, table, levels, end)
    _warn_of_odd_credit(trades, table, levels)


def warn_of_odd_quoted_strikes(table: Table, rows: list[int], levels: Levels) -> None:
    """Of the market file's column `strike`. `rows` has each quote's row."""
    if not table.has("strike"):
        return
    strikes, spots, most = np.full((3, len(table)), np.nan)
    for row, quote in zip(rows, levels.sheet.quotes, strict=True):
        (kind, name, _), (form, strikes[row]) = quote.key, quote.strike
        if kind in BLACK_KINDS:
            spots[row] = levels.spot(name) if form == "level" else np.nan
        elif form != "ATM":
            most[row] = _MOST_COUPON if kind == "upfront" else ceiling(levels.currency(name))
    warn_of_units(table, "strike", strikes, np.abs(strikes) > most, 0.02, lambda _: "far above what is usual")
    far = (strikes > _STRIKE_FACTOR * spots) | (strikes < spots / _STRIKE_FACTOR)
    table.warn(far, lambda i: f"strike {strikes[i]:g} is far from the spot of {spots[i]:g}; it is read as a price")


def _warn_of_odd_terms(trades: Trades, table: Table, levels: Levels) -> None:
    """Of the rates that have no par rate beside them, of gearings, and of premiums."""
    for column in "rate", "other_rate", "other_coupon_cap", "other_coupon_floor":
        values = np.nan_to_num(getattr(trades, column), posinf=0.0, neginf=0.0)
        names = trades.currency if column == "rate" else trades.other_currency
        most = np.array([ceiling(name) for name in names.tolist()]) if values.any() else 1.0
        odd = (np.abs(values) > most) & ((trades.index == "") | (column != "rate")) & (trades.type != "cds")
        warn_of_units(table, column, values, odd, 0.03, lambda _: "far above any rate")
    for column in "gearing", "other_gearing":
        values = getattr(trades, column)
        warn_of_units(table, column, values, np.abs(values) > _MOST_GEARING, 1.0, lambda _: "far above what is usual")
    table.warn(
        (trades.premium > 0)
        & ((trades.premium < _LEAST_PREMIUM * trades.notional) | table.stated("premium") & (trades.premium < 1)),
        lambda i: (
            f"premium {table.cell('premium', i)} reads as an amount of {trades.premium[i]:g}, "
            "and not as a share of the notional"
        ),
    )


def _warn_of_odd_spreads(trades: Trades, table: Table, levels: Levels) -> None:
    for column, indices in ("spread", trades.index), ("other_spread", trades.other_index):
        values, sizes = getattr(trades, column), {name: levels.size(levels.currency(name)) for name in set(indices)}
        odd = np.abs(values) > _MOST_MARGIN + np.array([sizes[name] for name in indices]) / 4
        warn_of_units(table, column, values, odd, 0.003, lambda _: "far above what spreads are")


def _warn_of_odd_strikes(trades: Trades, table: Table, levels: Levels, end: np.ndarray) -> None:
    """Of trades on a price, which `end` in so many years."""
    spots, carry = np.full((2, len(trades)), np.nan)
    for name in set(trades.underlying) - {""}:
        rows = trades.underlying == name
        spots[rows], carry[rows] = levels.spot(name), max(levels.size(name[:3]), levels.size(name[3:]))
    least = np.where(np.isin(trades.underlying, list(levels.settings.equities)), _NO_STRIKE, 0.0)

    def judge(column: str, strikes: np.ndarray) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            far = np.abs(np.log(strikes / spots)) > np.log(_STRIKE_FACTOR) + carry * np.maximum(end, 0)
        cause = "{} {:g} is far from {} at {:g}; it is read as a price"
        table.warn(far & (strikes > least), lambda i: cause.format(column, strikes[i], trades.underlying[i], spots[i]))

    judge("strike", trades.strike)
    judge("near_strike", trades.near_strike)
    judge("barrier", trades.barrier)
    passed = np.where(trades.barrier_type % 2, spots >= trades.barrier, spots <= trades.barrier) & (trades.barrier > 0)
    cause = "barrier {:g} has been reached, as {} is at {:g}, so the option is knocked in or out already"
    table.warn(passed & (end > 0), lambda i: cause.format(trades.barrier[i], trades.underlying[i], spots[i]))


def _warn_of_odd_credit(trades: Trades, table: Table, levels: Levels) -> None:
    """Of the coupons of CDS, of protection on one of the two parties, and of names whose spreads never move."""
    if (is_cds := trades.type == "cds").any():
        settings = levels.settings
        odd = is_cds & (trades.rate > _MOST_COUPON)
        warn_of_units(table, "rate", trades.rate, odd, 0.01, lambda _: "far above any CDS's coupon")
        parties = np.array([each.counterparty for each in settings.netting_sets.values()], object)[trades.netting_set]
        own = is_cds & (
            (trades.underlying == parties) | (trades.underlying == (settings.bank and settings.bank.credit))
        )
        cause = "is a party to the netting set, and CVA and DVA leave out what the CDS pays at its default"
        table.warn(own, lambda i: f"underlying {trades.underlying[i]} {cause}")
        moving = [name for name, credit in settings.credit.items() if credit.volatility is not None]
        fixed = "the CDS has no spread risk on paths, since {} is not given"
        table.warn(
            is_cds & ~np.isin(trades.underlying, moving),
            lambda i: fixed.format(key_of("credit", trades.underlying[i], "volatility")),
        )


def _odd_rates(levels: Levels) -> Iterator[_Doubt]:
    for name in levels.sheet.names(*RATE_KINDS):
        places, currency = np.array(levels.pillars(name)), levels.currency(name)
        rates = np.array([as_rate(levels.sheet.quotes[place]) for place in places])
        # A curve can climb steeply from nothing, so a low rate counts only where both its neighbours are high.
        middle = np.sort(np.abs(rates))[(len(rates) - 1) // 2]
        beside = np.minimum(np.append(0.0, rates[:-1]), np.append(rates[1:], np.inf))
        high = out_of_scale(rates, middle, 0.08 * max(1, 2 * ceiling(currency))) & (np.abs(rates) > middle)
        low = out_of_scale(rates, beside, 0.02) & (np.abs(rates) < beside) & (beside <= ceiling(currency))
        for strays, others in (high, np.full(len(rates), middle)), (low, beside):
            for place, other in zip(places[strays].tolist(), others[strays], strict=True):
                if other <= ceiling(currency):
                    yield place, other, f"beside {percent(round(other, 5))} elsewhere on its curve"
        for place in places[np.abs(rates) > ceiling(currency)].tolist():
            yield place, KINDS["zero"].typical or 0, f"far above any rate in {currency or 'a usual currency'}"


def _odd_curves(levels: Levels) -> Iterator[_Doubt]:
    """Whole curves beside the others of their currency. Of two, the high one is blamed if it is high in itself."""
    names = [name for name in levels.sheet.names(*RATE_KINDS) if levels.currency(name)]
    middles = {name: float(np.median(levels.curve(name)[1])) for name in names}
    for high, low in permutations(names, 2):
        far = levels.currency(high) == levels.currency(low) and abs(middles[high]) > abs(middles[low])
        if far and out_of_scale(np.array(middles[high]), middles[low], 0.036):
            odd, other = (high, low) if abs(middles[high]) > 0.05 else (low, high)
            for place in levels.pillars(odd):
                yield place, middles[other], f"beside {percent(round(middles[other], 5))} on {other}"


def _odd_credit(levels: Levels) -> Iterator[_Doubt]:
    sheet, bank = levels.sheet, levels.settings.bank
    for kind in "hazard", "cds":
        for name in sheet.names(kind):
            places = sheet.find(kind, name)
            values = [sheet.quotes[place].value for place in places]
            if max(values) <= _MOST_CREDIT["cds"] / 2:
                continue
            in_distress = values[-1] < values[0] and not (bank and name == bank.credit)
            most = _MOST_IN_DISTRESS if in_distress else _MOST_CREDIT[kind]
            middle = sorted(values)[(len(values) - 1) // 2]
            for place, value in zip(places, values, strict=True):
                if value > 30 * middle > 0:
                    yield place, middle, f"beside {percent(middle)} elsewhere on its curve"
                elif value > most:
                    yield place, KINDS[kind].typical or 0, "which is default within a few years"


def _odd_points(levels: Levels) -> Iterator[_Doubt]:
    """Forward points that are a difference of rates past any that the two currencies have."""
    for pair in levels.sheet.names("fx_points"):
        most, spot = max(ceiling(pair[:3]), ceiling(pair[3:])), levels.spot(pair)
        for place in levels.sheet.find("fx_points", pair):
            quote = levels.sheet.quotes[place]
            if abs(quote.value) > spot * np.expm1(most * (quote.day + 7) / DAYS_A_YEAR):
                yield place, 0.0, f"very large beside a spot of {spot:g}; if pips are meant, write {quote.value:g}pips"


def _odd_others(levels: Levels) -> Iterator[_Doubt]:
    funding = levels.widest_spread()
    for place, quote in enumerate(levels.sheet.quotes):
        (kind, name, _), size = quote.key, abs(quote.value)
        if quote.key.is_spread:
            if size > _MOST_SKEW:
                yield place, 0.005, "far above what is usual"
            continue
        if kind in ("swaption_vol", "cap_vol"):
            surface = (
                levels.settings.swaption_surfaces if kind == "swaption_vol" else levels.settings.cap_surfaces
            ).get(name)
            most = _most_volatility(levels, levels.currency((surface and surface.index) or name))
        elif kind in ("basis", "cross_currency_basis"):
            most = _most_basis(levels, name if kind == "basis" else levels.currency(name.partition("/")[0]))
        else:
            most = funding if kind.endswith("_spread") else _MOST.get(kind, np.inf)
        if size > most:
            yield place, KINDS[kind].typical or 0, "far above what is usual"
        elif _LEAST.get(kind, 0.0) / 30 < size < _LEAST.get(kind, 0.0):
            yield place, KINDS[kind].typical or 0, "far below what is usual"


def _settings(levels: Levels) -> Iterator[tuple[str, float, float, float]]:
    """Each key, its value, the most that is plausible, and what is typical."""
    settings = levels.settings
    for currency, rates in settings.rates.items():
        most = _most_volatility(levels, currency) * (_CANCELLING if rates.has_two_factors else 1)
        for entry, _, own in rates.factors:
            yield from _normal_volatility(key_of("rates", currency, "volatility") + entry, own, most, 0.008)
        for name, rate in ("short_rate", rates.short_rate), ("long_term_rate", rates.long_term_rate):
            yield key_of("rates", currency, name), rate or 0.0, ceiling(currency), 0.03
    on_collateral, on_margin = _most_basis(levels, settings.base_currency), levels.widest_spread()
    for name, terms in settings.netting_sets.items():
        key = key_of("netting_sets", name)
        if terms.csa:
            yield f"{key}.csa.collateral_spread", terms.csa.collateral_spread, on_collateral, 0.002
            yield f"{key}.csa.posted_spread", terms.csa.posted_spread or 0.0, on_collateral, 0.002
        if terms.initial_margin:
            yield f"{key}.initial_margin.spread", terms.initial_margin.spread or 0.0, on_margin, 0.005
    for name, index in settings.inflation.items():
        most = _most_volatility(levels, index.currency)
        yield from _normal_volatility(key_of("inflation", name, "volatility"), index.volatility, most, 0.005)
    for name, credit in settings.credit.items():
        if credit.model == "normal":
            yield key_of("credit", name, "volatility"), credit.volatility or 0.0, _MOST_HAZARD_VOLATILITY, 0.005
        for pair, jump in credit.fx_jump.items():
            yield key_of("credit", name, "fx_jump", pair), jump, _MOST_JUMP, 0.1
    if settings.capital:
        yield "capital.cost", settings.capital.cost, _MOST_COST + levels.size(settings.base_currency), 0.1


def _normal_volatility(
    key: str, given: float | dict[str, float] | None, most: float, typical: float
) -> Iterator[tuple[str, float, float, float]]:
    if isinstance(given, dict):
        yield from ((f"{key}.{key_of(str(end))}", value, most, typical) for end, value in given.items())
    else:
        yield key, given or 0.0, most, typical


def _most_volatility(levels: Levels, currency: str) -> float:
    """Normal, of a rate."""
    return 0.03 + levels.size(currency) / 2


def _most_basis(levels: Levels, currency: str) -> float:
    return 0.03 + levels.size(currency) / 4
