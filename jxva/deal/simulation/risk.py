"""Greeks and sensitivities from paths."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jxva.deal.solution import by_key, first_order_greeks
from jxva.deal.terms import Deal
from jxva.numerics.extremes import maximum
from jxva.numerics.programs import BriefProgram

Named = dict[str, Float[Array, "..."]]
_GAMMA_STEP = 0.08  # in deviations at maturity
_MOST_GAMMAS = 8


def risk(deal: Deal, gradients: Callable[[Deal], Deal]) -> tuple[Named, Named, Named]:
    """Greeks, sensitivities and their standard errors, from `gradients`, which gives one for each block of paths.

    A path's second derivative is zero, so gamma is the difference of two deltas on the same paths. It has the shape of
    the spot, and is left out for a long list of spots.
    """
    sensitivities, errors = _mean_and_error(by_key(gradients(deal)))
    greeks = first_order_greeks(sensitivities)
    if jnp.size(deal.asset.spot) <= _MOST_GAMMAS:
        moves, spots = _moves(deal)
        deltas = [[gradients(deal.replace({"asset.spot": spot})).asset.spot for spot in pair] for pair in spots]
        greeks["gamma"] = _gamma(deltas, moves)
    return greeks, sensitivities, errors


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
