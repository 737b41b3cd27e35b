"""Swaptions that are settled in cash by the par yield: the swap's rate at expiry discounts its own annuity."""

from __future__ import annotations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.market.swaption_matrix import SwaptionMatrix
from jxva.models.model import Model
from jxva.numerics.extremes import maximum
from jxva.numerics.lookup import Lookup
from jxva.numerics.safe import safe_divide
from jxva.numerics.sizes import pad
from jxva.products.positions import Packing
from jxva.products.rate_options.exercise import Exercises
from jxva.products.rate_options.options import RateOptionRows

_YEAR = 365.25


class ParYield(eqx.Module):
    """Of one European swaption, which is its bundle's first event."""

    annuities: Float[np.ndarray, " flows"]
    periods: Float[np.ndarray, " flows"]  # of compounding, from the swap's start to each payment
    frequency: Float[np.ndarray, ""]
    side: Float[np.ndarray, ""]
    settlement: Lookup  # the discount curve at the swap's start

    @staticmethod
    def of(rows: RateOptionRows, flows: int, packing: Packing) -> ParYield:
        frequency, start = float(rows.par_yield.max()), rows.start[~rows.is_fee].min()
        years = (rows.pay - start) / _YEAR
        matrix = packing.universe.surfaces.rates[rows.surface[0]] if rows.surface[0] >= 0 else None
        if isinstance(matrix, SwaptionMatrix) and matrix.settings.par_yield == "yearly":
            frequency, years = 1.0, years * _accrual_a_year(rows)
        periods = pad(years * frequency, flows)
        settlement = packing.universe.curves.pillars.lookup(rows.currency[0], np.array([start]))
        return ParYield(pad(rows.annuity, flows), periods, np.array(frequency), np.array(rows.side[0]), settlement)

    def ratio(self, exercises: Exercises, model: Model) -> Float[Array, ""]:
        """Of the cash annuity at today's forward rate to the swap's own."""
        annuity, forward, _ = (each[0] for each in exercises.rates(model, self.annuities, self.side))
        cash = self.annuities @ maximum(1 + forward / self.frequency, 0.01) ** -self.periods
        return safe_divide(cash * jnp.exp(self.settlement(model.log_discount_factors)[0]), annuity)


def _accrual_a_year(rows: RateOptionRows) -> float:
    """Of the fixed leg, from its annuity beside the floating leg's notionals: one, or that of ACT/360."""
    floating = np.abs(rows.amount) @ (rows.end - rows.start) / _YEAR
    return float(np.clip(rows.annuity.sum() / floating, 1.0, _YEAR / 360)) if floating > 0 else 1.0
