"""The sensitivities of credit default swaps, to the par spreads of SIMM's five contracts and to rates at those spreads.

They are worked out on each date and on a grid of the hazard rate's states. The five contracts keep the lengths that the
standard ones have today, and the hazard rate moves by a constant between their maturities.
"""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.standard_cds import standard_maturity
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Window
from jxva.models.volatility import FOREVER
from jxva.numerics import state_grid
from jxva.numerics.extremes import clip, maximum
from jxva.numerics.safe import safe_divide
from jxva.products.credit.swaps import ACCRUAL, DefaultSwapRows, OnStates, Quarters, SurvivalPricer
from jxva.products.margin.context import CREDIT, MarginContext, Risk
from jxva.products.margin.ladder import COUNT
from jxva.products.margin.par import BASIS_POINT
from jxva.products.margin.spreading import Spreading
from jxva.products.positions import Bundle, Positions, Priced, Values
from jxva.regulation.simm.crif import CREDIT_TENORS

_FURTHER = 21  # quarters: the widest gap between two of SIMM's tenors


def sensitivities(one: DefaultSwapRows, context: MarginContext) -> Bundle:
    """The derivatives are the channels themselves: the value and its zero deltas, and then the spread deltas."""
    universe, currency = context.packing.universe, int(one.currency[0])
    risks = (
        Risk("curves", CREDIT, (currency,)),
        Risk("credit", CREDIT, (universe.credits.names.index(one.name[0]), currency)),
    )
    picks = np.split(np.tile(np.eye(1 + COUNT + len(CREDIT_TENORS)), (len(context.days), 1, 1)), [1 + COUNT], -1)
    spreading = Spreading.of(context, dict(zip(risks, picks, strict=True)), one.units(universe), one.last_days()[0])
    tenors = days_from(universe.today, np.array([standard_maturity(x.upper(), universe.today) for x in CREDIT_TENORS]))
    positions = _Sensitivities(
        one.notional,
        Quarters.of(one, universe, _FURTHER),
        one.maturity / DAYS_A_YEAR,
        tenors / DAYS_A_YEAR,
        context.swaps(currency, discount_only=True).pillars[0],
        spreading,
    )
    return spreading.bundle(context, positions, one.trade[0], risks)


class _Sensitivities(Positions):
    notional: Float[np.ndarray, " 1"]
    quarters: Quarters
    maturity: Float[np.ndarray, " 1"]
    tenors: Float[np.ndarray, " 5"]
    pillars: Float[np.ndarray, " 13"]  # of the zero deltas
    spreading: Spreading

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        quarters, dates = self.quarters, self.spreading.dates
        times, survival = dates.times(grid), quarters.survival(model, grid.timeline.steps[dates.on])
        tables = dates.map(lambda *each: self._on_date(model, *each), times, survival)
        on_states, survivors = quarters.on_paths(model, grid, dates.on, self.notional * tables)
        bond = grid.bond_terms(dates.on, quarters.currency, (times + self.maturity) / 2)
        return None, self.spreading.pricers(_Greeks((on_states, *bond), survivors), grid, shared)

    def _on_date(self, model: Model, now: Array, survival: Array) -> Float[Array, "derivatives states"]:
        quarters, edges = self.quarters, jnp.append(0.0, self.tenors[:-1])
        waits = maximum(quarters.ends - now, 0.0)[:, None]
        spent = clip(waits - edges, 0.0, jnp.diff(edges, append=FOREVER))  # by end and tenor
        lengths = jnp.diff(waits, axis=0)
        covered = clip(self.tenors - waits[:-1], 0.0, lengths)
        at_default, at_end = quarters.unit_values(model)[..., None]
        losses = (1 - quarters.curve(model).recovery) * at_default * safe_divide(covered, lengths)
        protection = jnp.concatenate([losses, 0 * losses])
        annuity = ACCRUAL * jnp.concatenate([at_default * covered / 2, at_end * covered])
        trade = quarters.flows(model, now, now)

        def value_and_spreads(shifts: Array) -> tuple[Array, Array]:
            events = quarters.probabilities(survival * jnp.exp(-spent @ shifts))
            return events @ trade, safe_divide(events @ protection, events @ annuity)

        none, events = jnp.zeros(len(edges)), quarters.probabilities(survival)
        (value, spreads), deltas = value_and_spreads(none), _by_spreads(*jax.jacfwd(value_and_spreads)(none))
        hedges = safe_divide(deltas, events @ annuity)
        unhedged = events * (trade - hedges @ protection.T + (hedges * spreads) @ annuity.T)
        later = maximum(quarters.paid - now, 0.0)
        shares = jax.vmap(jnp.interp, (None, None, 0))(later, self.pillars, np.eye(COUNT + 1)[1:])
        return jnp.concatenate([value[None], shares @ unhedged.T, BASIS_POINT * deltas.T])


def _by_spreads(value: Float[Array, "states 5"], spreads: Float[Array, "states 5 5"]) -> Float[Array, "states 5"]:
    """From the slopes of both in the hazard rates. What a contract's last period has of the next rate is its own."""
    deltas: dict[int, Array] = {}
    for tenor in reversed(range(value.shape[-1])):
        rest = value[:, tenor] - sum(spreads[:, later, tenor] * delta for later, delta in deltas.items())
        deltas[tenor] = safe_divide(rest, spreads[:, tenor, tenor:].sum(-1))
    return jnp.stack([*deltas.values()][::-1], -1)


class _Greeks(SurvivalPricer):
    """In the short rate, all move as a bond does that has half of the contract's life."""

    dated: tuple[OnStates, Float[Array, "dates width"], Float[Array, " dates"]]

    def value(self, tracks: Sequence[Window], memory: Array | None, first: Array) -> Values:
        (tables, per_stdev), duration, convexity = self.dated
        size = self.weight(tracks, memory, first) * jnp.exp(-tracks[0].along(duration) - convexity[:, None])
        if per_stdev is None:
            return tables.swapaxes(0, 1) * size
        return state_grid.interpolate_rows(tables.mT, tracks[1].state * per_stdev[:, None]) * size
