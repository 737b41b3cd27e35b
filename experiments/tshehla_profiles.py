"""Tshehla's profiles over time: exposure, capital and initial margin."""

from __future__ import annotations

import math

import numpy as np
from common import Experiment
from formulas import NORMAL, black_scholes, exchange
from paper_books import Table, Valued, credit
from tshehla_books import SHORTFALL, SIMM, SPOT, VOLATILITY, capital, par_swap, put
from tshehla_capital import METHODS

NOTIONAL, STRIKE, YEARS, RATE = 1000, 15, 4, 0.06  # the put of table 10


def swap_profiles(run: Experiment) -> None:
    """Figures 3, 13 to 15 and 18, for payer swaps of 100."""
    if run.quick:
        return
    with run.figure("swap-profiles", 4, columns=2) as (exposure, margined, default, cva):
        for method, label in METHODS.items():
            for years, panel, name in (4, default, "default_capital"), (2, cva, "cva_capital"):
                valued = par_swap("payer", 100, years, credit(), quick=False, **capital(method, "A+"))
                panel.plot(valued.times, valued.profile(name), label=label)
                if method == "cem":
                    (line,) = exposure.plot(valued.times, valued.profile("epe"), label=f"{years} years")
                    exposure.plot(valued.times, valued.profile("ene"), color=line.get_color())
        for label, terms in ("without margin", {}), ("with margin at 97.5% ES", {"initial_margin": SHORTFALL}):
            valued = par_swap("payer", 100, 2, credit(), quick=False, netting_sets={"A": terms})
            margined.plot(valued.times, valued.profile("epe"), label=label)
        exposure.set(title="payer swaps of 100", xlabel="years", ylabel="discounted EPE and ENE")
        margined.set(title="the 2-year swap", xlabel="years", ylabel="discounted EPE")
        default.set(title="the 4-year swap", xlabel="years", ylabel="expected default-risk capital")
        cva.set(title="the 2-year swap", xlabel="years", ylabel="expected CVA capital")


def margin_profiles(run: Experiment) -> None:
    """Figures 16 and 17. The thesis names no bucket, so we take SIMM's highest equity weight and its lowest.

    This is the margin that the put's buyer holds. What it posts has no curvature.
    """
    if run.quick:
        return

    def margined(terms: Table, bucket: int | str = "Residual", **settings: Table) -> Valued:
        settings["netting_sets"] = {"A": {"initial_margin": terms}}
        return put(NOTIONAL, STRIKE, YEARS, credit(), rate=RATE, bucket=bucket, quick=False, **settings)

    var = margined({"method": "var"})
    residual, index = (margined(SIMM, bucket, xva={"simm_split": True}) for bucket in ("Residual", 11))
    found = {"99% VaR": var, "SIMM, residual bucket": residual, "SIMM, as an index": index}
    parts = {name: residual.profile(f"held_{name}")[:-1] for name in ("delta", "vega", "curvature")}
    with run.figure("margin", 2) as (split, methods):
        split.stackplot(var.times[:-1], *parts.values(), labels=list(parts))
        split.set(title="SIMM 2.1 in the residual bucket", xlabel="years", ylabel="expected margin held")
        split.legend(loc="lower center", ncols=3, frameon=True)
        for label, valued in found.items():
            methods.plot(var.times[:-1], valued.profile("held")[:-1], label=label)
        methods.set(title="the put of table 10", xlabel="years", ylim=(0, 4200))

    for name, part in parts.items():
        case = f"figure 16: {name}'s share of SIMM, over the put's life"
        run.add(case, "by far the most" if name == "delta" else "small", part.sum() / sum(parts.values()).sum())
    hedge = -NOTIONAL * SPOT * black_scholes(-1, SPOT, STRIKE, YEARS, RATE, VOLATILITY)[1]
    cause = "ours also has the put's delta by interest rates"
    run.add("figure 16: delta margin today, at a weight of 34%", 0.34 * hedge, parts["delta"][0], 0.0, cause)
    ratios = [np.mean(var.profile("held")[:-1] / simm.profile("held")[:-1]) for simm in (residual, index)]
    weight = NORMAL.inv_cdf(0.99) * VOLATILITY * math.sqrt(14 / 365)
    cause = f"unexplained: VaR is about {weight:.0%} of the hedge, and SIMM 17% to 34%. The check is as an index"
    run.add("figure 17: VaR over SIMM", 1.1997, ratios[0], 0.0, cause, ratios[1])


def real_world(run: Experiment) -> None:
    """Section 1.3's exposure under the real-world measure. The thesis's own tables all have μ = r."""
    if run.quick:
        return

    def formulas(drift: float, time: float) -> tuple[float, float]:
        """EE, and PFE at 95%."""
        mean, deviation = SPOT * math.exp(drift * time), VOLATILITY * math.sqrt(time)
        low = mean * math.exp(NORMAL.inv_cdf(0.05) * deviation - deviation**2 / 2)
        ee = exchange(STRIKE * math.exp(-RATE * (YEARS - time)), mean, VOLATILITY * math.sqrt(YEARS))
        return NOTIONAL * ee, NOTIONAL * black_scholes(-1, low, STRIKE, YEARS - time, RATE, VOLATILITY)[0]

    with run.figure("real-world", 2) as panels:
        for drift in 0.0, RATE, 0.12:
            settings = {"real_world": {"S": {"drift": drift}}}
            valued = put(NOTIONAL, STRIKE, YEARS, credit(), rate=RATE, quick=False, **settings)
            times, middle = valued.times[:-1], len(valued.times) // 2
            exact = np.array([formulas(drift, time) for time in times]).T
            for panel, name, formula in zip(panels, ("ee", "pfe"), exact, strict=True):
                ours, errors = (valued.profile(f"real_world_{name}{suffix}")[:-1] for suffix in ("", "_stderr"))
                case = f"{name.upper()} in {times[middle]:.1f} years, at a real-world drift of {drift:.0%}"
                run.add(case, formula[middle], ours[middle], errors[middle])
                (line,) = panel.plot(times, formula, label=f"μ = {drift:.0%}" + " = r" * (drift == RATE))
                panel.plot(times[::6], ours[::6], "o", color=line.get_color(), ms=4)
                panel.set(xlabel="years", ylabel=f"{name.upper()}: formula (lines), jxva (dots)")
        panels[0].set(title="the put of table 10")
