"""Tshehla (2021), Derivatives Pricing with xVAs: tables 8 to 24, and the profiles of exposure, capital and margin.

Tables 10, 11, 12, 14, 17, 19 and 22 hold inputs. Tables 8 and 9 name no spot or volatility; 10 and 25% give their
values. The swaps' payment frequency is not given either, and ours is six months.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from common import Experiment, main
from paper_books import Quote, Table, credit, date, swap, total, value, vasicek

import jxva
import jxva.deal as jd

SPOT, VOLATILITY, RATE = 10.0, 0.25, 0.07
VASICEK = {"USD": vasicek(0.065, 0.02, 0.03, 0.015)}  # table 7
METHODS = {"cem": "CEM", "saccr": "SA-CCR"}

# By maturity or strike: the value; then EAD, default-risk capital and CVA capital by CEM; then the same by SA-CCR.
TABLE_8 = {
    1.4: (1.161, 1.241, 0.124, 0.040, 1.841, 0.184, 0.060),
    1.8: (1.166, 1.246, 0.125, 0.052, 1.896, 0.1896, 0.080),
    2.2: (1.162, 1.242, 0.124, 0.064, 1.935, 0.194, 0.099),
    2.6: (1.151, 1.231, 0.123, 0.075, 1.962, 0.196, 0.119),
    3.0: (1.135, 1.215, 0.121, 0.085, 1.980, 0.198, 0.138),
    3.4: (1.116, 1.196, 0.120, 0.095, 1.992, 0.1992, 0.158),
    3.8: (1.095, 1.175, 0.117, 0.104, 1.999, 0.1999, 0.177),
    4.2: (1.072, 1.152, 0.115, 0.113, 2.001, 0.200, 0.196),
    4.6: (1.048, 1.128, 0.113, 0.121, 2.001, 0.2001, 0.214),
    5.0: (1.023, 1.103, 0.110, 0.128, 1.997, 0.1997, 0.233),
}
TABLE_9 = {
    10.0: (1.026, 1.106, 0.553, 0.031, 1.759, 0.880, 0.049),
    11.0: (1.582, 1.662, 0.831, 0.046, 2.605, 1.303, 0.073),
    12.0: (2.294, 2.374, 1.187, 0.066, 3.665, 1.832, 0.102),
    13.0: (3.080, 3.160, 1.580, 0.088, 4.821, 2.410, 0.135),
    14.0: (4.023, 4.103, 2.052, 0.115, 6.188, 3.094, 0.173),
    15.0: (5.002, 5.082, 2.541, 0.142, 7.599, 3.800, 0.212),
}
ADD_ON = {
    "cem": "the paper's 8% is of one unit, Basel's of the share's price",
    "saccr": "the paper's add-on is not Basel's 32% of price × delta",
}
CVA_CHARGE = "also, the paper halves the charge and does not discount it"


def capital(exposure: str, rating: str, cost: float = 0.1, share: float = 1.0) -> Table:
    """As the paper has it: the charge of 2011, and Vauhkonen's KVA."""
    terms = {"cost": cost, "exposure": exposure, "cva": "standardised", "form": "vauhkonen", "funding_share": share}
    return {"capital": terms, "counterparties": {"C": {"kind": "corporate", "rating": rating}}}


def put(
    run: Experiment, terms: Table, quotes: list[Quote], spot: float = SPOT, rate: float = RATE, **settings: Any
) -> tuple[np.ndarray, jxva.Results]:
    """A bought put on a flat curve."""
    trade = {"type": "equity_option", "netting_set": "A", "side": "long", "underlying": "S", "option_type": "put"}
    market = [("zero", "OIS", "1Y", rate), ("equity", "S", "", spot), ("dividend", "S", "", 0)]
    settings["rates"] = {"USD": {"discount": "OIS", "mean_reversion": 0.03, "volatility": 0.0}}
    settings["equities"] = {"S": {"currency": "USD", "simm_bucket": "Residual"}}
    return value(run, [trade | terms], [*market, ("equity_vol", "S", "1Y", VOLATILITY), *quotes], **settings)


