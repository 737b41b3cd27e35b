"""The current exposure method, which SA-CCR replaced. Every function broadcasts."""

import re

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.numerics.extremes import maximum
from jxva.numerics.safe import safe_divide
from jxva.regulation.basel import BASEL, INVESTMENT_GRADES

_CEM = BASEL["cem"]
CLASSES = tuple(_CEM["factors"])
_BY_ASSET_CLASS = {"IR": "rates", "FX": "fx", "CR": "other_credit", "EQ": "equity", "CO": "commodity"}
_METALS = {"fx": "gold|xau", "precious_metal": "silver|platinum|palladium|xag|xpt|xpd"}

In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]


def class_of(asset_class: str, subclass: str, entity: str) -> int:
    """The place among the `CLASSES` of one of SA-CCR's entities. Gold and other precious metals go by their names."""
    if subclass in (*INVESTMENT_GRADES, "IG"):
        return CLASSES.index("qualifying_credit")
    metals = (kind for kind, names in _METALS.items() if re.search(rf"(?<![a-z])({names})(?![a-z])", entity.lower()))
    return CLASSES.index((subclass == "metals" and next(metals, "")) or _BY_ASSET_CLASS[asset_class])


def addon_factor(kind: str | Int[ArrayLike, "*#batch"], maturity: In) -> Out:
    """The add-on per unit of notional, by remaining years. `kind` is one of `CLASSES`, or places among them."""
    band = sum(jnp.greater(maturity, edge).astype(int) for edge in _CEM["maturity_edges"])
    factors = jnp.asarray(np.array(list(_CEM["factors"].values())))
    return factors[CLASSES.index(kind) if isinstance(kind, str) else kind, band]


def gross_weight(ccp: bool) -> float:
    """The share of the gross add-on that netting never removes: bilaterally, or at a clearing house."""
    return _CEM["ccp_gross_weight" if ccp else "gross_weight"]


def netting_factor(value: In, gross_positive_value: In, weight: In = _CEM["gross_weight"]) -> Out:
    """weight + (1 − weight) NGR, from the netting set's value and the sum of its trades' positive values.

    The `gross_weight` is by default the bilateral 0.4. With no positive value the net-to-gross ratio is 0/0, and is
    taken as 1, the cautious choice.
    """
    ratio = jnp.where(jnp.greater(gross_positive_value, 0), safe_divide(maximum(value, 0), gross_positive_value), 1)
    return ratio + weight * (1 - ratio)


def ead(value: In, gross_positive_value: In, gross_addon: In, collateral: In = 0.0) -> Out:
    """Exposure at default. `gross_addon` sums notional × `addon_factor`, and collateral held is positive."""
    exposure = maximum(value, 0) + netting_factor(value, gross_positive_value) * gross_addon
    return maximum(exposure - collateral, 0)
