"""All of a netting set's SIMM sensitivities on paths: its families' sources, added up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.margin.asset_options import AmericanRisks, AssetOptionRisks
from jxva.book.margin.calculator import CalculatorPlan, Risks, SensitivityCalculator, SimmContext
from jxva.book.margin.dollars import Dollars
from jxva.book.margin.layout import Layout, of_kind
from jxva.book.margin.linear import CashRisks, ShareRisks
from jxva.book.margin.par import ParSwaps
from jxva.book.margin.rate_options import rate_option_risks
from jxva.book.margin.scripted import ScriptedRisks
from jxva.book.margin.zero_risks import ZeroRows
from jxva.book.overlay import View
from jxva.book.settings import Settings
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.products.american import AmericanRows, Americans
from jxva.products.bermudan import BermudanRows, Bermudans
from jxva.products.cash import Cash, CashRows
from jxva.products.european_assets import AssetEuropeanRows, AssetEuropeans
from jxva.products.european_rates import EuropeanRows, Europeans
from jxva.products.forward import Shares
from jxva.products.payoff import Scripted
from jxva.products.positions import Instruments, Ledger, Packing, Positions
from jxva.products.table import Trades
from jxva.regulation.simm.parameters import SimmParameters

NO_LEDGER = Ledger(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
_MOST_TERMS = 13
_ROWS: dict[type[Positions], Any] = {
    Europeans: EuropeanRows,
    Bermudans: BermudanRows,
    AssetEuropeans: AssetEuropeanRows,
    Americans: AmericanRows,
}


class SensitivityPlan(eqx.Module):
    calculators: tuple[CalculatorPlan, ...]
    swaps: ParSwaps
    dollars: Dollars
    layout: Layout = eqx.field(static=True)
    slots: int = eqx.field(static=True)  # of the cash flows' amounts
    terms: int = eqx.field(static=True)

    @staticmethod
    def of(
        settings: Settings,
        trades: Trades,
        instruments: Sequence[Instruments],
        positions: Sequence[Positions],
        packing: Packing,
        days: Int[np.ndarray, " dates"],
        sums_for: SimmParameters | None,
    ) -> tuple[SensitivityPlan | None, Ledger]:
        """None without any trade. With `sums_for`, deltas may come as that version's `CurveSums`."""
        universe = packing.universe
        layout = Layout.of(settings, universe, trades, instruments)
        if not layout.groups:
            return None, NO_LEDGER
        swaps, with_options = ParSwaps.of(universe.curves, layout, days), set()
        zero = ZeroRows(layout, swaps.pillars)
        calculators: list[CalculatorPlan] = []
        for place, each in enumerate(positions):
            rows: Any = of_kind(instruments, _ROWS[type(each)])[0] if type(each) in _ROWS else None
            if isinstance(each, Europeans | Bermudans):
                calculators.append(rate_option_risks(each, place, rows, layout, days))
                with_options.add(int(layout.group_of(False, each.exercises.currency)))
            elif isinstance(each, AssetEuropeans | Americans):
                plan = AmericanRisks if isinstance(each, Americans) else AssetOptionRisks
                calculators.append(options := plan.of(rows, place, zero, days))
                with_options.update(options.groups)
            elif isinstance(each, Scripted):
                calculators.append(payoff := ScriptedRisks.of(each, place, zero, days))
                with_options.update(payoff.groups)
            elif isinstance(each, Shares):
                calculators.append(ShareRisks(place))
            elif not isinstance(each, Cash):
                raise NotImplementedError(f"{type(each).__name__} has no source of SIMM sensitivities")
        slots, ledger = 0, NO_LEDGER
        for flows in of_kind(instruments, CashRows):
            summed = tuple(n for n in range(len(layout.groups)) if sums_for and n not in with_options)
            version = sums_for.version if sums_for else None
            cash, ledger = CashRisks.of(
                flows, trades, layout, universe.curves.pillars, swaps.pillars, days, summed, version
            )
            calculators.append(cash)
            slots = len(cash.point)
        terms, dollars = min(packing.terms // 2 + 1, _MOST_TERMS), Dollars.of(settings, universe)
        return SensitivityPlan(tuple(calculators), swaps, dollars, layout, slots, terms), ledger

    def prepare(
        self,
        model: Model,
        grid: ModelOnGrid,
        on: Int[Array, " dates"],
        positions: tuple[Positions, ...],
        amounts: Float[np.ndarray, " slots"],
    ) -> Sensitivities:
        context = SimmContext(model, grid, on, positions, jnp.asarray(amounts), self.swaps, self.layout, self.terms)
        calculators = tuple(source.prepare(context) for source in self.calculators)
        return Sensitivities(calculators, self.dollars.currency, self.dollars.rate(model), self.layout)


class Sensitivities(eqx.Module):
    calculators: tuple[SensitivityCalculator, ...]
    currency: Int[np.ndarray, ""]
    usd_rate: Float[Array, ""]  # of that currency
    layout: Layout = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        risks: Risks = {}
        for source in self.calculators:
            risks |= {key: risks[key] + part if key in risks else part for key, part in source(view).items()}
        # The value itself knows each coupon's fixing, which the sources take from the present state.
        if len(self.layout.groups) == 1:
            risks["value", 0] = view.values[view.on, :, None]
        return risks

    def to_usd(self, view: View) -> Float[Array, "dates paths"]:
        """What turns a discounted amount of the base currency into USD on its date."""
        return self.usd_rate / view.grid.discount(view.paths, self.currency)[view.on]
