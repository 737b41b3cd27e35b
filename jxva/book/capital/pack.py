"""Packs what a netting set's capital needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jxva.book.buckets import Overlay
from jxva.book.capital.classify import classify, notional_steps
from jxva.book.capital.counterparties import check_counterparties, is_cleared
from jxva.book.capital.exposure import ExposureAtDefault
from jxva.book.capital.hedges import check_hedges
from jxva.book.capital.hedging_sets import capital_buckets, linear_bundles
from jxva.book.dates import margin_days
from jxva.book.settings import Settings
from jxva.errors import Faults, suggestion, warn
from jxva.models.universe import Universe
from jxva.products.capital.asset_trades import asset_trade
from jxva.products.capital.context import CapitalContext
from jxva.products.inflation.summary import as_inflation_swaps
from jxva.products.multi_leg.summary import as_plain
from jxva.products.positions import Bundle, Instruments, Packing
from jxva.products.table import Trades
from jxva.regulation import cem
from jxva.regulation.basel import rating_band
from jxva.regulation.saccr.formulas import LEAST_MARGIN_DAYS

LEAST_IF_LARGE, LARGE = 20, 5000  # business days; a large set has more trades than that


def check_capital(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""
    if settings.capital is None:
        return
    check_counterparties(settings, settings.capital.cva, file, faults)
    check_hedges(settings, file, faults)
    if settings.capital.ccp_netting and settings.capital.exposure != "cem":
        faults.add(f'{file}, capital.ccp_netting: has no meaning without exposure = "cem"')
    if settings.capital.form == "vauhkonen" and not settings.capital.funding_share:
        cause = "Vauhkonen's form charges only the funding_share of capital, which is zero, so KVA is zero"
        warn(f"{file}, capital.form: {cause}")
    for name, credit in settings.credit.items():
        with faults.collecting(f"{file}, credit.{name}.rating"):
            rating_band("unrated" if credit.rating is None else credit.rating)
    for currency in settings.capital.rate_shift:
        if currency not in settings.rates:
            cause = f"the book has no [rates.{currency}]{suggestion(currency, settings.rates)}"
            faults.add(f"{file}, capital.rate_shift.{currency}: {cause}")


def pack_capital(
    settings: Settings,
    name: str,
    trades: Trades,
    instruments: Sequence[Instruments],
    packing: Packing,
    days: np.ndarray,
) -> tuple[ExposureAtDefault, Overlay]:
    assert settings.capital is not None
    csa, saccr, universe = settings.netting_sets[name].csa, settings.capital.exposure == "saccr", packing.universe
    trades = as_plain(as_inflation_swaps(trades), universe)
    found = classify(trades, instruments, universe)
    steps = notional_steps(trades, found, instruments, universe)
    numbers, families = np.unique(np.concatenate([[], *(np.unique(x.trade) for x in instruments)]), return_counts=True)
    context = CapitalContext(
        packing, days, saccr, trades, found, steps, settings.capital.rate_shift, numbers[families > 1]
    )
    bundles = _notionals(instruments, context)
    bundles += [] if saccr else [bundle for rows in instruments for bundle in rows.gross_values(context)]
    overlay = Overlay(bundles, capital_buckets({key for bundle in bundles for key in bundle.buckets}, universe))

    threshold_exposure = period = 0.0
    if csa is not None:
        threshold_exposure = csa.thresholds[0] + csa.minimum_transfers[0] - csa.independent_amount
        large = len(np.unique(steps.trade)) > LARGE and not is_cleared(settings, name)
        period = round(margin_days(csa.margin_period, universe.today) * 5 / 7)
        period = max(period, LEAST_IF_LARGE if large else LEAST_MARGIN_DAYS)
    margined = saccr and csa is not None and csa.direction != "post_only"
    weight = cem.gross_weight(settings.capital.ccp_netting and is_cleared(settings, name))
    terms = np.array(threshold_exposure, float), np.array(period, float), np.array(weight)
    return ExposureAtDefault(*terms, saccr, margined), overlay


def _notionals(instruments: Sequence[Instruments], context: CapitalContext) -> list[Bundle]:
    """Families give those that depend on an exercise, and the rest follows from each trade's terms."""
    bundles, steps = [bundle for rows in instruments for bundle in rows.notionals(context)], context.steps
    found = context.classified.take(np.searchsorted(context.classified.trade, steps.trade))  # for each step
    given = np.isin(steps.trade, [bundle.ledger.trade[0] for bundle in bundles])
    given &= (found.delta != "linear") | (found.entity != "")
    varying = ~given & ~found.is_rate & (found.is_option & context.saccr | (found.other_leg > 0))
    bundles += [asset_trade(trade, context) for trade in np.unique(steps.trade[varying])]
    contingent = {key for bundle in bundles for key in bundle.buckets}

    # A cap is one trade to CEM and to the effective maturity, but SA-CCR takes the deltas of its caplets.
    by_period = np.isin(found.delta, ["caplets", "floorlets"])
    steps, linear = replace(steps, sign=steps.sign * ~by_period), by_period | ~(given | varying)
    entity = np.unique(found.entity.astype(str), return_inverse=True)[1]
    keys = np.unique([found.is_rate, found.unit, found.other, entity], return_inverse=True, axis=1)[1].ravel()
    for key in np.unique(keys[linear]):
        name = found.take(keys == key).hedging_set()
        bundles += linear_bundles(steps.take(linear & (keys == key)), name, name not in contingent, context)
    return bundles
