"""Greeks and sensitivities from paths."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.simulation.source import DealSource
from jxva.deal.solution import by_key, first_order_greeks, is_date
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.host import as_numbers
from jxva.numerics.programs import BriefProgram

Named = dict[str, Float[Array, "..."]]
_GAMMA_STEP = 0.08  # in deviations at maturity
_MOST_GAMMAS = 8


def risk(deal: Deal, gradients: Callable[[DealSource], DealSource]) -> tuple[Named, Named, Named]:
    """Greeks, sensitivities and their standard errors, from `gradients`, which gives one for each block of paths.

    A path's second derivative is zero, so gamma is the difference of two deltas on the same paths. It has the shape of
    the spot, and is left out for a long list of spots. Payments on one date share a node, so only theta moves dates.
    """
    found = gradients(DealSource(deal, None if deal.short_rate is None else as_numbers(0.0)))
    sensitivities, errors = _mean_and_error(by_key(found.deal))
    greeks = first_order_greeks(sensitivities)
    if deal.short_rate is not None:
        move = _rate_move(deal)
        deltas = [[gradients(DealSource(deal, shock)).shock for shock in (move, -move)]]
        greeks |= {"delta": jnp.mean(found.shock), "gamma": _gamma(deltas, move)}  # type: ignore[arg-type]
    elif jnp.size(deal.asset.spot) <= _MOST_GAMMAS:
        moves, spots = _moves(deal)
        sources = [[DealSource(deal.replace({"asset.spot": spot})) for spot in pair] for pair in spots]
        greeks["gamma"] = _gamma([[gradients(each).deal.asset.spot for each in pair] for pair in sources], moves)
    kept = [
        key
        for key in sensitivities
        if not (is_date(key) and (deal.exercise_start is not None or any(leg.dated for leg in deal.legs)))
    ]
    return greeks, {key: sensitivities[key] for key in kept}, {key: errors[key] for key in kept}


@BriefProgram
def _rate_move(deal: Deal) -> Float[Array, ""]:
    assert deal.short_rate is not None
    return _GAMMA_STEP * jnp.sqrt(deal.short_rate.variance(deal.maturity) + 1e-8) / 4


@BriefProgram
def _mean_and_error(blocks: Named) -> tuple[Named, Named]:
    errors = {key: part.std(0) / max(len(part) - 1, 1) ** 0.5 for key, part in blocks.items()}
    return {key: part.mean(0) for key, part in blocks.items()}, errors


@BriefProgram
def _moves(deal: Deal) -> tuple[Float[Array, "*assets"], list[tuple[Array, Array]]]:
    spot = jnp.asarray(deal.asset.spot)
    deviations = deal.asset.volatilities(jnp.zeros(()), deal.asset.spots) * jnp.sqrt(deal.maturity)
    if not spot.ndim:  # All the assets move together, which is a large move beside the deviation of their mean.
        deviations = jnp.sqrt(deviations @ deal.asset.correlations @ deviations) / deal.asset.size
    moves = spot * maximum(_GAMMA_STEP * deviations, 1e-5)
    steps = jnp.diag(moves) if spot.ndim else [moves]
    return moves, [(spot + step, spot - step) for step in steps]


@BriefProgram
def _gamma(deltas: list[list[Array]], moves: Float[Array, "*assets"]) -> Float[Array, "*assets"]:
    changes = jnp.stack([jnp.atleast_1d((up - down).mean(0)) for up, down in deltas])
    return jnp.diagonal(changes).reshape(moves.shape) / (2 * moves)
