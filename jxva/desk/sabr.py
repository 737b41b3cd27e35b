"""SABR, fitted to each expiry and term of a book's swaption smiles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.errors import Faults, warn
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.rate_smiles import SwaptionSmiles
from jxva.market.sheet import QuoteSheet
from jxva.numerics.minimum import Bounds
from jxva.numerics.programs import Program
from jxva.numerics.trees import AnyArray, row
from jxva.smiles.model import STARTS, checked_bounds, search
from jxva.smiles.sabr import SABR
from jxva.smiles.surface import Surface

FITTED = "alpha", "rho", "nu"


class Slice(NamedTuple):
    """Past its count of quotes, it repeats the first."""

    expiry: Float[AnyArray, "*slices"]
    forward: Float[AnyArray, "*slices"]
    strikes: Float[AnyArray, "*slices nodes"]  # less the forward,
    is_offset: Bool[AnyArray, "*slices nodes"]  # where this holds
    volatilities: Float[AnyArray, "*slices nodes"]
    weights: Float[AnyArray, "*slices nodes"]


class SabrFit(NamedTuple):
    number: int  # of its slice
    places: Int[np.ndarray, " nodes"]
    offsets: Float[np.ndarray, " nodes"]  # of the strikes from the forward
    volatilities: Float[np.ndarray, " nodes"]  # the model's
    values: Float[np.ndarray, " 3"]  # of the `FITTED` parameters, and their derivatives
    by_volatilities: Float[np.ndarray, "3 nodes"]
    by_forward: Float[np.ndarray, " 3"]


@Program
def forward_rates(plan: SwaptionSmiles, knots: Float[Array, " knots"]) -> Float[Array, " slices"]:
    return jnp.divide(*plan.swaps.legs(knots))


def sabr_fits(
    sheet: QuoteSheet, plan: SwaptionSmiles, values: np.ndarray, knots: Array, fixed: Mapping[str, float]
) -> Iterator[SabrFit]:
    """Of the slices that have a quote for each parameter. One that does not settle warns, and is left out."""
    nodes, used = plan.nodes, np.flatnonzero(plan.nodes.count >= len(FITTED))
    if not len(used):
        return
    is_quote = np.arange(nodes.places.shape[1]) < nodes.count[:, None]
    places, strikes, is_level = (
        np.where(is_quote, each, each[:, :1]) for each in (nodes.places, nodes.strikes, nodes.forms["level"])
    )
    forwards, expiries = np.asarray(forward_rates(plan, knots)), sheet.days(places[:, 0].tolist()) / DAYS_A_YEAR
    offsets, faults = strikes - is_level * forwards[:, None], Faults()
    with faults.collecting(f"SABR of {sheet.quotes[places[0, 0]].key.name}"):
        lowest = Surface(1.0, forwards[used].min(), (offsets + forwards[:, None])[used].min(), 0.01)
        bounds = checked_bounds(SABR, lowest, fixed, {}, STARTS)
    faults.raise_any()
    slices = Slice(expiries, forwards, strikes, ~is_level, values[places], 1.0 * is_quote)
    for number, *figures in zip(
        used.tolist(), *jax.device_get(_fit.brief_if(True)(row(slices, used), bounds)), strict=True
    ):
        count, (volatilities, found, by_volatilities, by_forward) = nodes.count[number], figures
        if all(np.isfinite(each).all() for each in figures):
            quoted = (each[:count] for each in (places[number], offsets[number], volatilities))
            yield SabrFit(number, *quoted, found, by_volatilities[:, :count], by_forward)  # type: ignore[call-arg]
        else:
            warn(sheet.fault(places[number, 0], "is of a smile whose SABR fit does not settle, so it has none"))


@Program
def _fit(slices: Slice, bounds: Bounds) -> tuple[Array, Array, Array, Array]:
    def fit(own: Slice) -> tuple[Array, Array, Array, Array]:
        def parameters(volatilities: Array, forward: Array) -> tuple[Array, tuple[Array, Array]]:
            surface = Surface(own.expiry, forward, own.strikes + own.is_offset * forward, volatilities, own.weights)
            found = search(None, SABR, surface, bounds, STARTS)
            free = jnp.where(found.converged, found.x[: len(FITTED)], jnp.nan)
            return free, (volatilities + found.errors, free)

        slopes, figures = jax.jacrev(parameters, (0, 1), has_aux=True)(own.volatilities, own.forward)
        return *figures, *slopes

    return jax.lax.map(fit, slices)
