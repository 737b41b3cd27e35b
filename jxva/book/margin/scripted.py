"""The sensitivities of scripted payoffs: their derivatives by each observation, sorted into SIMM's risk factors."""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.margin.calculator import CalculatorPlan, Risks, SensitivityCalculator, SimmContext
from jxva.book.margin.ladder import COUNT, expiry_shares
from jxva.book.margin.zero_risks import ParConversion, ZeroRows
from jxva.book.overlay import View
from jxva.market.dates import DAYS_A_YEAR
from jxva.products.payoff import Scripted, ScriptedGreeks


class ScriptedRisks(CalculatorPlan):
    """Its rows are the `ZeroRows`, then the rate vegas of some groups."""

    weights: Float[np.ndarray, "live derivatives used"]  # on the dates before the last flow
    used: Int[np.ndarray, " used"]  # the rows that any derivative adds to
    place: int = eqx.field(static=True)  # among the set's positions
    groups: tuple[int, ...] = eqx.field(static=True)  # those that the payoff touches, and
    vega_groups: tuple[int, ...] = eqx.field(static=True)  # those of its bonds

    @staticmethod
    def of(positions: Scripted, place: int, zero: ZeroRows, days: Int[np.ndarray, " dates"]) -> ScriptedRisks:
        script, layout = positions.script, zero.layout
        observed, currencies = script.observed, len(script.universe.drivers.currencies)
        equity, waits = (
            max(observed.units) >= currencies,
            (script.days - days[days < script.days[-1], None]) / DAYS_A_YEAR,
        )
        ahead, rates = np.maximum(waits, 0.0), len(observed.rates)
        parts = [zero.delivery(unit, equity, ahead) for unit in observed.units]
        for currency, years in observed.bonds:
            parts.append(zero.delivery(currency, equity, ahead + years) - zero.delivery(currency, equity, ahead))
        parts += [zero.vega(*asset, equity, ahead) for asset in observed.assets]
        parts = [np.pad(part, ((0, 0), (0, 0), (0, rates * COUNT))) for part in parts]
        for rate in range(rates):
            padding = zero.size + rate * COUNT, (rates - 1 - rate) * COUNT
            parts.append(np.pad(expiry_shares(ahead), ((0, 0), (0, 0), padding)))
        weights = np.concatenate([part * (waits > 0)[..., None] for part in parts], 1)
        used = np.flatnonzero(weights.any((0, 1)))
        cash = [unit for unit in observed.units if unit < currencies]
        groups = (tuple(layout.group_of(equity, np.array(each, int)).tolist()) for each in (cash, observed.rates))
        return ScriptedRisks(weights[..., used], used, place, *groups)

    def prepare(self, context: SimmContext) -> SensitivityCalculator:
        positions = context.positions[self.place]
        assert isinstance(positions, Scripted)
        greeks = positions.greeks(context.model, context.grid, context.on[: len(self.weights)], self.weights)
        to_par = ParConversion.of(context, self.groups)
        return _Scripted(jnp.asarray(positions.amounts), greeks, self.used, to_par, self.vega_groups)


class _Scripted(SensitivityCalculator):
    held: Float[Array, " 1"]
    greeks: ScriptedGreeks
    used: Int[np.ndarray, " used"]
    to_par: ParConversion
    vega_groups: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, view: View) -> Risks:
        values, zeros = self.held * self.greeks(view.grid, view.paths), self.to_par.zeros(view)
        total = jnp.pad(zeros, ((0, 0), (0, len(self.vega_groups) * COUNT), (0, 0)))
        total = total.at[: len(values), self.used].set(values.astype(total.dtype))
        rows, *vegas = jnp.split(total, zeros.shape[1] + COUNT * np.arange(len(self.vega_groups)), 1)
        risks = self.to_par(rows, view)
        return risks | {("rate_vegas", group): each.mT for group, each in zip(self.vega_groups, vegas, strict=True)}
