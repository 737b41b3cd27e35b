"""The deals that simulation cannot price well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jxva.deal.terms import Deal
from jxva.numerics.host import concrete

MAX_DEVIATION = 1.5  # σ√T; beyond it the value lies in paths that are seldom drawn
MAX_DRIFT = 4.0  # the hedge's funding spread times T, in deviations σ√T
_LEAST_SPREAD = 1e-4  # even with none, the sensitivity to a given rate needs the hedge, which is learnt from noise


def path_refusals(deal: Deal) -> Iterator[str]:
    advice = "; the pde solver can" if deal.asset.size == 1 and not deal.path_dependent else ""
    if deal.counterparty.has_barrier:
        yield f"counterparty: a simulation cannot price a default barrier{advice}"
    if deal.exercise == "american" and any(leg.shape[3] for leg in deal.legs):
        yield f"exercise: a simulation cannot price an American digital, since it misses touches between steps{advice}"

    maturity, volatility = concrete(deal.maturity), concrete(deal.asset.volatility)
    if maturity is None or volatility is None:
        return
    if (deviation := volatility.max() * np.sqrt(maturity)) > MAX_DEVIATION:
        yield (
            f"asset.volatility: a simulation cannot price a deal whose volatility × √maturity is above "
            f"{MAX_DEVIATION:g}, and this is {deviation:.3g}{advice}"
        )
    funding, rate = deal.funding, concrete(deal.rate)
    rates = [concrete(r) for r in ((funding.borrow, funding.lend) if funding.repo is None else (funding.repo,))]
    spread = max((max(abs(r - rate), _LEAST_SPREAD) for r in rates if r is not None and rate is not None), default=0.0)
    if (least := spread * np.sqrt(maturity) / MAX_DRIFT) > volatility.min():
        yield (
            f"asset.volatility: with the hedge funded at these rates, a simulation cannot price a volatility below "
            f"{least:.3g}{advice}"
        )
