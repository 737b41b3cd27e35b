"""The swaps that the market quotes: those of par rates, and those under swaptions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.dates import WHOLE_TERM, Dates, month_end, split_tenor
from jxva.market.flows import SIGNS, FlowRows, Flows
from jxva.market.indices import Index
from jxva.market.legs import Legs, Terms
from jxva.market.pillars import Pillars
from jxva.market.tenors import business_days
from jxva.numerics.sizes import pad, power_of_two


def par_terms(index: Index, today: np.datetime64, tenors: Sequence[str]) -> Terms:
    """Spot-starting swaps, or a deposit where the tenor is the index's own, or is ON, TN or SN."""
    waits = {"ON": 0, "TN": 1, "SN": index.spot_lag}
    own = [split_tenor(tenor) == split_tenor(index.tenor) and business_days(tenor) is None for tenor in tenors]
    lags = np.where(own, index.fixing_lag, [waits.get(tenor, index.spot_lag) for tenor in tenors])
    start, deposit = index.calendar.advance(today, lags), own | np.isin(tenors, list(waits))
    tenors = ["1BD" if tenor in waits else tenor for tenor in tenors]
    terms = forward_terms(index, start, tenors, deposit)
    return replace(
        terms,
        maturity=np.maximum(terms.maturity, index.calendar.advance(start, 1)),
        fixed_frequency=np.where(deposit, WHOLE_TERM, terms.fixed_frequency),
        fixed_day_count=np.where(deposit, index.day_count, terms.fixed_day_count),
    )


def forward_terms(index: Index, start: Dates, tenors: Sequence[str], deposit: np.ndarray | bool = False) -> Terms:
    """From a month's last business day, deposits and overnight swaps run for months to another, as in QuantLib."""
    maturity = np.array([index.calendar.date_of(*pair) for pair in zip(tenors, start, strict=True)])
    in_months = np.array([not split_tenor(tenor)[1] for tenor in tenors])
    sticky = (deposit | index.overnight) & in_months & index.calendar.ends_month(start)
    return replace(Terms.standard(index, start, np.where(sticky, month_end(maturity), maturity)), end_of_month=sticky)


@dataclass(frozen=True, eq=False)
class SwapRows(FlowRows):
    """`amount` is the floating leg's, and `annuity` the fixed leg's at a rate of one."""

    annuity: Float[np.ndarray, " flows"]

    @staticmethod
    def of(legs: Legs, terms: Terms, numbers: np.ndarray) -> SwapRows:
        """Swaps on a notional of one, with `numbers` as their `trade`."""
        fixed = legs.fixed(legs.fixed_coupons(terms), np.ones(len(terms)))
        floating, _ = legs.floating(legs.floating_coupons(terms), np.zeros(len(terms)))
        both = FlowRows.join([fixed, floating])
        annuity = pad(fixed.amount, len(both))
        return SwapRows(**vars(both) | {"trade": numbers[both.trade], "amount": both.amount - annuity}, annuity=annuity)


class Swaps(eqx.Module):
    flows: Flows
    swap: Int[np.ndarray, " flows"]
    floating: Float[np.ndarray, " flows"]
    annuity: Float[np.ndarray, " flows"]
    count: int = eqx.field(static=True)

    @staticmethod
    def of(parts: Sequence[SwapRows], pillars: Pillars) -> Swaps:
        rows = SwapRows.join(parts)
        size = power_of_two(len(rows), 256)
        columns = (pad(rows.trade, size, None), pad(rows.amount, size), pad(rows.annuity, size))
        return Swaps(rows.resolve(pillars, size), *columns, int(rows.trade.max()) + 1)

    def total(self, of_flows: Float[Array, " flows *rest"]) -> Float[Array, " swaps *rest"]:
        return jax.ops.segment_sum(of_flows, self.swap, self.count)

    def legs(self, log_discounts: Float[Array, " knots"]) -> tuple[Float[Array, " swaps"], Float[Array, " swaps"]]:
        """Today's value of each floating leg, and each annuity."""
        values = self.flows.values(log_discounts)
        return self.total(values * self.floating), self.total(values * self.annuity)

    def par_rates(self, log_discounts: Float[Array, " knots"]) -> Float[Array, " swaps"]:
        return _par_rates(self, log_discounts)


@jax.custom_jvp
def _par_rates(swaps: Swaps, log_discounts: Array) -> Array:
    floating, annuity = swaps.legs(log_discounts)
    return floating / annuity


@_par_rates.defjvp
def _(primals: tuple[Swaps, Array], tangents: tuple[Swaps, Array]) -> tuple[Array, Array]:
    """A flow reads six knots, so the whole Jacobian costs about as much as one direction through all flows."""
    (swaps, log_discounts), rates = primals, _par_rates(*primals)
    values, lookup = swaps.flows.values(log_discounts), swaps.flows.curves
    annuity = swaps.total(values * swaps.annuity)[swaps.swap]
    slopes = SIGNS[:, None] * values * (swaps.floating - rates[swaps.swap] * swaps.annuity) / annuity
    knots, shares = jnp.stack([lookup.left, lookup.left + 1]), jnp.stack([1 - lookup.share, lookup.share])
    jacobian = jnp.zeros((swaps.count, len(log_discounts))).at[swaps.swap, knots].add(shares * slopes)
    return rates, jacobian @ tangents[1]
