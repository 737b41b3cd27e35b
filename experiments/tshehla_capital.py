"""Tshehla's capital: today's in tables 8 and 9, the netting factor for cleared trades, and hedges of CVA capital."""

from __future__ import annotations

import math

import numpy as np
from common import Experiment
from formulas import NORMAL, annuity, black_scholes
from paper_books import credit, date
from tshehla_books import RATE, SPOT, VOLATILITY, capital, put
from tshehla_tables import TABLE_8, TABLE_9, Capital, Column

import jxva.deal as jd

METHODS = {"cem": "CEM", "saccr": "SA-CCR"}
WEIGHTS = {"BB+": (0.1, 0.02), "A+": (0.5, 0.008)}  # for default risk and CVA risk, from tables 1 and 6
ADD_ON = {
    "cem": "the paper's add-on is 8% of one unit, not of the share's price",
    "saccr": "the paper's add-on is 20% of one unit × a rate trade's duration × the delta at 25% volatility",
}


def papers_charges(ead: float, years: float, rating: str) -> Capital:
    """Section 5.2: no factor of 8% on default risk, and equation 5.2.12 for CVA risk."""
    default_weight, cva_weight = WEIGHTS[rating]
    return ead, default_weight * ead, 2.33 / 2 * cva_weight * years * ead


def papers_ead(method: str, price: float, strike: float, years: float) -> float:
    """Of one put, with the add-ons of `ADD_ON`."""
    if method == "cem":
        return price + 0.08
    deviation, duration = VOLATILITY * math.sqrt(years), -math.expm1(-0.05 * years) / 0.05
    return 1.4 * (price + 0.2 * duration * NORMAL.cdf(math.log(strike / SPOT) / deviation - deviation / 2))


def todays_capital(
    run: Experiment, case: str, printed: Column, strike: float, years: float, exercise: str, rating: str
) -> Column:
    """Adds the capital rows of a column of table 8 or 9, and returns our column."""
    found = {}
    for method, label in METHODS.items():
        valued = put(1, strike, years, credit(), exercise, quick=True, **capital(method, rating))  # today's alone
        found[method] = tuple(valued.profile(name)[0] for name in ("ead", "default_capital", "cva_capital"))
        causes = {
            "EAD": ADD_ON[method] + ", on its own value" * (exercise == "american"),
            "default-risk capital": f"that EAD, times {WEIGHTS[rating][0]:.0%} with no factor of 8%",
            "CVA capital": "that EAD, with the charge halved and not discounted",
        }
        checks = papers_charges(papers_ead(method, printed.value, strike, years), years, rating)
        for name, theirs, ours, check in zip(causes, getattr(printed, method), found[method], checks, strict=True):
            run.add(f"{case}: {name} by {label}", theirs, ours, 0.0, causes[name], check)
    return Column(valued.results.npv[0], **found)


def capital_figure(
    run: Experiment, name: str, xlabel: str, ours: dict[float, Column], printed: dict[float, Column]
) -> None:
    with run.figure(name, 3) as panels:
        for place, (panel, title) in enumerate(
            zip(panels, ("EAD", "default-risk capital", "CVA capital"), strict=True)
        ):
            for method, label in METHODS.items():
                basel, paper = ([getattr(table[x], method)[place] for x in ours] for table in (ours, printed))
                (line,) = panel.plot(list(ours), basel, "o-", ms=4, label=None if place else f"{label}, jxva")
                panel.plot(
                    list(ours), paper, "--", color=line.get_color(), label=None if place else f"{label}, as printed"
                )
            panel.set(xlabel=xlabel, ylabel=f"{title} of one put", ylim=(0, None))


def european_capital(run: Experiment) -> None:
    columns = {}
    for years in [3.0] if run.quick else TABLE_8:
        case = f"table 8, {years:g} years"
        columns[years] = todays_capital(run, case, TABLE_8[years], 11, years, "european", "BB+")
        run.add(f"{case}: value", TABLE_8[years].value, columns[years].value)
    capital_figure(run, "european-capital", "years to maturity", columns, TABLE_8)


