"""What makes a deal invalid, whichever solver prices it. Numbers that JAX is tracing are passed over."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_args

import jax
import numpy as np

from jxva.bsde.limits import exercise_faults
from jxva.deal.coefficients import SpotCurve
from jxva.deal.legs import Leg, LegType, StrikeOn, Underlying
from jxva.deal.smile import model_faults
from jxva.deal.terms import Asset, AssetModel, CloseOut, Deal, Funded, Holder
from jxva.errors import suggestion
from jxva.numerics.host import concrete

MAX_MATURITY = 100.0
MAX_VOLATILITY = 5.0
MAX_RATE = 2.0
MAX_HAZARD = 20.0
MAX_AMOUNT = 1e15
MAX_ASSETS = 1000
MAX_LEGS = 100
MAX_STRIKES = 1000

_PERCENT = "; 5% is written 0.05"


def deal_faults(deal: Deal) -> Iterator[str]:
    """One message for each fault, beginning with its key."""
    yield from _number("maturity", deal.maturity, 0, MAX_MATURITY, hint=" years")
    yield from _choice("close_out", deal.close_out, CloseOut)
    yield from _choice("funding.funded", deal.funding.funded, Funded)
    if deal.holder is not None:
        yield from _choice("holder", deal.holder, Holder)
    faults = [*_choice("asset.model", deal.asset.model, AssetModel), *_asset_faults(deal.asset), *_rate_faults(deal)]
    yield from faults or model_faults(deal)
    yield from _credit_faults(deal)

    leg_faults = [fault for i, leg in enumerate(deal.legs) for fault in _leg_faults(f"legs[{i}]", leg, deal.asset.size)]
    yield from leg_faults
    strikes = sum(max(np.size(leg.strike), np.size(leg.quantity)) for leg in deal.legs)
    if not deal.legs:
        yield "legs: a deal needs at least one leg"
    elif len(deal.legs) > MAX_LEGS or strikes > MAX_STRIKES:
        yield f"legs: the limit is {MAX_LEGS} legs and {MAX_STRIKES} strikes, not {len(deal.legs)} and {strikes}"
    if faults := list(exercise_faults(deal.exercise)):
        yield from faults
    elif deal.early_exercise and deal.legs and not leg_faults and _holder_is_unclear(deal):
        yield "holder: the deal is part bought and part sold, so say who may exercise it: 'bank' or 'counterparty'"


def _number(key: str, value: Any, low: float, high: float, *, hint: str = "", axes: int = 0) -> Iterator[str]:
    numbers = concrete(value)
    if numbers is None:
        return
    if numbers.ndim > axes or numbers.size == 0:
        yield f"{key}: must be a number{' or a list of numbers' if axes else ''}"
        return
    bad = numbers[~((low <= numbers) & (numbers <= high))]
    if bad.size and low == 0 and bad[0] < 0 and high != 1:
        yield f"{key}: cannot be negative, and is {bad[0]:g}"
    elif bad.size:
        unit, advice = ("", hint) if hint.startswith(";") else (hint, "")
        yield f"{key}: must be from {low:g} to {high:g}{unit}, not {bad[0]:g}{advice if bad[0] > high else ''}"


def _positive(key: str, value: Any, axes: int = 0) -> Iterator[str]:
    numbers = concrete(value)
    if numbers is not None and np.any(numbers <= 0):
        yield f"{key}: must be positive, not {numbers.min():g}"
    else:
        yield from _number(key, value, 1 / MAX_AMOUNT, MAX_AMOUNT, axes=axes)


def _choice(key: str, value: Any, options: Any) -> Iterator[str]:
    known = get_args(options)
    if value not in known:
        yield f"{key}: must be one of {', '.join(known)}, not {value!r}{suggestion(str(value), known)}"


def _asset_faults(asset: Asset) -> Iterator[str]:
    yield from _positive("asset.spot", asset.spot, axes=1)
    yield from _number("asset.volatility", asset.volatility, 0, MAX_VOLATILITY, hint=_PERCENT, axes=1)
    yield from _number("asset.dividend", asset.dividend, -MAX_RATE, MAX_RATE, hint=_PERCENT, axes=1)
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
        yield from _number("asset.correlation", correlation, -1, 1, axes=2)
    elif correlation.ndim and not (np.allclose(correlation, correlation.T) and np.allclose(np.diag(correlation), 1)):
        yield "asset.correlation: the matrix must be symmetric, with ones on its diagonal"
    elif (least := np.linalg.eigvalsh(np.where(np.eye(size), 1.0, correlation))[0]) < -1e-10:
        yield f"asset.correlation: no {size} assets can have these correlations (an eigenvalue is {least:.3g})"


def _rate_faults(deal: Deal) -> Iterator[str]:
    funding, collateral = deal.funding, deal.collateral
    rates = {
        "rate": deal.rate,
        **{f"funding.{name}": getattr(funding, name) for name in ("borrow", "lend", "repo")},
        **{f"collateral.{name}": getattr(collateral, name) for name in ("rate", "foreign_rate", "basis")},
    }
    faults = [fault for key, rate in rates.items() for fault in _number(key, rate, -MAX_RATE, MAX_RATE, hint=_PERCENT)]
    yield from faults
    yield from _number("collateral.fraction", collateral.fraction, 0, 1, hint=_PERCENT)

    borrow, lend = (concrete(deal.rate if rate is None else rate) for rate in (funding.borrow, funding.lend))
    if not faults and borrow is not None and lend is not None and lend > borrow:
        key, other = ("borrow", "lend") if funding.lend is None else ("lend", "borrow")
        left_out = f" (funding.{other} is left out, so it is the risk-free rate)" * (getattr(funding, other) is None)
        yield f"funding.{key}: lending at {lend:g} above borrowing at {borrow:g} is an arbitrage{left_out}"


def _credit_faults(deal: Deal) -> Iterator[str]:
    for name, party in (("bank", deal.bank), ("counterparty", deal.counterparty)):
        yield from _number(f"{name}.recovery", party.recovery, 0, 1, hint=_PERCENT)
        yield from _number(f"{name}.hazard", party.hazard, 0, MAX_HAZARD)
        points = concrete(party.hazard.points) if isinstance(party.hazard, SpotCurve) else None
        if points is None:
            continue
        if points.shape[1] != 2:
            yield f"{name}.hazard: each point must be a pair [spot, hazard]"
            continue
        yield from _number(f"{name}.hazard", points[:, 1], 0, MAX_HAZARD, axes=1)
        if not (np.all(np.diff(points[:, 0]) > 0) and np.all(np.isfinite(points[:, 0]))):
            yield f"{name}.hazard: the points' spots must rise, and are {', '.join(f'{x:g}' for x in points[:, 0])}"

    spot = concrete(deal.asset.spot)
    for name, side, sign in (("default_above", "above", 1), ("default_below", "below", -1)):
        key, barrier = f"counterparty.{name}", getattr(deal.counterparty, name)
        if barrier is None:
            continue
        faults = list(_positive(key, barrier))
        yield from faults
        if deal.asset.size > 1:
            yield f"{key}: a default barrier needs a deal on one asset"
        elif not faults and spot is not None and concrete(barrier) is not None and np.any(sign * (barrier - spot) <= 0):
            yield f"{key}: must lie {side} the spot, or the counterparty has defaulted already"


def _leg_faults(key: str, leg: Leg, assets: int) -> Iterator[str]:
    yield from _choice(f"{key}.type", leg.type, LegType)
    yield from _choice(f"{key}.on", leg.on, Underlying)
    yield from _choice(f"{key}.strike_on", leg.strike_on, StrikeOn)
    yield from _number(f"{key}.quantity", leg.quantity, -MAX_AMOUNT, MAX_AMOUNT, axes=1)
    if leg.type == "bond":
        return
    if leg.strike is None:
        yield f"{key}.strike: a {leg.type} needs a strike"
    elif np.ndim(leg.strike) and np.ndim(leg.quantity) and np.shape(leg.strike) != np.shape(leg.quantity):
        yield f"{key}.quantity: has {np.size(leg.quantity)} values for {np.size(leg.strike)} strikes"
    yield from _number(f"{key}.strike", leg.strike, 0, MAX_AMOUNT, axes=1)
    if assets > 1 and leg.on in ("spot", "geometric_average"):
        yield f"{key}.on: with {assets} assets it must be basket, max or min, not {leg.on!r}"
    if leg.strike_on == "geometric_average" and (assets > 1 or leg.on == "geometric_average"):
        yield f"{key}.strike_on: a floating strike needs a leg on the spot of one asset"


def _holder_is_unclear(deal: Deal) -> bool:
    numbers = [concrete(leg.quantity) for leg in deal.legs]
    quantities = np.concatenate([np.ravel(quantity) for quantity in numbers if quantity is not None] or [np.zeros(1)])
    if deal.holder is not None or np.all(quantities >= 0) or np.all(quantities <= 0):
        return False
    if len({(leg.on, leg.strike_on) for leg in deal.legs if leg.type != "bond"}) > 1:
        return True
    with jax.ensure_compile_time_eval():
        return concrete(deal.holder_sign) == 0
