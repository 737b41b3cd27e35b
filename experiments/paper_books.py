"""Small books for the papers whose experiments need exposures: one currency, one counterparty and one share."""

from __future__ import annotations

import csv
import datetime
import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import jxva

TODAY = datetime.date(2021, 2, 8)
INDEX = "USD-TERM"
_INDEX = {"currency": "USD", "day_count": "30/360", "fixed_day_count": "30/360", "calendar": "NONE"}
_INDEX |= {"fixing_lag": 0, "spot_lag": 0}

Table = dict[str, Any]
Quote = tuple[str, str, str, float]
Profile = Float[np.ndarray, " dates"]


class Valued(NamedTuple):
    times: Profile
    results: jxva.Results

    def profile(self, name: str) -> Profile:
        """Summed over the netting sets."""
        return self.results.profiles[name].sum(0)

    def total(self, name: str) -> tuple[float, float]:
        """The whole book's adjustment, or a part of one, and its standard error."""
        results = self.results
        if name not in results.details:
            return float(results.adjustments[name].sum()), float(results.adjustments.book_stderr[name])
        copies = results.details[name].sum(0)  # each independent copy's part of the mean
        return float(copies.sum()), float(copies.std(ddof=1) * len(copies) ** 0.5)

    def integral(self, profile: Profile, rate: float) -> float:
        """Over the book's life, discounted at a flat rate."""
        return float(np.trapezoid(np.exp(-rate * self.times) * profile, self.times))


def date(years: float) -> datetime.date:
    return TODAY + datetime.timedelta(round(365 * years))


def months_on(months: int) -> datetime.date:
    year, month = divmod(TODAY.month - 1 + months, 12)
    return TODAY.replace(TODAY.year + year, month + 1)


def swap(side: str, notional: float, years: float, rate: float, netting_set: str = "A") -> Table:
    terms = {"type": "swap", "netting_set": netting_set, "side": side, "notional": notional, "index": INDEX}
    return terms | {"start": TODAY, "maturity": months_on(round(12 * years)), "rate": rate}


def vasicek(short_rate: float, long_term_rate: float, mean_reversion: float, volatility: float) -> Table:
    levels = {"short_rate": short_rate, "long_term_rate": long_term_rate}
    return {"discount": "OIS", "model": "vasicek", "mean_reversion": mean_reversion, "volatility": volatility} | levels


def credit(bank: float = 0.0, counterparty: float = 0.0, recovery: float = 0.4, spread: float = 0.0) -> list[Quote]:
    """Flat hazard rates, and the bank's borrowing spread."""
    quotes = [("hazard", "B", "1Y", bank), ("hazard", "C", "1Y", counterparty), ("borrowing_spread", "B", "", spread)]
    return [*quotes, ("recovery", "B", "", recovery), ("recovery", "C", "", recovery), ("lending_spread", "B", "", 0)]


def value(
    trades: Sequence[Table],
    quotes: Iterable[Quote],
    *,
    quick: bool,
    fixing: float | None = None,
    months: int = 6,
    **settings: Any,
) -> Valued:
    """Run a book on even dates up to its last maturity. Swaps pay every `months`, and `fixing` is their index today."""
    index = _INDEX | dict.fromkeys(("tenor", "fixed_frequency"), f"{months}M")
    last = (max(trade["maturity"] for trade in trades) - TODAY).days
    grid = [f"{day:.0f}D" for day in np.linspace(0, last, 16 if quick else 96)[1:]]
    book: Table = {"format": 1, "valuation_date": TODAY, "base_currency": "USD", "bank": {"credit": "B"}}
    book |= {"market": "market.csv", "trades": "trades.csv", "fixings": "fixings.csv", "indices": {INDEX: index}}
    book |= {"simulation": {"paths": 1024 if quick else 16384, "grid": grid}} | settings
    book["xva"] = {"rule": "trapezoid"} | book.get("xva", {})  # as the papers' sums, and the checks on the profiles
    book["netting_sets"] = {
        name: {"counterparty": "C"} | terms for name, terms in book.get("netting_sets", {"A": {}}).items()
    }
    columns = list(dict.fromkeys(column for trade in trades for column in trade))
    tables = {
        "market": [("kind", "name", "tenor", "value"), *quotes],
        "trades": [["id", *columns], *([n, *(trade.get(c, "") for c in columns)] for n, trade in enumerate(trades))],
        "fixings": [("index", "date", "value"), (INDEX, TODAY if fixing else date(-1), f"{100 * (fixing or 0):g}%")],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in tables.items():
            with Path(folder, f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
        Path(folder, "book.toml").write_text("".join(f"{key} = {_toml(each)}\n" for key, each in book.items()), "utf-8")
        loaded = jxva.load_book(Path(folder, "book.toml"))
    return Valued(np.asarray(loaded.times), jxva.run(loaded))


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return str(value) if isinstance(value, datetime.date) else json.dumps(value)
