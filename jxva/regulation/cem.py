"""The current exposure method, which SA-CCR replaced. Every function broadcasts."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.regulation.basel import BASEL

_CEM = BASEL["cem"]
CLASSES = tuple(_CEM["factors"])

In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]


def addon_factor(kind: str | Int[ArrayLike, "*#batch"], maturity: In) -> Out:
    """The add-on per unit of notional, by remaining years. `kind` is one of `CLASSES`, or places among them."""
    band = sum(jnp.greater(maturity, edge).astype(int) for edge in _CEM["maturity_edges"])
    factors = jnp.asarray(np.array(list(_CEM["factors"].values())))
    return factors[CLASSES.index(kind) if isinstance(kind, str) else kind, band]


def netting_factor(value: In, gross_positive_value: In) -> Out:
    """0.4 + 0.6 NGR, from the netting set's value and the sum of its trades' positive values.

    With no positive value the net-to-gross ratio is 0/0, and is taken as 1, the cautious choice.
    """
    ratio = jnp.where(jnp.greater(gross_positive_value, 0), safe_divide(maximum(value, 0), gross_positive_value), 1)
    return _CEM["gross_weight"] + (1 - _CEM["gross_weight"]) * ratio


def ead(value: In, gross_positive_value: In, gross_addon: In, collateral: In = 0.0) -> Out:
    """Exposure at default. `gross_addon` sums notional × `addon_factor`, and collateral held is positive."""
    exposure = maximum(value, 0) + netting_factor(value, gross_positive_value) * gross_addon
    return maximum(exposure - collateral, 0)