def par_swap(
    run: Experiment, side: str, notional: float, years: float, quotes: list[Quote], **settings: Any
) -> tuple[np.ndarray, jxva.Results]:
    ends = [swap("payer", 1.0, years, rate) for rate in (0.0, 0.1)]
    floating, less_fixed = value(run, ends, credit(), rates=VASICEK, xva={"funding": "one_bond"})[1].npv
    trade = swap(side, notional, years, 0.1 * floating / (floating - less_fixed))
    return value(run, [trade], quotes, rates=VASICEK, **settings)


def compare(run: Experiment, table: str, results: jxva.Results, rows: dict[str, tuple[float, str]]) -> None:
    for name, (printed, cause) in rows.items():
        run.add(f"{table}: {name.upper()}", printed, *total(results, name), cause)


def todays_capital(
    run: Experiment, case: str, terms: Table, rating: str, printed: tuple[float, ...]
) -> tuple[float, dict[str, list[float]]]:
    """Adds a column of table 8 or 9. Returns the value, and by method EAD and the two capital charges."""
    found = {}
    weight = (
        "also, the paper takes 10% of EAD, for 8% of 100%" if rating == "BB+" else "also, the paper leaves out the 8%"
    )
    for place, (method, label) in enumerate(list(METHODS.items())[: 1 if run.quick else 2]):
        results = put(run, terms | {"notional": 1}, credit(), **capital(method, rating))[1]
        found[method] = [results.profiles[name][0, 0] for name in ("ead", "default_capital", "cva_capital")]
        causes = {"EAD": ADD_ON[method], "default-risk capital": weight, "CVA capital": CVA_CHARGE}
        for (name, cause), theirs, ours in zip(causes.items(), printed[1 + 3 * place :], found[method], strict=False):
            run.add(f"{case}: {name} by {label}", theirs, ours, 0.0, cause)
    return float(results.npv[0]), found


def european_capital(run: Experiment) -> None:
    maturities, columns = [3.0] if run.quick else list(TABLE_8), []
    for years in maturities:
        case, printed = f"table 8, {years:g} years", TABLE_8[years]
        price, found = todays_capital(run, case, {"strike": 11, "maturity": date(years)}, "BB+", printed)
        ead, _, charge = found["cem"]
        theirs, discount = price + (ead - price) / SPOT, -math.expm1(-0.05 * years) / (0.05 * years)
        run.add(f"{case}: value", printed[0], price)
        run.add(f"{case}: EAD by CEM, on the paper's conventions", printed[1], theirs)
        run.add(
            f"{case}: CVA capital by CEM, on the paper's conventions", printed[3], charge * theirs / ead / discount / 2
        )
        columns.append(found)
    with run.figure("european-capital") as (panel,):
        for place, method in enumerate(columns[0]):
            (line,) = panel.plot(maturities, [sum(each[method][1:]) for each in columns], "o-", label=METHODS[method])
            printed = [sum(TABLE_8[years][2 + 3 * place : 4 + 3 * place]) for years in maturities]
            panel.plot(maturities, printed, "--", color=line.get_color(), label=f"{METHODS[method]}, as printed")
        panel.set(xlabel="maturity of the put", ylabel="capital")


def american_capital(run: Experiment) -> None:
    if run.quick:
        return
    columns = []
    for strike, printed in TABLE_9.items():
        case, terms = f"table 9, strike {strike:g}", {"strike": strike, "maturity": date(3), "exercise": "american"}
        price, found = todays_capital(run, case, terms, "A+", printed)
        exact = jd.solve(
            jd.Deal(3.0, RATE, jd.Asset(SPOT, VOLATILITY), [jd.Leg("put", strike)], exercise="american"), jd.PDE()
        )
        run.add(
            f"{case}: value by PDE",
            printed[0],
            exact.value,
            exact.error,
            "the paper's regression is too high" * (strike > 10),
        )
        run.add(f"{case}: value in the book", printed[0], price, abs(price - exact.value))
        columns.append(found)
    with run.figure("american-capital", 2) as panels:
        for panel, (method, label) in zip(panels, METHODS.items(), strict=True):
            for place, name in (1, "default risk"), (2, "CVA risk"):
                panel.plot(list(TABLE_9), [each[method][place] for each in columns], "o-", label=name)
            panel.set(title=label, xlabel="strike of the American put", ylabel="capital")


