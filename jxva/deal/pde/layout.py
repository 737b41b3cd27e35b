"""How wide the grid is, and how it moves.

The nodes crowd around today's spot and drift with the hedged asset. The scheme then has little convection to resolve,
so that a small volatility is no harder than a large one. These are mere choices, and are not differentiated.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jxva.deal.coefficients import evaluate
from jxva.deal.driver import State, with_amounts
from jxva.deal.factor import Factor
from jxva.deal.piecewise import Piecewise
from jxva.deal.terms import Deal
from jxva.numerics.extremes import clip, maximum

_LEAST_DEVIATION = 2e-4  # keeps the nodes apart at zero volatility or maturity
_CROWDING = 1.0  # the half-width, in standard deviations, over which the nodes are about evenly spaced
_PROBES = np.array([0.0, -1.0, 1.0, -2.5, 2.5])  # standard deviations from the forward


class Layout(NamedTuple):
    """Lengths are in the logarithm of the level, and rates are per maturity, not per year."""

    centre: Float[Array, ""]
    reach: Float[Array, ""]
    core: Float[Array, ""]
    deviation: Float[Array, ""]  # of the level at maturity
    drift: Float[Array, ""]  # of the nodes
    stray: Float[Array, ""]  # the most by which the hedged asset's drift is likely to differ from theirs
    discount: Float[Array, ""]  # the part of the rate that is integrated exactly


def pinned_levels(deal: Deal, payoff: Piecewise) -> Float[Array, " pins"]:
    """The barriers; and the strikes, if the holder may exercise at a step or a peak of the payoff."""
    vanilla = payoff.strikes.size == 1 and not deal.final_legs[0].shape.step and deal.holder is None
    strikes = [payoff.strikes] if deal.early_exercise and not vanilla else []
    barriers = [x for x in (deal.counterparty.default_below, deal.counterparty.default_above) if x is not None]
    return jnp.hstack([jnp.zeros(0), *strikes, *barriers])


def lay_out(
    deal: Deal, factor: Factor, payoff: Piecewise, deviations: float, *, moving: bool, adjusted: bool
) -> Layout:
    """A grid that reaches `deviations` standard deviations past every forward that the driver can ask for."""
    deal, payoff = jax.tree.map(lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, (deal, payoff))
    spot, maturity = deal.asset.spots, deal.maturity
    centre, _ = factor.today(spot[0])
    times = maturity * ((np.arange(16) + 0.5) / 16 if deal.varying_keys else np.array([0.5]))
    rates = jax.vmap(lambda time: evaluate(deal.rate, time, spot))(times)
    carries = rates - jax.vmap(lambda time: deal.asset.dividends(time, spot)[0])(times)
    loading, square = (jnp.abs(integral) for integral in factor.loading_integrals(0.0, 1.0))

    def deviation_at(offset: ArrayLike) -> Float[Array, ""]:
        volatilities = jax.vmap(lambda time: deal.asset.volatilities(time, spot * jnp.exp(offset)))(times)
        return jnp.sqrt(jnp.mean(volatilities**2) * square * maturity)

    true_deviation = deviation_at(0.0)
    deviation = maximum(true_deviation, _LEAST_DEVIATION)
    reach = deviations * deviation
    if callable(deal.asset.volatility):

        def outward(_: int, ends: Array) -> Array:
            strides = clip(jax.vmap(deviation_at)(ends), deviation / 2, 3 * deviation)
            return ends + np.array([-1, 1]) * strides * deviations / 12

        reach = jnp.max(jnp.abs(lax.fori_loop(0, 12, outward, jnp.zeros(2))))

    carry = jnp.mean(carries)
    spreads = _hedge_spreads(deal, factor, payoff, centre * jnp.exp(carry * maturity), deviation) if adjusted else 0.0
    spreads = jnp.broadcast_to(spreads, _PROBES.size + 4)
    drift = carry + spreads[0] if moving else jnp.zeros(())
    strays = jnp.abs(carry + spreads - drift)
    swing = jnp.max(jnp.abs(jnp.cumsum(carries - carry))) / times.size
    travel = maturity * (loading * maximum(jnp.max(strays), jnp.abs(carry - drift)) + swing)
    layout = Layout(
        centre=centre,
        reach=reach + travel + deviation**2 / 4,
        core=_CROWDING * deviation + travel / 2,
        deviation=true_deviation,
        drift=drift * maturity,
        # A barrier can put the solution into any state, whatever the payoff.
        stray=jnp.max(strays if deal.counterparty.has_barrier else strays[: _PROBES.size]) * maturity,
        discount=(jnp.mean(rates) - factor.per_share * carry) * maturity,
    )
    return lax.stop_gradient(layout)


def _hedge_spreads(deal: Deal, factor: Factor, payoff: Piecewise, forward: Array, deviation: Array) -> Array:
    """What the driver adds to the asset's drift: in likely states, then for each sign of the value and the hedge."""
    # A wide law, so that a state has a sign even where the payoff vanishes.
    variance = deviation**2 + 0.01
    means = forward * jnp.exp(_PROBES * jnp.sqrt(variance))
    values, slopes = jax.jvp(lambda means: payoff.expectation(means, variance), (means,), (means,))
    size = payoff.size(forward)
    hedges = jnp.hstack([factor.hedge(0.5, values, slopes), size * np.array([0.0, 0.0, 1.0, -1.0])])
    values = jnp.hstack([values, size * np.array([1.0, -1.0, 0.0, 0.0])])

    def driver(hedge: Array, value: Array) -> Array:
        return deal.driver(
            deal, with_amounts(deal, State(deal.maturity / 2, deal.asset.spots, value, hedge[None], value))
        )

    return clip(jnp.nan_to_num(jax.vmap(jax.grad(driver))(hedges, values)), -4.0, 4.0)
