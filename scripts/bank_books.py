"""Writes the benchmark's books. Every quote, name and trade is made up, and follows from the seed.

bank      TRADES trades in SETS netting sets of very unequal size, in euros, dollars and pounds. The largest sets are
          dealers and funds under collateral agreements. Curves are quoted as par rates, and credit as CDS spreads.
swaps     TRADES euro swaps in one netting set, on zero rates and hazard rates.
callable  two European and two Bermudan swaptions, a cap and a floor.
"""

import argparse
import csv
import datetime
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import QuantLib as ql

T = TypeVar("T")
Row = dict[str, Any]

TODAY = datetime.date(2026, 1, 5)
LONGEST_YEARS = 30


class Currency(NamedTuple):
    """A currency's model, and the weight of each of its indices among the trades. The first index discounts."""

    indices: Mapping[str, float]
    mean_reversion: float
    volatility: float
    calendar: ql.Calendar
    rates: Sequence[float]  # of the discount curve, at `RATE_YEARS`


RATE_YEARS = (0, 2, 5, 10, 20, 40)
CURRENCIES = {
    "EUR": Currency(
        {"EUR-ESTR": 0.35, "EUR-EURIBOR-3M": 0.15, "EUR-EURIBOR-6M": 0.5},
        0.03,
        0.008,
        ql.TARGET(),
        (0.0195, 0.021, 0.0235, 0.0262, 0.0285, 0.0298),
    ),
    "USD": Currency(
        {"USD-SOFR": 1},
        0.04,
        0.01,
        ql.UnitedStates(ql.UnitedStates.SOFR),
        (0.0368, 0.035, 0.0346, 0.0358, 0.0385, 0.0405),
    ),
    "GBP": Currency(
        {"GBP-SONIA": 1}, 0.035, 0.0095, ql.UnitedKingdom(), (0.0378, 0.0364, 0.0366, 0.0386, 0.0418, 0.044)
    ),
}
TENOR_BASIS = {"EUR-EURIBOR-3M": 0.001, "EUR-EURIBOR-6M": 0.0019}
SPOTS = {"USD": 1.16, "GBP": 0.86}  # for a euro
FX_VOLATILITIES = {"USD": 0.072, "GBP": 0.052}  # at one year
CORRELATIONS = {  # of each driver with those before it
    "EUR": (),
    "USD": (0.5,),
    "GBP": (0.65, 0.55),
    "EURUSD": (0.15, -0.2, 0),
    "EURGBP": (0.05, 0, -0.2, 0.4),
}
CURVE_YEARS = (*range(1, 13), *range(15, 41, 5))
MONEY_MARKET_MONTHS = (1, 2, 3, 6, 9, 18)
CREDIT_SHAPE = {1: 0.65, 3: 0.9, 5: 1.1, 7: 1.2, 10: 1.3, 30: 1.45}  # a name's level times this, by years

# Weights of the draws.
LINEAR_PRODUCTS = {"swap": 70, "fx_forward": 18, "cross_currency_swap": 4}
OPTION_PRODUCTS = {"fx_option": 3, "european": 2.4, "bermudan": 0.6, "cap": 1.5, "floor": 0.5}
SWAP_YEARS = {2: 6, 3: 8, 5: 18, 7: 14, 10: 22, 12: 6, 15: 10, 20: 8, 25: 3, 30: 5}
SWAP_STARTS = {"seasoned": 75, "spot": 10, "forward": 15}
TRADED_CURRENCIES = {"EUR": 5, "USD": 4, "GBP": 1}  # of a trade with a dealer or a fund
HOME_CURRENCIES = {"EUR": 6, "USD": 3, "GBP": 1}  # a company trades only its own
CSA_DIRECTIONS = {"two_way": 8, "receive_only": 1, "post_only": 1}
DEALER_SHARE, MARGINED_SHARE = 0.05, 0.35  # of the netting sets, counted from the largest

TRADE_COLUMNS = (
    *("id", "type", "netting_set", "side", "notional", "maturity", "index", "start", "rate", "strike", "underlying"),
    *("option_type", "expiry", "exercise", "spread", "other_index", "other_notional"),
)


