"""What makes a deal's capital or initial margin invalid."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from jxva.bsde.limits import is_early, whole_number
from jxva.deal.capital import Capital, CvaMethod, ExposureMethod, Form
from jxva.deal.margin import Direction, InitialMargin, Method
from jxva.deal.ranges import MAX_AMOUNT, PERCENT, in_range, one_of
from jxva.deal.terms import Deal, PartyKind
from jxva.errors import InputError
from jxva.regulation.basel import rating_band
from jxva.regulation.counterparty import missing_keys
from jxva.regulation.simm.crif import BUCKET_COUNTS
from jxva.regulation.simm.parameters import simm_parameters
from jxva.regulation.weights import ba_cva_weight


def regulatory_faults(deal: Deal) -> Iterator[str]:
    party = deal.counterparty
    if party.kind is not None:
        yield from one_of("counterparty.kind", party.kind, PartyKind)
    yield from _looked_up("counterparty.rating", rating_band, party.rating)
    yield from _looked_up("counterparty.sector", ba_cva_weight, party.sector)
    yield from in_range("counterparty.risk_weight", party.risk_weight, 0, 12.5, hint=PERCENT)
    yield from whole_number("asset.simm_bucket", deal.asset.simm_bucket, 1, BUCKET_COUNTS["Equity"])
    if deal.capital is not None:
        yield from _capital_faults(deal, deal.capital)
    if deal.initial_margin is not None:
        yield from _margin_faults(deal, deal.initial_margin)


def _capital_faults(deal: Deal, capital: Capital) -> Iterator[str]:
    for name in "cost", "funding_share":
        yield from in_range(f"capital.{name}", getattr(capital, name), 0, 1, hint=PERCENT)
    for name, choices in ("exposure", ExposureMethod), ("cva", CvaMethod), ("form", Form):
        yield from one_of(f"capital.{name}", getattr(capital, name), choices)
    yield from in_range("capital.amount", capital.amount, 0, MAX_AMOUNT)
    party = deal.counterparty
    if capital.amount is None and party.kind != "ccp":
        missing = missing_keys(party.kind, party.rating, party.sector, party.risk_weight is not None, capital.cva)
        yield from (f"counterparty.{fault}" for fault in missing)


def _margin_faults(deal: Deal, margin: InitialMargin) -> Iterator[str]:
    yield from one_of("initial_margin.method", margin.method, Method)
    yield from one_of("initial_margin.direction", margin.direction, Direction)
    yield from in_range("initial_margin.spread", margin.spread, -1, 1, hint=PERCENT)
    yield from in_range("initial_margin.multiplier", margin.multiplier, 0, 100)
    yield from in_range("initial_margin.confidence", margin.confidence, 0.5, 0.999999, hint="; 99% is written 0.99")
    yield from in_range("initial_margin.horizon_days", margin.horizon_days, 0.01, 365, hint=" days")
    for name in "threshold", "amount":
        yield from in_range(f"initial_margin.{name}", getattr(margin, name), 0, MAX_AMOUNT)
    yield from _looked_up("initial_margin.simm_version", simm_parameters, margin.simm_version)
    unused = ("confidence", "horizon_days") * (not margin._by_volatility) + ("simm_version",) * (not margin._by_simm)
    method = f"the method {margin.method}" if margin.amount is None else "a margin whose amount is given"
    yield from (
        f"initial_margin.{key}: {method} has no use for it" for key in unused if getattr(margin, key) is not None
    )
    if deal.counterparty.has_barrier and margin.direction != "post_only" and deal.counterparty.kind != "ccp":
        yield 'initial_margin.direction: the value at a default barrier knows no margin held, so it must be "post_only"'
    if margin._by_simm and (cause := _why_no_greeks(deal)):
        yield (
            f"initial_margin.method: SIMM needs vega in closed form, which a deal {cause} lacks; "
            'use "var" or "es", or value it in a book'
        )


def _why_no_greeks(deal: Deal) -> str:
    varying = {"rate", "asset.volatility", "asset.dividend"} & set(deal.varying_keys)
    causes = {
        "with early exercise": is_early(deal.exercise),
        "on several assets": deal.asset.size > 1,
        "on an average": deal.path_dependent,
        "under a smile": deal.asset.model != "black",
        "whose market is a function of time and spot": bool(varying),
    }
    return next((cause for cause, holds in causes.items() if holds), "")


def _looked_up(key: str, look_up: Callable[[str], object], word: str | None) -> Iterator[str]:
    try:
        if word is not None:
            look_up(word)
    except InputError as error:
        yield from (f"{key}: {fault}" for fault in error.faults)
