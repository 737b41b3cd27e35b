"""Tshehla's equation 6.1.5 for one deal, with capital and initial margin, beside closed forms and a book."""

from __future__ import annotations

import math

from common import REGRESSION, Experiment
from formulas import NORMAL, annuity, black_scholes, time_nodes
from paper_books import Valued, credit
from tshehla_books import RATE, SIMM, VOLATILITY, capital, csa, one_way_swap, par_swap, put
from tshehla_tables import ADJUSTMENTS

import jxva.deal as jd

NOTIONAL, SPOT, STRIKE, YEARS = 20000, 11.0, 10.0, 3.0  # table 12
BANK_HAZARD, CLIENT_HAZARD, COST, SHARE = 0.035, 0.045, 0.15, 0.85  # table 13
CONTINUOUS = {"rule": "continuous"}  # the trapezoid rule would blur the jumps at payments
NAMES = {"cva": "CVA", "fca": "FCA", "colva": "ColVA", "kva": "KVA", "mva": "MVA"}

# Perfect hedging leaves no funding spread.
PUT = jd.Deal(
    maturity=YEARS,
    rate=RATE,
    asset=jd.Asset(SPOT, VOLATILITY),
    legs=[jd.Leg("put", STRIKE, NOTIONAL)],
    bank=jd.Bank(BANK_HAZARD, 0.4),
    counterparty=jd.Counterparty(CLIENT_HAZARD, 0.4, kind="corporate", rating="BB+"),
    close_out="risk_free",
    capital=jd.Capital(COST, exposure="cem", cva="standardised", form="vauhkonen", funding_share=SHARE),
    initial_margin=jd.InitialMargin("var", spread=0.01, horizon_days=10),
)


def put_as_one_deal(run: Experiment) -> None:
    """Table 13 at its inferred inputs. Discounted, the value, the hedge and the share each keep their mean."""
    rate, hazard = 0.065, BANK_HAZARD + CLIENT_HAZARD
    price, delta = (NOTIONAL * each for each in black_scholes(-1, SPOT, STRIKE, YEARS, rate, VOLATILITY))
    margin = -NORMAL.inv_cdf(0.99) * VOLATILITY * SPOT * delta * math.sqrt(10 / 365)
    held = 0.0  # The integral of capital. In the last year the add-on falls to 6%, and the maturity stays at 1.
    for start, end, add_on in (0, YEARS - 1, 0.08), (YEARS - 1, YEARS, 0.06):
        for time, length in zip(*time_nodes(start, end), strict=True):
            per_unit = 0.08 + 2.33 * 0.02 * annuity(0.05, max(YEARS - time, 1))
            held += length * math.exp(-hazard * time) * per_unit * (price - margin + add_on * NOTIONAL * SPOT)

    solution = jd.solve(PUT.replace({"rate": rate}), run.pde)
    found, case = solution.adjustments, "table 13 at 6.5% and 10 days, by PDE"
    cause = "the inputs are inferred. The check lets margin beyond the value count against it, and ours does not"
    formula = -0.6 * CLIENT_HAZARD * (price - margin) * annuity(hazard, YEARS)
    run.add(f"{case}: CVA", ADJUSTMENTS[13]["cva"], found["cva"], solution.error, cause, formula)
    cause, formula = "printed as a gain; the check is the closed form", -0.01 * margin * annuity(hazard, YEARS)
    run.add(f"{case}: MVA (6.1.15)", ADJUSTMENTS[13]["mva"], found["mva"], solution.error, cause, formula)
    run.add(f"{case}: KVA (6.1.14) on Basel's capital", -(COST - rate) * SHARE * held, found["kva"], solution.error)


def beside(run: Experiment, case: str, deal: jd.Deal, book: Valued, names: tuple[str, ...], cause: str = "") -> None:
    for label, solver in ("PDE", run.pde), ("regression", REGRESSION):
        solution = jd.solve(deal, solver)
        for name in names:
            theirs, error = book.total(name)
            note = f"the check is a book's, with a standard error of {error:.2g}{cause}"
            run.add(
                f"{case}, by {label}: {NAMES[name]}",
                "not given",
                solution.adjustments[name],
                solution.error,
                note,
                theirs,
            )


def put_beside_book(run: Experiment) -> None:
    if run.quick:
        return
    for case, exposure, margin, cause in [
        ("SA-CCR and SIMM", "saccr", SIMM, ""),
        ("CEM and VaR", "cem", {"method": "var"}, ". Its VaR is regressed, and has gamma in it"),
    ]:
        margin = margin | {"spread": 0.008}
        settings = capital(exposure, "BB+", COST, SHARE) | {"netting_sets": {"A": {"initial_margin": margin}}}
        quotes = credit(BANK_HAZARD, CLIENT_HAZARD)
        book = put(
            NOTIONAL, STRIKE, YEARS, quotes, spot=SPOT, quick=False, xva=CONTINUOUS | {"funding": "perfect"}, **settings
        )
        deal = PUT.replace({"capital.exposure": exposure, "initial_margin": jd.InitialMargin(**margin)})
        beside(run, f"put of table 12, {case}", deal, book, ("cva", "kva", "mva"), cause)


def swap_beside_book(run: Experiment) -> None:
    if run.quick:
        return
    margin = SIMM | {"spread": 0.008, "direction": "post_only"}
    settings = capital("saccr", "A+", COST, SHARE) | {
        "netting_sets": {"A": csa("post_only", 0.05) | {"initial_margin": margin}}
    }
    book = par_swap(
        "payer", 5e5, 2, credit(0.02, 0.02, 0.35), quick=False, xva=CONTINUOUS | {"funding": "no_shortfall"}, **settings
    )
    changes = {"capital": PUT.capital, "capital.exposure": "saccr", "initial_margin": jd.InitialMargin(**margin)}
    changes |= {"counterparty.kind": "corporate", "counterparty.rating": "A+"}
    deal = one_way_swap(5e5, 2, 4, 0.02, 0.02, 0.35, 0.05).replace(changes)
    cause = ". Its SIMM is by par rates and not zero rates, and its dates are the calendar's"
    beside(run, "swap of table 14, SA-CCR and SIMM", deal, book, tuple(NAMES), cause)
