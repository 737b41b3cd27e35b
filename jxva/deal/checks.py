"""What makes a deal invalid, whichever solver prices it. Numbers that JAX is tracing are passed over."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jxva.deal.coefficients import SpotCurve
from jxva.deal.leg_checks import leg_faults
from jxva.deal.margin import Direction
from jxva.deal.ranges import (
    MAX_AMOUNT,
    MAX_ASSETS,
    MAX_HAZARD,
    MAX_MATURITY,
    MAX_RATE,
    MAX_VOLATILITY,
    PERCENT,
    in_range,
    one_of,
    positive,
)
from jxva.deal.regulatory_checks import regulatory_faults
from jxva.deal.short_rate import ShortRate
from jxva.deal.smile import model_faults
from jxva.deal.terms import Asset, AssetModel, CloseOut, Deal, Funded, Holder
from jxva.numerics.host import concrete

MAX_RATE_VOLATILITY = 0.1
_BY_ASSET = "repo", "reverse_repo"
_COLLATERAL_RATES = "rate", "held_rate", "posted_rate", "foreign_rate", "basis"
_NORMAL = "; it is a normal volatility, so 80bp a year is written 0.008"


def deal_faults(deal: Deal) -> Iterator[str]:
    """One message for each fault, beginning with its key."""
    yield from in_range("maturity", deal.maturity, 0, MAX_MATURITY, hint=" years")
    yield from one_of("close_out", deal.close_out, CloseOut)
    yield from one_of("funding.funded", deal.funding.funded, Funded)
    if deal.holder is not None:
        yield from one_of("holder", deal.holder, Holder)
    if (deal.asset.spot is None) == (deal.short_rate is None):
        cause = "is missing" if deal.short_rate is None else "cannot stand beside a short_rate"
        yield f"asset: {cause}; a deal is on an asset, or else on the short_rate"
        return
    if deal.short_rate is None:
        faults = [*one_of("asset.model", deal.asset.model, AssetModel), *_asset_faults(deal.asset), *_rate_faults(deal)]
        yield from faults or model_faults(deal)
    else:
        yield from (*_short_rate_faults(deal, deal.short_rate), *_rate_faults(deal))
    yield from _collateral_faults(deal)
    yield from _credit_faults(deal)
    yield from regulatory_faults(deal)
    yield from leg_faults(deal)


def _short_rate_faults(deal: Deal, model: ShortRate) -> Iterator[str]:
    yield from in_range("short_rate.mean_reversion", model.mean_reversion, -0.1, 10)
    yield from in_range("short_rate.volatility", model.volatility, 0, MAX_RATE_VOLATILITY, hint=_NORMAL)
    yield from in_range("short_rate.long_term_rate", model.long_term_rate, -MAX_RATE, MAX_RATE, hint=PERCENT)
    yield from in_range("short_rate.hedge_tenor", model.hedge_tenor, 0.01, MAX_MATURITY, hint=" years")
    if callable(deal.rate):
        yield "rate: with a short_rate it must be a number, which is today's"
    if concrete(deal.maturity) == 0:
        yield "maturity: a deal on the short rate cannot end today"


def _collateral_faults(deal: Deal) -> Iterator[str]:
    terms = deal.collateral
    yield from in_range("collateral.fraction", terms.fraction, 0, 1, hint=PERCENT)
    yield from in_range("collateral.threshold", terms.threshold, 0, MAX_AMOUNT)
    yield from one_of("collateral.direction", terms.direction, Direction)
    if deal.counterparty.has_barrier and (terms.threshold is not None or callable(terms.fraction)):
        yield "collateral: the value at a default barrier needs a constant fraction, and no threshold"


def _asset_faults(asset: Asset) -> Iterator[str]:
    yield from positive("asset.spot", asset.spot, axes=1)
    yield from in_range("asset.volatility", asset.volatility, 0, MAX_VOLATILITY, hint=PERCENT, axes=1)
    yield from in_range("asset.dividend", asset.dividend, -MAX_RATE, MAX_RATE, hint=PERCENT, axes=1)
    size = asset.size if asset.count is None else asset.count
    if size > MAX_ASSETS or (asset.count is not None and size < 1):
        yield f"asset.count: a deal takes from 1 to {MAX_ASSETS} assets, not {size}"
        return
    for name in ("spot", "volatility", "dividend"):
        numbers = concrete(getattr(asset, name))
        if numbers is not None and numbers.ndim == 1 and numbers.size not in (0, size):
            yield f"asset.{name}: has {numbers.size} values for {size} assets"

    correlation = concrete(asset.correlation)
    if correlation is None:
        return
    if correlation.shape not in ((), (size, size)):
        yield f"asset.correlation: must be one number, or {size} rows of {size} numbers"
    elif not np.all(np.abs(correlation) <= 1):
        yield from in_range("asset.correlation", correlation, -1, 1, axes=2)
    elif correlation.ndim and not (np.allclose(correlation, correlation.T) and np.allclose(np.diag(correlation), 1)):
        yield "asset.correlation: the matrix must be symmetric, with ones on its diagonal"
    elif (least := np.linalg.eigvalsh(np.where(np.eye(size), 1.0, correlation))[0]) < -1e-10:
        yield f"asset.correlation: no {size} assets can have these correlations (an eigenvalue is {least:.3g})"


def _rate_faults(deal: Deal) -> Iterator[str]:
    funding, collateral = deal.funding, deal.collateral
    rates = {
        "rate": deal.rate,
        **{f"funding.{name}": getattr(funding, name) for name in ("borrow", "lend", *_BY_ASSET)},
        **{f"collateral.{name}": getattr(collateral, name) for name in _COLLATERAL_RATES},
    }
    faults = [
        fault
        for key, rate in rates.items()
        for fault in in_range(key, rate, -MAX_RATE, MAX_RATE, hint=PERCENT, axes=key.endswith("repo"))
    ]
    yield from faults
    for name in _BY_ASSET:
        if (given := concrete(getattr(funding, name))) is not None and given.shape not in (
            (),
            (deal.asset.size,),
            (0,),
        ):
            yield f"funding.{name}: has {given.size} values for {deal.asset.size} asset{'s' * (deal.asset.size > 1)}"
    if funding.repo is None and funding.reverse_repo is not None:
        yield "funding.repo: is missing, and a reverse_repo rate needs it for a hedge that is long"

    borrow, lend = (concrete(deal.rate if rate is None else rate) for rate in (funding.borrow, funding.lend))
    if not faults and borrow is not None and lend is not None and lend > borrow:
        key, other = ("borrow", "lend") if funding.lend is None else ("lend", "borrow")
        left_out = f" (funding.{other} is left out, so it is the risk-free rate)" * (getattr(funding, other) is None)
        yield f"funding.{key}: lending at {lend:g} above borrowing at {borrow:g} is an arbitrage{left_out}"


def _credit_faults(deal: Deal) -> Iterator[str]:
    for name, party in (("bank", deal.bank), ("counterparty", deal.counterparty)):
        yield from in_range(f"{name}.recovery", party.recovery, 0, 1, hint=PERCENT)
        yield from in_range(f"{name}.hazard", party.hazard, 0, MAX_HAZARD)
        points = concrete(party.hazard.points) if isinstance(party.hazard, SpotCurve) else None
        if points is None:
            continue
        if points.shape[1] != 2:
            yield f"{name}.hazard: each point must be a pair [spot, hazard]"
            continue
        yield from in_range(f"{name}.hazard", points[:, 1], 0, MAX_HAZARD, axes=1)
        if not (np.all(np.diff(points[:, 0]) > 0) and np.all(np.isfinite(points[:, 0]))):
            yield f"{name}.hazard: the points' spots must rise, and are {', '.join(f'{x:g}' for x in points[:, 0])}"

    spot = concrete(deal.asset.spot)
    for name, side, sign in (("default_above", "above", 1), ("default_below", "below", -1)):
        key, barrier = f"counterparty.{name}", getattr(deal.counterparty, name)
        if barrier is None:
            continue
        faults = list(positive(key, barrier))
        yield from faults
        if deal.asset.size > 1 or deal.short_rate is not None:
            yield f"{key}: a default barrier needs a deal on one asset"
        elif not faults and spot is not None and concrete(barrier) is not None and np.any(sign * (barrier - spot) <= 0):
            yield f"{key}: must lie {side} the spot, or the counterparty has defaulted already"