def bank_book(
    folder: Path,
    trades: int,
    sets: int,
    *,
    seed: int = 1,
    linear: bool = False,
    regulatory: bool = False,
    factors: int = 1,
) -> Path:
    """Write a bank's book, and return the path of its TOML file.

    Each netting set has one trade, and the k-th gets a share of the others in proportion to 1/k. With `linear` there
    are no options. `regulatory` adds SIMM to the margined sets and capital to all, and changes nothing else. Each
    currency has so many `factors`.
    """
    if not 1 <= sets <= trades:
        raise ValueError("a book needs a netting set, and at least as many trades as netting sets")
    draws, products = _Draws(f"trades {seed}"), LINEAR_PRODUCTS | ({} if linear else OPTION_PRODUCTS)
    homes = [draws.weighted(HOME_CURRENCIES) for _ in range(sets)]
    sizes = 1 + np.bincount(draws.choices(range(sets), 1 / np.arange(1, sets + 1), k=trades - sets), minlength=sets)
    owners = np.repeat(np.arange(sets), sizes).tolist()
    draws.shuffle(owners)

    def trade(owner: int) -> Row:
        currency = draws.weighted(TRADED_CURRENCIES) if _is_margined(owner, sets) else homes[owner]
        return draws.trade(draws.weighted(products), currency) | {"netting_set": f"NS{owner + 1}"}

    currencies, names = list(CURRENCIES), [f"CPTY{number + 1}" for number in range(sets)]
    tables = _model(currencies, factors=factors) | _netting_sets(names) | _agreements(sets, seed, regulatory)
    quotes = itertools.chain(_curves(currencies, "par"), _fx_quotes(), _credit(names, "cds", seed))
    return _write(folder, tables, quotes, map(trade, owners), TODAY)


def swap_book(folder: Path, trades: int, *, seed: int = 1, days_later: int = 0) -> Path:
    """Write one netting set of euro swaps, valued `days_later` days after `TODAY`. A larger book extends a smaller."""
    if trades < 1:
        raise ValueError("a book needs a trade")
    draws = _Draws(f"trades {seed}")
    swaps = (draws.trade("swap", "EUR") | {"netting_set": "NS1"} for _ in range(trades))
    quotes = itertools.chain(_curves(["EUR"], "zero"), _credit(["CPTY1"], "hazard", seed))
    return _write(folder, _model(["EUR"]) | _netting_sets(["CPTY1"]), quotes, swaps, _day(days_later))


def callable_book(folder: Path) -> Path:
    """Write six euro rate options in four netting sets, on 16,384 paths."""
    index = "EUR-EURIBOR-6M"
    trades = [
        _swaption("european", "payer", _roll_day(_day(1865)), 10, 0.032) | {"netting_set": "NS1", "side": "long"},
        _swaption("european", "receiver", _roll_day(_day(795)), 5, 0.026) | {"netting_set": "NS1", "side": "short"},
        _swaption("bermudan", "receiver", _roll_day(_day(405)), 10, 0.028) | {"netting_set": "NS2", "side": "long"},
        _swaption("bermudan", "payer", _roll_day(_day(1225)), 7, 0.031) | {"netting_set": "NS3", "side": "short"},
        _cap("cap", _roll_day(_day(70)), 7, 0.029) | {"netting_set": "NS4", "side": "long"},
        _cap("floor", _roll_day(_day(70)), 5, 0.021) | {"netting_set": "NS4", "side": "short"},
    ]
    curves = (quote for quote in _curves(["EUR"], "zero", (1, 2, 3, 5, 7, 10, 12, 15, 20)) if "-3M" not in quote[1])
    quotes = itertools.chain(curves, _credit(["CPTY1"], "hazard", seed=1))
    tables = _model(["EUR"], paths=16384) | _netting_sets(["CPTY1"] * 4)
    return _write(folder, tables, quotes, (each | {"index": index, "notional": 10**7} for each in trades), TODAY)