def american_capital(run: Experiment) -> None:
    if run.quick:
        return
    columns, values = {}, {}
    papers_scheme = jd.LSM(scheme="plain", basis="laguerre", degree=10, steps=200, paths=25_000)
    for strike, printed in TABLE_9.items():
        case = f"table 9, strike {strike:g}"
        columns[strike] = todays_capital(run, case, printed, strike, 3, "american", "A+")
        deal = jd.Deal(3.0, RATE, jd.Asset(SPOT, VOLATILITY), [jd.Leg("put", strike)], exercise="american")
        exact, sampled = jd.solve(deal, run.pde), jd.solve(deal, papers_scheme)
        gap, cause = abs(printed.value - exact.value), ""
        if gap > 5e-4:  # the last printed digit
            cause = "within" if gap <= sampled.error else "of unexplained size: beyond"
            cause += " the sampling error of a regression with the paper's settings, which is the check"
        run.add(f"{case}: value", printed.value, exact.value, exact.error, cause, sampled.value)
        values[strike] = exact.value
    theirs, ours = np.diff([column.value for column in TABLE_9.values()], 2), np.diff(list(values.values()), 2)
    for strike, printed, found in zip(list(TABLE_9)[1:-1], theirs, ours, strict=True):
        if printed < -0.002:  # more than rounding
            cause = "a put is convex in its strike, so the printed values hold noise or error"
            run.add(f"table 9, strike {strike:g}: second difference of the values", printed, found, 0.0, cause)
    capital_figure(run, "american-capital", "strike", columns, TABLE_9)


def cleared_netting(run: Experiment) -> None:
    """Definition 5.2.2, on 1,000 puts bought at 12 and 1,000 sold at 10. The paper's column is its formula."""
    bought, sold = (1000 * black_scholes(-1, SPOT, strike, 3, RATE, VOLATILITY)[0] for strike in (12, 10))
    add_on, net_to_gross = 0.08 * 2000 * SPOT, (bought - sold) / bought
    for cleared, least in [(True, 0.15)] if run.quick else [(False, 0.4), (True, 0.15)]:
        terms = (
            {"cleared": True, "initial_margin": {"method": "flat", "balance": 500}} if cleared else {}
        )  # posted only
        settings = capital("cem", "A+", ccp_netting=True) | {"netting_sets": {"A": terms}}
        valued = put(1000, 12, 3, credit(), sold_at=10, quick=True, **settings)
        formula = bought - sold + add_on * (least + (1 - least) * net_to_gross)
        run.add(f"put spread: EAD by CEM at {least} + {1 - least:g} NGR", formula, valued.profile("ead")[0])


def cva_hedges(run: Experiment) -> None:
    """Equation 5.2.11, with Basel's discounting and the sign under its root mended. BA-CVA is not in the thesis."""
    single, index = 1000.0, 150.0
    ead = 1000 * (black_scholes(-1, SPOT, 11, 3, RATE, VOLATILITY)[0] + 0.08 * SPOT)

    def formula(charge: str, single: float, index: float) -> float:
        """For an A+ industrial name, and an index of BBB financial names. Everything runs for three years."""
        own, name, basket = (0.008, 0.008, 0.01) if charge == "standardised" else (0.03 / 1.4, 0.03, 0.7 * 0.05)
        net = own * ead - name * single
        hedged = math.sqrt((net / 2 - basket * index) ** 2 + 0.75 * net**2)
        return annuity(0.05, 3) * (2.33 * hedged if charge == "standardised" else 0.65 * (own * ead + 3 * hedged) / 4)

    one = {"single_name_hedges": {"C": {"counterparty": "C", "notional": single, "maturity": date(3)}}}
    basket = {"notional": index, "maturity": date(3), "rating": "BBB", "sector": "financial"}
    cases = {"no hedge": (0, 0, {}), "a single name": (single, 0, one)}
    cases["a single name and an index"] = single, index, one | {"index_hedges": {"MAIN": basket}}
    charges = {"standardised": "the charge of 2011"} | ({} if run.quick else {"ba-cva": "BA-CVA"})
    with run.figure("cva-hedges", len(charges)) as panels:
        for panel, (charge, title) in zip(panels, charges.items(), strict=True):
            for label, (*notionals, hedges) in list(cases.items())[-1 if run.quick else 0 :]:
                valued = put(1000, 11, 3, credit(), quick=run.quick, **capital("cem", "A+", cva=charge, **hedges))
                profile = valued.profile("cva_capital")
                run.add(f"CVA capital today by {title}, with {label}", formula(charge, *notionals), profile[0])
                run.add(f"its KVA by {title}, with {label}", "not given", *valued.total("kva_cva"))
                panel.plot(valued.times[:-1], profile[:-1], label=label)
            panel.set(title=title, xlabel="years", ylabel="expected CVA capital of 1,000 puts", ylim=(0, 110))