def profiles(run: Experiment) -> None:
    """Figures 13 to 18."""
    if run.quick:
        return
    with run.figure("swap-capital", 2) as panels:
        for panel, (name, years, title) in zip(
            panels, [("default", 4, "default-risk"), ("cva", 2, "CVA")], strict=True
        ):
            for method, label in METHODS.items():
                times, results = par_swap(run, "payer", 100, years, credit(), **capital(method, "A+"))
                panel.plot(times, results.profiles[f"{name}_capital"][0], label=label)
            panel.set(title=f"{years}-year payer swap of 100", xlabel="years", ylabel=f"expected {title} capital")
    with run.figure("margin", 2) as (margin, exposure):
        posted = {}
        for method, label in ("simm", "SIMM"), ("var", "99% VaR"):
            terms, sets = (
                {"notional": 1000, "strike": 15, "maturity": date(4)},
                {"A": {"initial_margin": {"method": method}}},
            )
            times, results = put(run, terms, credit(), rate=0.06, netting_sets=sets)
            posted[method] = results.profiles["posted"][0, :-1]
            margin.plot(times[:-1], posted[method], label=label)
        margin.set(title="the put of table 10", xlabel="years", ylabel="expected margin posted")
        cause = "SIMM's weight depends on the share's bucket, which the paper does not name; ours is the residual one"
        run.add("figure 17: VaR over SIMM, less one", 0.1997, np.mean(posted["var"] / posted["simm"]) - 1, 0.0, cause)
        shortfall = {"initial_margin": {"method": "es", "confidence": 0.975, "horizon": "7D"}}
        for label, terms in ("without margin", {}), ("with margin", shortfall):
            times, results = par_swap(run, "payer", 100, 2, credit(), netting_sets={"A": terms})
            exposure.plot(times, results.profiles["epe"][0], label=label)
        exposure.set(title="the swap of table 11", xlabel="years", ylabel="EPE")


def options(run: Experiment) -> None:
    if run.quick:
        return
    margin = {"initial_margin": {"method": "var", "spread": 0.008}}
    settings = capital("cem", "BB+", 0.15, 0.85) | {"netting_sets": {"A": margin}, "xva": {"funding": "perfect"}}
    terms = {"notional": 20000, "strike": 10, "maturity": date(3)}
    results = put(run, terms, credit(0.035, 0.045), spot=11.0, **settings)[1]
    run.add("table 13: value", 12166, results.npv[0], 0.0, "Black and Scholes's formula gives ours")
    rows = {
        "cva": (-593, "the paper's value is too high, and it gives no horizon for the margin held; ours is 14 days"),
        "dva": (0, ""),
        "fca": (419, "the paper's FCA and a term of its KVA are one hedging error with two signs; we drop both"),
        "kva_default": (-528, "Basel's add-on and weight, as in table 8"),
        "kva_cva": (-369, "Basel's add-on and charge, as in table 8"),
        "mva": (105, "printed as a gain, at a spread that is not given; ours is 0.8%"),
        "total": (-996, "the causes above; the printed terms add up to −966"),
    }
    compare(run, "table 13", results, rows)

    sets = {"A": margin | {"csa": {"margin_period": "0D", "collateral_spread": 0.008}}}
    settings = capital("cem", "BB+", 0.1, 0.5) | {"netting_sets": sets, "xva": {"funding": "no_shortfall"}}
    terms = {"notional": 1000, "strike": 15, "maturity": date(4), "exercise": "american"}
    results = put(run, terms, credit(0.035, 0.045, 0.45), **settings)[1]
    exercised = "this put is exercised at the first chance, and the paper keeps it alive"
    rows = {
        "cva": (0, ""),
        "dva": (0, ""),
        "colva": (-70.83, exercised),
        "fca": (2.92, "the hedging error is in our KVA"),
    }
    rows |= {"kva_default": (-8.02, exercised), "kva_cva": (-0.59, exercised), "mva": (2.55, "printed as a gain")}
    compare(run, "table 18", results, rows)


