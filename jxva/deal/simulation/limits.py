"""The deals that simulation cannot price well."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np

from jxva.deal.factor import has_one_state
from jxva.deal.rate_legs import hedge_tenor
from jxva.deal.terms import Deal
from jxva.numerics.host import concrete

MAX_DEVIATION = 1.5  # σ√T; beyond it the value lies in paths that are seldom drawn
MAX_DRIFT = 4.0  # the hedge's funding spread times T, in deviations σ√T
_LEAST_SPREAD = 1e-4  # even with none, the sensitivity to a given rate needs the hedge, which is learnt from noise


def path_refusals(deal: Deal) -> Iterator[str]:
    advice = "; the pde solver can" if has_one_state(deal) and not deal.path_dependent else ""
    if deal.counterparty.has_barrier:
        yield f"counterparty: a simulation cannot price a default barrier{advice}"
    if deal.exercise == "american" and any(leg.shape.step for leg in deal.final_legs):
        yield f"exercise: a simulation cannot price an American digital, since it misses touches between steps{advice}"

    model, key = (deal.asset, "asset") if deal.short_rate is None else (deal.short_rate, "short_rate")
    maturity, volatility = concrete(deal.maturity), concrete(model.volatility)
    with jax.ensure_compile_time_eval():  # by how much the hedge's logarithm moves with what has that volatility
        loading = 1.0 if deal.short_rate is None else concrete(deal.short_rate.duration(hedge_tenor(deal)))
    if maturity is None or volatility is None or loading is None:
        return
    if deal.short_rate is None and (deviation := volatility.max() * np.sqrt(maturity)) > MAX_DEVIATION:
        yield (
            f"asset.volatility: a simulation cannot price a deal whose volatility × √maturity is above "
            f"{MAX_DEVIATION:g}, and this is {deviation:.3g}{advice}"
        )
    funding, rate = deal.funding, concrete(deal.rate)
    rates = map(
        concrete, (funding.borrow, funding.lend) if funding.repo is None else (funding.repo, funding.reverse_repo)
    )
    spreads = [max(np.abs(r - rate).max(), _LEAST_SPREAD) for r in rates if r is not None and rate is not None]
    if (least := max(spreads, default=0.0) * np.sqrt(maturity) / MAX_DRIFT / loading) > volatility.min():
        yield (
            f"{key}.volatility: with the hedge funded at these rates, a simulation cannot price a volatility below "
            f"{least:.3g}{advice}"
        )
