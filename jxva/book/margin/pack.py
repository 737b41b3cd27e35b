"""Packs what a netting set's margin needs, and applies its agreement to what the models ask for."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.dates import margin_days
from jxva.book.margin.dollars import usd_quote
from jxva.book.margin.sensitivities import NO_LEDGER, Sensitivities, SensitivityPlan
from jxva.book.margin.settings import InitialMargin
from jxva.book.margin.simm import path_simm
from jxva.book.margin.value_at_risk import Risk, RiskPlan, deviations
from jxva.book.overlay import Margin, Margins, Overlay, View
from jxva.book.settings import NettingSetSettings, Settings
from jxva.errors import Faults, InputError, InputWarning
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.kinks import positive_part
from jxva.products.positions import Instruments, Ledger, Packing, Positions
from jxva.products.table import Trades
from jxva.regulation.simm.parameters import simm_parameters

USUAL_HORIZON = 14  # days


def check_margin(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""
    if settings.usd_rate is not None and ("USD" in settings.rates or usd_quote(universe)):
        faults.add(f"{file}, usd_rate: the book already has the price of USD, so leave this out")
    for name, terms in settings.netting_sets.items():
        where, margin = f"{file}, netting_sets.{name}", terms.initial_margin
        if margin is None:
            if terms.cleared:
                warnings.warn(
                    f"{where} is cleared but has no initial_margin, so it posts none", InputWarning, stacklevel=1
                )
            continue
        with faults.collecting(f"{where}.initial_margin.simm_version"):
            simm_parameters(margin.simm_version)
        with faults.collecting(f"{where}.initial_margin.horizon"):
            if margin.horizon is not None and margin_days(margin.horizon, universe.today) < 1:
                raise InputError("must be at least a day")
        if terms.cleared and margin.direction == "receive_only":
            faults.add(f"{where}.initial_margin.direction: a clearing house posts no margin, so it cannot be received")
        for key in ("confidence", "horizon") if margin.method == "simm" else ("simm_version", "calculation_currency"):
            if getattr(margin, key) != getattr(InitialMargin(), key):
                faults.add(f"{where}.initial_margin.{key}: has no meaning for method = {margin.method!r}")


def pack_margin(
    settings: Settings,
    name: str,
    trades: Trades,
    instruments: Sequence[Instruments],
    packed: Sequence[tuple[Positions, Ledger]],
    packing: Packing,
    exposure_days: np.ndarray,
) -> tuple[Overlay[Margin], Ledger]:
    terms, positions = settings.netting_sets[name], [each for each, _ in packed]
    margin = terms.initial_margin or InitialMargin()
    parameters = simm_parameters(margin.simm_version)
    sensitivities, ledger, risk = None, NO_LEDGER, None
    if margin.method == "simm":
        sensitivities, ledger = SensitivityPlan.of(
            settings, trades, instruments, positions, packing, exposure_days, parameters
        )
    elif positions:
        horizon = _horizon(terms, margin, packing.universe.today)
        risk = RiskPlan.of(instruments, packing, exposure_days, horizon, deviations(margin))
    sides = [margin.direction != "receive_only", margin.direction != "post_only" and not terms.cleared]
    agreement = _Agreement(
        np.array(sides) * margin.multiplier,
        np.array(margin.thresholds) if any(margin.thresholds) else None,
        parameters.version,
        margin.calculation_currency,
    )
    amounts = ledger.totals(sensitivities.slots if sensitivities else 0).astype(float)  # even if there are none
    return _MarginPlan(amounts, sensitivities, risk, agreement), ledger


def _horizon(terms: NettingSetSettings, margin: InitialMargin, today: np.datetime64) -> int:
    text = margin.horizon or (terms.csa.margin_period if terms.csa else "0D")
    return margin_days(text, today) or USUAL_HORIZON


class _Agreement(eqx.Module):
    """Each pair is for the margin posted, then held."""

    multipliers: Float[np.ndarray, " 2"]
    thresholds: Float[np.ndarray, " 2"] | None
    version: str = eqx.field(static=True)
    currency: str = eqx.field(static=True)

    def due(self, side: int, margin: Float[Array, "dates paths"]) -> Float[Array, "dates paths"]:
        asked = self.multipliers[side] * margin
        return asked if self.thresholds is None else positive_part(asked - self.thresholds[side])


class _MarginPlan(Overlay[Margin]):
    amounts: Float[np.ndarray, " slots"]  # of the cash flows, for SIMM
    sensitivities: SensitivityPlan | None
    risk: RiskPlan | None
    agreement: _Agreement

    def prepare(
        self,
        model: Model,
        grid: ModelOnGrid,
        on: Int[Array, " dates"],
        positions: tuple[Positions, ...],
    ) -> Margin:
        models = (
            self.sensitivities.prepare(model, grid, on, positions, self.amounts) if self.sensitivities else None,
            self.risk.prepare(model, positions) if self.risk else None,
        )
        held = _held(models)
        blanks = [np.zeros((), int) for _ in held]
        return _Margin(held, eqx.tree_at(_held, models, blanks) if held else models, self.agreement)


_Models = tuple[Sensitivities | None, Risk | None]


def _held(models: _Models) -> list[Any]:
    sensitivities, risk = models
    return [part.held for part in (*(sensitivities.calculators if sensitivities else ()), risk) if part is not None]


class _Margin(Margin):
    held: list[Any]
    models: _Models  # with what they hold taken out
    agreement: _Agreement

    def __call__(self, view: View) -> Margins:
        sensitivities, risk = eqx.tree_at(_held, self.models, self.held) if self.held else self.models
        discount, agreement = view.discount[view.on], self.agreement
        if sensitivities is None:
            posted = held = jnp.zeros_like(discount) if risk is None else risk(view)
        else:
            to_usd, parameters = sensitivities.to_usd(view), simm_parameters(agreement.version)
            sides = path_simm(sensitivities(view), to_usd, sensitivities.layout, parameters, agreement.currency)
            posted, held = ((side / (to_usd * discount)).astype(discount.dtype) for side in sides)
        return Margins(agreement.due(0, posted), agreement.due(1, held))