class _Draws(random.Random):
    def weighted(self, weights: Mapping[T, float]) -> T:
        return self.choices(tuple(weights), tuple(weights.values()))[0]

    def millions(self, median: float) -> int:
        return 10**6 * max(round(median * math.exp(self.gauss(0, 0.8))), 1)

    def trade(self, product: str, currency: str) -> Row:
        if product == "swap":
            return self._swap(currency)
        if product in ("european", "bermudan", "cap", "floor"):
            return self._rate_option(product, currency)
        return self._fx_trade(product, self.choice(tuple(SPOTS)) if currency == "EUR" else currency)

    def _swap(self, currency: str) -> Row:
        index, years = self.weighted(CURRENCIES[currency].indices), self.weighted(SWAP_YEARS)
        earliest, latest = {
            "seasoned": (max(120 - 365 * years, -3650), -15),
            "spot": (2, 2),
            "forward": (30, 5 * 365),
        }[self.weighted(SWAP_STARTS)]
        start = _roll_day(_day(self.randint(earliest, latest)))
        wait = (start - TODAY).days / 365.25
        years = min(years, math.floor(LONGEST_YEARS - wait))
        drift = self.gauss(0, 0.001 + 0.003 * math.sqrt(max(-wait, 0)))  # of the market since the swap was struck
        return _period(start, years) | {
            "type": "swap",
            "side": self.choice(("payer", "receiver")),
            "notional": self.millions(12),
            "index": index,
            "rate": round(_rate(index, max(wait, 0) + years) + drift, 5),
        }

    def _rate_option(self, product: str, currency: str) -> Row:
        index = list(CURRENCIES[currency].indices)[-1]
        wait, years = self.choice((1, 2, 3, 5)), self.choice((2, 5, 10))
        start = _roll_day(_day(365 * wait + self.randint(7, 300)))
        strike = round(_rate(index, wait + years) + self.gauss(0, 0.005), 5)
        if product in ("cap", "floor"):
            terms = _cap(product, start, years, strike)
        else:
            terms = _swaption(product, self.choice(("payer", "receiver")), start, years, strike)
        return terms | {"side": self.choice(("long", "short")), "notional": self.millions(12), "index": index}

    def _fx_trade(self, product: str, currency: str) -> Row:
        euros, fx_rate = self.millions(7.5), SPOTS[currency] * math.exp(self.gauss(0.01, 0.04))
        terms: Row = {"type": product, "notional": euros}
        if product == "cross_currency_swap":
            terms |= _period(_roll_day(_day(self.randint(-700, 60))), self.choice((3, 5, 7, 10)))
            terms |= {"side": self.choice(("payer", "receiver")), "index": "EUR-ESTR", "spread": -0.0008}
            return terms | {"other_index": _discount_curve(currency), "other_notional": round(euros * fx_rate)}
        terms |= {"side": self.choice(("long", "short")), "underlying": f"EUR{currency}", "strike": round(fx_rate, 4)}
        terms["maturity"] = _roll_day(_day(self.randint(10, 3 * 365)))
        if product == "fx_option":
            terms["option_type"] = self.choice(("call", "put"))
        return terms


def _day(days: int) -> datetime.date:
    return TODAY + datetime.timedelta(days)


def _roll_day(day: datetime.date) -> datetime.date:
    """The first weekday from this one that is away from a month's end, so that any system rolls it alike."""
    days = (day + datetime.timedelta(ahead) for ahead in itertools.count())
    return next(each for each in days if each.isoweekday() <= 5 and 2 < each.day < 25)


def _period(start: datetime.date, years: int) -> Row:
    return {"start": start, "maturity": start.replace(year=start.year + years)}


def _swaption(exercise: str, option_type: str, start: datetime.date, years: int, strike: float) -> Row:
    terms = {"type": "swaption", "exercise": exercise, "option_type": option_type, "rate": strike}
    return terms | _period(start, years) | {"expiry": start - datetime.timedelta(weeks=1)}


def _cap(product: str, start: datetime.date, years: int, strike: float) -> Row:
    return {"type": product, "strike": strike} | _period(start, years)


def _discount_curve(currency: str) -> str:
    return next(iter(CURRENCIES[currency].indices))


def _rate(index: str, years: float) -> float:
    return float(np.interp(years, RATE_YEARS, CURRENCIES[index[:3]].rates)) + TENOR_BASIS.get(index, 0)


def _curves(currencies: Iterable[str], kind: str, years: Sequence[int] = CURVE_YEARS) -> Iterator[tuple]:
    months = sorted([12 * each for each in years] + list(MONEY_MARKET_MONTHS if kind == "zero" else ()))
    for currency in currencies:
        for index, month in itertools.product(CURRENCIES[currency].indices, months):
            yield kind, index, f"{month}M" if month % 12 else f"{month // 12}Y", round(_rate(index, month / 12), 6)


def _fx_quotes() -> Iterator[tuple]:
    for currency, spot in SPOTS.items():
        yield "fx", f"EUR{currency}", "", spot
        for years in 1, 2, 5, 10:
            yield "fx_vol", f"EUR{currency}", f"{years}Y", round(FX_VOLATILITIES[currency] * years**0.12, 4)


def _credit(counterparties: Iterable[str], kind: str, seed: int) -> Iterator[tuple]:
    draws, scale = _Draws(f"credit {seed}"), 0.5 if kind == "cds" else 1
    for name in "BANK", *counterparties:
        level = scale * (0.0075 if name == "BANK" else draws.uniform(0.008, 0.03))
        yield from ((kind, name, f"{years}Y", round(level * factor, 5)) for years, factor in CREDIT_SHAPE.items())
        yield "recovery", name, "", 0.4
    yield "borrowing_spread", "BANK", "", 0.0055
    yield "lending_spread", "BANK", "", 0.0025


def _fixings(currencies: Iterable[str], today: datetime.date) -> Iterator[tuple]:
    """On each business day that a running coupon can reach."""
    for currency in map(CURRENCIES.__getitem__, currencies):
        for index, days in itertools.product(currency.indices, range(-390, (today - TODAY).days)):
            day = _day(days)
            if currency.calendar.isBusinessDay(ql.Date(day.day, day.month, day.year)):
                yield index, day, round(_rate(index, 0) - 0.007 * days / 365 + 0.0003 * math.sin(days / 9), 5)


