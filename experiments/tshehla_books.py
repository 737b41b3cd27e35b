"""The trades and the market of chapter 7 of Tshehla (2021)."""

from __future__ import annotations

from typing import Any

import numpy as np
from formulas import Times, vasicek_bonds
from paper_books import TODAY, Quote, Table, Valued, date, months_on, swap, value, vasicek

import jxva.deal as jd

SPOT, VOLATILITY, RATE = 10.0, 0.25, 0.07
VASICEK = {"short_rate": 0.065, "long_term_rate": 0.02, "mean_reversion": 0.03, "volatility": 0.015}  # table 7
SHORTFALL = {"method": "es", "confidence": 0.975, "horizon": "7D"}  # five business days
SIMM = {"method": "simm", "simm_version": "2.1"}  # which the thesis cites


def capital(exposure: str, rating: str, cost: float = 0.1, share: float = 1.0, **changes: Any) -> Table:
    """As the paper has it: the charge of 2011, and Vauhkonen's KVA."""
    terms = {"cost": cost, "exposure": exposure, "cva": "standardised", "form": "vauhkonen", "funding_share": share}
    return {
        "capital": terms | changes,
        "counterparties": {"C": {"kind": "corporate", "rating": rating, "sector": "industry"}},
    }


def csa(direction: str, spread: float) -> Table:
    return {"csa": {"direction": direction, "margin_period": "0D", "collateral_spread": f"{spread:.2%}"}}


def put(
    notional: float,
    strike: float,
    years: float,
    quotes: list[Quote],
    exercise: str = "european",
    spot: float = SPOT,
    rate: float = RATE,
    bucket: int | str = "Residual",
    sold_at: float | None = None,
    **settings: Any,
) -> Valued:
    """A bought put on a flat curve; with `sold_at`, less one at that strike."""
    trade = {"type": "equity_option", "netting_set": "A", "side": "long", "underlying": "S", "option_type": "put"}
    trade |= {"notional": notional, "strike": strike, "maturity": date(years), "exercise": exercise}
    trades = [trade] if sold_at is None else [trade, trade | {"side": "short", "strike": sold_at}]
    market = [("zero", "OIS", "1Y", rate), ("equity", "S", "", spot), ("dividend", "S", "", 0)]
    settings["rates"] = {"USD": {"discount": "OIS", "mean_reversion": 0.03, "volatility": 0.0}}
    settings["equities"] = {"S": {"currency": "USD", "simm_bucket": bucket}}
    return value(trades, [*market, ("equity_vol", "S", "1Y", VOLATILITY), *quotes], **settings)


def schedule(years: float, months: int = 6) -> tuple[float, Times, Times]:
    """A swap's par rate, and the price and duration of a bond for each payment."""
    days = [(months_on(month) - TODAY).days for month in range(months, round(12 * years) + 1, months)]
    bonds, durations = vasicek_bonds(np.array(days) / 365, **VASICEK)
    return float((1 - bonds[-1]) / (bonds.sum() * months / 12)), bonds, durations


def par_swap(side: str, notional: float, years: float, quotes: list[Quote], months: int = 6, **settings: Any) -> Valued:
    trade = swap(side, notional, years, schedule(years, months)[0])
    return value([trade], quotes, months=months, rates={"USD": vasicek(**VASICEK)}, **settings)


def one_way_swap(
    notional: float, years: float, payments: int, own: float, theirs: float, recovery: float, spread: float
) -> jd.Deal:
    """A par payer swap as one deal, with no shortfall at the bank's default. Only the bank posts, at this spread."""
    bonds, rate = vasicek_bonds(np.linspace(0, years, payments + 1)[1:], **VASICEK)[0], VASICEK["short_rate"]
    return jd.Deal(
        maturity=years,
        rate=rate,
        short_rate=jd.ShortRate(VASICEK["mean_reversion"], VASICEK["volatility"], VASICEK["long_term_rate"]),
        legs=[jd.Leg("swap", (1 - bonds[-1]) / (years * bonds.mean()), notional, payments=payments)],
        funding=jd.Funding(borrow=rate + (1 - recovery) * own, repo=rate, funded="close_out"),
        collateral=jd.Collateral(1.0, rate + spread, direction="post_only"),
        bank=jd.Bank(own, recovery),
        counterparty=jd.Counterparty(theirs, recovery),
        close_out="risk_free",
    )
