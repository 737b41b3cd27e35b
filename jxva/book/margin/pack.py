"""Packs what a netting set's margin needs, and applies its agreement to what the models ask for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jxva.book.buckets import Amounts, Margins, Overlay
from jxva.book.charges import POOLED_POLICIES
from jxva.book.dates import margin_days
from jxva.book.margin.dollars import Dollars, usd_quote
from jxva.book.margin.settings import InitialMargin
from jxva.book.margin.simm import simm_buckets
from jxva.book.settings import NettingSetSettings, Settings
from jxva.errors import Faults, InputError, warn
from jxva.models.universe import Universe
from jxva.numerics.kinks import positive_part
from jxva.products.margin.context import COMMODITY, CREDIT, EQUITY, RATES_FX, MarginContext
from jxva.products.positions import Bundle, Instruments, Packing
from jxva.products.table import Trades
from jxva.products.types import in_class
from jxva.regulation.simm.parameters import simm_parameters

USUAL_HORIZON = 14  # days
_OF_SIMM, _OF_RISK = ("simm_version", "calculation_currency", "exempt_fx"), ("confidence", "horizon")
_IDLE_KEYS = {"simm": (*_OF_RISK, "balance"), "var": _OF_SIMM, "es": _OF_SIMM, "flat": (*_OF_SIMM, *_OF_RISK)}


def check_margin(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""
    if settings.usd_rate is not None and ("USD" in settings.rates or usd_quote(universe)):
        faults.add(f"{file}, usd_rate: the book already has the price of USD, so leave this out")
    if not settings.xva.segregated_margin and settings.xva.funding in POOLED_POLICIES:
        faults.add(f"{file}, xva.segregated_margin: has no meaning for funding = {settings.xva.funding!r}")
    for name, terms in settings.netting_sets.items():
        where, margin = f"{file}, netting_sets.{name}", terms.initial_margin
        if margin is None:
            if terms.cleared:
                warn(f"{where} is cleared but has no initial_margin, so it posts none")
            continue
        with faults.collecting(f"{where}.initial_margin.simm_version"):
            simm_parameters(margin.simm_version)
        with faults.collecting(f"{where}.initial_margin.horizon"):
            if margin.horizon is not None and margin_days(margin.horizon, universe.today) < 1:
                raise InputError("must be at least a day")
        if terms.cleared and margin.direction == "receive_only":
            faults.add(f"{where}.initial_margin.direction: a clearing house posts no margin, so it cannot be received")
        if margin.method == "flat" and margin.balance is None:
            faults.add(f"{where}.initial_margin: method = 'flat' needs a balance")
        for key in _IDLE_KEYS[margin.method]:
            if getattr(margin, key) != getattr(InitialMargin(), key):
                faults.add(f"{where}.initial_margin.{key}: has no meaning for method = {margin.method!r}")


class MarginAgreement(eqx.Module):
    """Each pair is for the margin posted, then held."""

    multipliers: Float[np.ndarray, " 2"]
    thresholds: Float[np.ndarray, " 2"] | None
    flat: Float[np.ndarray, ""] | None  # the discounted margin on every path and date, if no model gives it
    cost_only: bool = eqx.field(static=True)

    @staticmethod
    def of(terms: NettingSetSettings, margin: InitialMargin) -> MarginAgreement:
        holds = margin.direction != "post_only" and not terms.cleared and not margin.cost_only
        sides = [margin.direction != "receive_only", holds]
        thresholds = np.array(margin.thresholds) if any(margin.thresholds) else None
        flat = np.array(margin.balance) if margin.method == "flat" else None
        return MarginAgreement(np.array(sides) * margin.multiplier, thresholds, flat, margin.cost_only)

    def __call__(self, asked: Sequence[Amounts]) -> Margins:
        """What is due, from what the model asks for."""
        due = [self.multipliers[side] * each for side, each in enumerate(asked)]
        if self.thresholds is None:
            return Margins(*due)
        return Margins(*(positive_part(each - self.thresholds[side]) for side, each in enumerate(due)))


def simm_overlay(
    settings: Settings, margin: InitialMargin, instruments: Sequence[Instruments], context: MarginContext
) -> Overlay:
    bundles = [bundle for rows in instruments for bundle in rows.sensitivities(context)]
    if bundles:
        last = max(span.stop for bundle in bundles for span in bundle.spans)
        bundles.append(Dollars.of(settings, context.packing.universe).bundle(context, range(last)))
    return with_buckets(bundles, (), settings, context.packing.universe, margin)


def with_buckets(
    bundles: Sequence[Bundle], at_least: Iterable[Any], settings: Settings, universe: Universe, margin: InitialMargin
) -> Overlay:
    """The sums have room for `at_least` these risks too."""
    risks = {*at_least, *(risk for bundle in bundles for risk in bundle.buckets)}
    version = simm_parameters(margin.simm_version).version
    return Overlay(bundles, simm_buckets(risks, settings, universe, version, margin.calculation_currency))


def margin_context(
    trades: Trades,
    margin: InitialMargin | None,
    packing: Packing,
    days: np.ndarray,
    known_swaps: dict[Any, Any],
    stride: int = 1,
) -> MarginContext:
    classes = np.select(
        [in_class(trades, x) for x in ("credit", "equity", "commodity")], [CREDIT, EQUITY, COMMODITY], RATES_FX
    )
    products = {int(each): trades.number[classes == each] for each in np.unique(classes)}
    return MarginContext(packing, days, products, known_swaps, stride, margin is not None and margin.exempt_fx)


def horizon_days(terms: NettingSetSettings, margin: InitialMargin, today: np.datetime64) -> int:
    text = margin.horizon or (terms.csa.margin_period if terms.csa else "0D")
    return margin_days(text, today) or USUAL_HORIZON