def _model(currencies: Sequence[str], paths: int = 8192, factors: int = 1) -> dict[str, Row]:
    tables: dict[str, Row] = {
        "simulation": {"paths": paths, "grid": "3M", "seed": 1},
        "bank": {"credit": "BANK"},
        "xva": {"first_to_default": False, "rule": "end"},
    }
    for name in currencies:
        slow, size = CURRENCIES[name].mean_reversion, CURRENCIES[name].volatility
        model: Row = {"mean_reversion": slow, "volatility": size}
        if factors == 2:
            model = {"mean_reversion": [slow, 0.5], "volatility": [1.2 * size, 1.2 * size], "correlation": -0.65}
        tables[f"rates.{name}"] = {"discount": _discount_curve(name), **model}
    if len(currencies) > 1:
        tables["correlations"] = {
            f'"{first}:{second}"': value
            for second, row in CORRELATIONS.items()
            for first, value in zip(CORRELATIONS, row, strict=False)
            if value
        }
    return tables


def _netting_sets(counterparties: Iterable[str]) -> dict[str, Row]:
    return {f"netting_sets.NS{number}": {"counterparty": name} for number, name in enumerate(counterparties, 1)}


def _is_margined(number: int, sets: int) -> bool:
    return number < round(MARGINED_SHARE * sets)


def _agreements(sets: int, seed: int, regulatory: bool) -> dict[str, Row]:
    draws = _Draws(f"agreements {seed}")
    tables: dict[str, Row] = {"capital": {"cost": 0.1}} if regulatory else {}
    for number in range(sets):
        netting_set, party = (
            f"netting_sets.NS{number + 1}",
            {"kind": "corporate", "rating": "BBB", "sector": "industry"},
        )
        if _is_margined(number, sets):
            csa = tables[f"{netting_set}.csa"] = {"margin_period": "14D"}
            if number < DEALER_SHARE * sets:
                party = {"kind": "bank", "rating": "A"}
            else:
                party["sector"] = "financial"
                csa["threshold"] = draws.weighted({0.0: 2, 1e6: 1, 5e6: 1})
                csa["minimum_transfer"] = draws.choice((0.0, 1e5, 5e5))
                csa["direction"] = draws.weighted(CSA_DIRECTIONS)
            if regulatory:
                tables[f"{netting_set}.initial_margin"] = {"method": "simm"}
        if regulatory:
            tables[f"counterparties.CPTY{number + 1}"] = party
    return tables


def _write(
    folder: Path, tables: Mapping[str, Row], quotes: Iterable[tuple], trades: Iterable[Row], today: datetime.date
) -> Path:
    currencies = [name for name in CURRENCIES if f"rates.{name}" in tables]
    rows = (trade | {"id": f"T{number}"} for number, trade in enumerate(trades, 1))
    files = {
        "market": (("kind", "name", "tenor", "value"), quotes),
        "trades": (TRADE_COLUMNS, (map(row.get, TRADE_COLUMNS) for row in rows)),
        "fixings": (("index", "date", "value"), _fixings(currencies, today)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, (header, body) in files.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(itertools.chain([header], body))
    top = {"format": 1, "cds_convention": "simple", "valuation_date": today, "base_currency": "EUR"} | {
        name: f"{name}.csv" for name in files
    }
    text = _toml(top) + "".join(f"\n[{name}]\n{_toml(table)}" for name, table in tables.items())
    (folder / "book.toml").write_text(text)
    return folder / "book.toml"


def _toml(table: Row) -> str:
    values = (f'"{value}"' if isinstance(value, str) else str(value).lower() for value in table.values())
    return "".join(f"{key} = {value}\n" for key, value in zip(table, values, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    makers = {"bank": bank_book, "swaps": swap_book, "callable": callable_book}
    commands = parser.add_subparsers(dest="book", required=True)
    bank, swaps, options = (commands.add_parser(name) for name in makers)
    for command in bank, swaps:
        command.add_argument("trades", type=int, metavar="TRADES")
        command.add_argument("--seed", type=int, default=1, metavar="N")
    bank.add_argument("sets", type=int, metavar="SETS")
    bank.add_argument("--linear", action="store_true", help="no options")
    bank.add_argument("--regulatory", action="store_true", help="SIMM on the margined sets, and capital")
    for command in bank, swaps, options:
        command.add_argument("folder", type=Path, metavar="DIR")
    arguments = vars(parser.parse_args())
    try:
        print(makers[arguments.pop("book")](**arguments))
    except (ValueError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
