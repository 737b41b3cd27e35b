"""Derivatives in the net stable funding ratio."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum
from jxva.regulation.basel import BASEL

_NSFR = BASEL["nsfr"]

Sets = Float[ArrayLike, "*#batch netting_sets"]
Totals = Float[ArrayLike, "*#batch"]


def required_stable_funding(
    values: Sets, collateral: Sets = 0.0, initial_margin: Sets = 0.0, gross_factor: float = _NSFR["gross_liabilities"]
) -> Float[Array, "*batch"]:
    """The bank's RSF, from each netting set's value, variation margin (positive if held) and initial margin posted."""
    parts = stable_funding_terms(values, collateral, initial_margin, gross_factor)
    return combine_terms(*(part.sum(axis=-1) for part in jnp.broadcast_arrays(*parts)))


def stable_funding_terms(
    values: Totals,
    collateral: Totals = 0.0,
    initial_margin: Totals = 0.0,
    gross_factor: float = _NSFR["gross_liabilities"],
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """A netting set's net asset and its add-on, each to be summed over netting sets for `combine_terms`."""
    positive, negative = maximum(values, 0), maximum(jnp.negative(values), 0)
    assets = maximum(positive - maximum(collateral, 0), 0)
    liabilities = maximum(negative - maximum(jnp.negative(collateral), 0), 0)
    return assets - liabilities, gross_factor * negative + _NSFR["initial_margin"] * initial_margin


def combine_terms(net_assets: Totals, addons: Totals) -> Float[Array, "*batch"]:
    """The RSF. A net liability provides no stable funding."""
    return _NSFR["net_assets"] * maximum(net_assets, 0) + addons