def strategies(run: Experiment) -> None:
    """The swap of table 14."""
    sets = {"A": {"csa": {"direction": "post_only", "margin_period": "0D", "collateral_spread": 0.05}}}
    results = par_swap(
        run, "payer", 5e5, 2, credit(0.02, 0.02, 0.35), netting_sets=sets, xva={"funding": "no_shortfall"}
    )[1]
    unknown = "the swap's schedule is not given, and the paper discounts at 8.5%, not at the simulated rate"
    equal = "with equal hazards and recoveries, theorem 9.4.2 makes FCA equal to CVA"
    compare(
        run,
        "table 15",
        results,
        {"cva": (-36, unknown), "dva": (0, ""), "colva": (206, unknown), "fca": (-2755, equal)},
    )

    quotes, found = credit(0.095 / 0.65, 0.045, 0.35, spread=0.095), {}
    for policy in ["one_bond"] if run.quick else ["perfect", "no_shortfall", "one_bond"]:
        found[policy] = par_swap(run, "payer", 5e5, 2, quotes, xva={"funding": policy})[1]
    results = found["one_bond"]
    compare(run, "table 16", results, {"cva": (-121, unknown), "fba": (384, unknown), "fca": (-392, unknown)})
    run.add("table 16: FCA over CVA", 392 / 121, total(results, "fca")[0] / total(results, "cva")[0])
    bars(run, "strategies", {policy.replace("_", " "): each for policy, each in found.items()}, "cva dva fca fba total")


def clearing(run: Experiment) -> None:
    if run.quick:
        return
    posting = {"csa": {"direction": "post_only", "margin_period": "0D", "collateral_spread": 0.0004}}
    receiver = ("receiver", 1e7, 2, credit(0.035, 0.045, 0.5)), capital("saccr", "A+", 0.1, 0.2), {}, 0.08
    payer = ("payer", 1e6, 1.5, credit(0.03, 0.04)), capital("saccr", "A+", 0.15, 0.3), posting, 0.008
    names = "cva", "dva", "colva", "fca", "kva", "mva", "total"
    tables = {
        20: (receiver, True, (-954086, 704320, 0, 2416938, -3452768, 482264, -803332)),
        21: (receiver, False, (-953086, 704220, 0, 2522088, -3602982, 650940, -648820)),
        23: (payer, True, (-62.64, 0, 1.63, 213.73, -489.40, 1.24, -335.44)),
        24: (payer, False, (-61.79, 0, 1.63, 214.78, -493.22, 2.42, -336.18)),
    }
    found = {}
    for number, ((terms, settings, csa, spread), cleared, printed) in tables.items():
        margin = {"method": "es", "confidence": 0.975, "horizon": "7D"} if cleared else {"method": "simm"}
        sets = {"A": csa | {"cleared": cleared, "initial_margin": margin | {"spread": spread}}}
        results = par_swap(run, *terms, netting_sets=sets, xva={"funding": "perfect"}, **settings)[1]
        causes = {
            "cva": "the schedule is not given" + "; our clearing house posts no margin" * cleared,
            "colva": "the schedule is not given",
            "fca": "a hedging error that a term of the paper's KVA cancels; we drop both",
            "kva": "in part, the paper leaves out the 8%" + " and the clearing house's weight of 2%" * cleared,
            "mva": "printed as a gain; we found no cause for its size",
            "total": "the causes above",
        }
        if number < 22:
            causes = dict.fromkeys(names, "out of scale: the printed CVA needs an exposure of twice the notional")
        rows = {name: (each, causes.get(name, "") * (each != 0)) for name, each in zip(names, printed, strict=True)}
        compare(run, f"table {number}", results, rows)
        if number > 22:
            found["cleared" if cleared else "uncleared"] = results
    bars(run, "clearing", found, "cva colva kva mva total")


def bars(run: Experiment, figure: str, found: dict[str, jxva.Results], measures: str) -> None:
    names, width = measures.split(), 0.8 / len(found)
    with run.figure(figure) as (panel,):
        for place, (label, results) in enumerate(found.items()):
            offsets = np.arange(len(names)) + (place + 0.5) * width - 0.4
            panel.bar(offsets, [total(results, name)[0] for name in names], width, label=label, zorder=2)
        panel.set(xticks=range(len(names)), xticklabels=[name.upper() for name in names], ylabel="adjustment")


PARTS = [european_capital, american_capital, profiles, options, strategies, clearing]

if __name__ == "__main__":
    main("tshehla", __doc__, PARTS)
