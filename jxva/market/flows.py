"""Cash flows in one form: an amount, times the growth of a projection curve over a period, paid on a date.

A fixed flow has an empty period. A floating coupon is such a flow less its notional, paid on the same date.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.pillars import Pillars
from jxva.numerics.lookup import Lookup
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import pad

Column = Int[np.ndarray, " flows"]
SIGNS = np.array([1.0, 1.0, -1.0])  # of a flow's three `curves`, in the logarithm of its value


class Flows(eqx.Module):
    """Unit flows, resolved against the curves' pillars. Times are in years from the valuation date."""

    curves: Lookup  # the discount curve at payment, and the projection curve at the period's start and end
    pay: Float[np.ndarray, " flows"]
    reset: Float[np.ndarray, " flows"]  # until its rate is fixed, the flow moves like a bond that matures then
    fix: Float[np.ndarray, " flows"]
    overnight: Bool[np.ndarray, " flows"]

    def values(self, log_discounts: Float[Array, " knots"]) -> Float[Array, " flows"]:
        """Today's value of each, in its own currency."""
        discount, start, end = self.curves(log_discounts)
        return jnp.exp(discount + start - end)


@dataclass(frozen=True, eq=False)
class FlowRows(Rows):
    """Flows on the host. Dates are days from the valuation date."""

    trade: Column
    amount: Float[np.ndarray, " flows"]
    currency: Column  # also the number of its discount curve
    curve: Column
    fix: Column
    start: Column
    end: Column
    pay: Column
    overnight: Bool[np.ndarray, " flows"]

    @staticmethod
    def fixed(trade: np.ndarray, amount: np.ndarray, currency: np.ndarray | int, pay: np.ndarray) -> FlowRows:
        """Without those that are paid today or earlier."""
        curve = np.broadcast_to(currency, pay.shape).astype(np.int16)
        flows = FlowRows(trade.astype(np.int32), amount, curve, curve, pay, pay, pay, pay, np.zeros(len(pay), bool))
        return flows.take(pay > 0)

    def distinct(self) -> tuple[Self, Column]:
        """One row for each distinct unit flow, and each row's place among them."""
        key = self.currency.astype(np.int64)
        gaps = (self.start - self.fix, 6), (self.pay - self.end, 7)
        for column, bits in (self.curve, 10), (self.overnight, 1), *gaps, (self.start, 16), (self.pay, 16):
            key = key << bits | column
        _, first, places = np.unique(key, return_index=True, return_inverse=True)
        return self.take(first), places

    def resolve(self, pillars: Pillars, size: int) -> Flows:
        """Padded to `size` with copies of the last. A payment lag carries no convexity, as in QuantLib and ORE."""
        rows = self.take(pad(np.arange(len(self)), size, None))
        curves = pillars.lookup(
            np.stack([rows.currency, rows.curve, rows.curve]), np.stack([rows.pay, rows.start, rows.end])
        )
        reset = rows.start + (rows.pay - rows.end)
        fix = np.where(rows.overnight, reset, rows.fix)
        return Flows(curves, rows.pay / DAYS_A_YEAR, reset / DAYS_A_YEAR, fix / DAYS_A_YEAR, rows.overnight)
