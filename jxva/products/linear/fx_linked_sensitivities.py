"""The sensitivities of flows that are converted at a fixing.

Until then, a flow is one in the currency of payment, financed from its delivery date, and a forward purchase of the
other currency. Its sensitivities are of first order in the level of rates in the currency of payment.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.flows import FlowRows
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.short_rate import Axis
from jxva.models.tracks import Window
from jxva.numerics.sizes import pad
from jxva.numerics.trees import row
from jxva.products.channels import ExposureDates, quadrature, weighted_series
from jxva.products.linear.fx_linked import FLOWS, FixingPricer, FxLinked, FxLinkedRows
from jxva.products.margin.context import RATES_FX, MarginContext, Risk
from jxva.products.margin.ladder import Ladder
from jxva.products.margin.par import par_series
from jxva.products.positions import Bundle, Ledger, Positions, Priced, Pricer, Values
from jxva.products.rate_options.exercise import EVENTS

_FIXED_TERMS = 5


def sensitivities(rows: FxLinkedRows, context: MarginContext) -> Iterator[Bundle]:
    """Of one bundle's rows."""
    rows = replace(rows, fixing=np.maximum(rows.fixing, 1))  # today's is still to come
    linked, (unit, currency) = rows.pack(context.packing), map(int, (rows.unit[0], rows.currency[0]))
    delivery, ledger = pad(rows.delivery[rows.events()[0]], EVENTS, None), Ledger.of(rows.trade[0])
    own, paid = (Risk("curves", RATES_FX, (each,)) for each in (unit, currency))
    flows, last_fixing = context.ladder(rows, FLOWS), rows.fixing.max()
    bought, sold = (context.ladder(FlowRows.fixed(delivery, delivery, x, delivery), EVENTS) for x in (unit, currency))
    waiting = _Waiting(linked, flows, bought, sold, context.dates(last_fixing))
    swaps = [context.swaps(unit), context.swaps(currency)]
    yield Bundle(waiting, ledger, [unit, currency], [context.span(last_fixing)] * 2, [own, paid], swaps)
    fixed, span = _Fixed(linked, flows, context.dates(rows.pay.max())), context.span(rows.pay.max(), rows.fixing.min())
    yield Bundle(fixed, ledger, [unit, currency], [span], [paid], swaps[1:])


class _Waiting(Positions):
    linked: FxLinked
    flows: Ladder
    bought: Ladder  # one unit on each delivery date, of the currency of the amounts,
    sold: Ladder  # and of that of payment
    dates: ExposureDates

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        linked, (unit, currency) = self.linked, self.linked.units
        values = linked.unit_values(model) * linked.amounts
        levels = [self.dates.levels(grid, each) for each in (unit, currency)]

        def on_date(levels: list[Axis], own: Array, paid: Array) -> tuple[Array, Array]:
            """For each currency: the series at the second one's mean state, and its slope by a deviation of that."""
            (nodes, to_series), now = quadrature(len(own)), levels[0].time
            ratios = self.bought.on_states(grid.reversions(unit), levels[0], nodes) * (now < linked.fixings)[:, None]
            slopes = -levels[1].projected(linked.durations(grid.reversions(currency), now)) * levels[1].stdev
            flows = jnp.stack([values, values * slopes])[..., None] * ratios[linked.event]
            net = (1.0 * (linked.event == np.arange(EVENTS)[:, None])) @ flows
            zero = (self.flows.weights(now) @ flows - self.sold.weights(now) @ net) @ to_series
            at_mean, moved = jnp.tensordot(to_series[:, :2].T, paid, 1)
            in_paid = jnp.stack([at_mean @ zero[0], at_mean @ zero[1] + moved @ zero[0]], 1)
            return par_series(own, self.bought.weights(now) @ net).swapaxes(0, 1), in_paid

        both = self.dates.map(on_date, levels, *shared)
        return None, tuple(_WaitingPricer((series, [each.per_stdev for each in levels])) for series in both)


class _WaitingPricer(Pricer):
    dated: tuple[Float[Array, "dates channels 2 terms"], list[Array]]  # with each level's `per_stdev`

    def value(self, tracks: Sequence[Window], memory: None, first: Array) -> Values:
        (series, per_stdev), size = self.dated, jnp.exp(tracks[0].log)
        own, paid = map(Window.along, tracks, per_stdev)
        return weighted_series(series, jnp.stack([size, size * paid], 1), own)


class _Fixed(Positions):
    linked: FxLinked
    flows: Ladder
    dates: ExposureDates

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        linked, currency = self.linked, self.linked.units[1]
        values, levels = linked.unit_values(model) * linked.amounts, self.dates.levels(grid, currency)
        running = row(jax.tree.map(jnp.asarray, linked.running), self.dates.on)

        def on_date(level: Axis, to_par: Array, events: Array, real: Array) -> Array:
            ratios = self.flows.on_states(grid.reversions(currency), level, quadrature(len(to_par))[0])
            held = values * (linked.event == events[:, None]) * real[:, None]
            zero = self.flows.weights(level.time) @ (held[..., None] * ratios)
            return par_series(to_par, zero)[..., :_FIXED_TERMS].swapaxes(0, 1)

        series = self.dates.map(on_date, levels, *shared, *running[:2])
        return None, (_FixedPricer((series, levels.per_stdev, running.event), linked.rates(model, grid)[0]),)


class _FixedPricer(FixingPricer):
    # With the level's `per_stdev`, and each slot's event.
    dated: tuple[Float[Array, "dates channels slots terms"], Float[Array, "dates width"], Int[Array, "dates slots"]]

    def value(self, tracks: Sequence[Window], memory: Array, first: Array) -> Values:
        (series, per_stdev, events), paid = self.dated, tracks[1]
        return weighted_series(series, memory[events] * jnp.exp(paid.log)[:, None], paid.along(per_stdev))
