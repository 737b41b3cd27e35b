"""CVA capital by formula: the standardised charge of 2011, and BA-CVA. Leading axes are a batch.

Both take each counterparty's `discounted_exposure`, summed over its netting sets, and a weight from `weights`.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.safe import decay_integral, safe_sqrt
from jxva.regulation.basel import BASEL

_CVA = BASEL["cva"]

Names = Float[ArrayLike, "*#batch counterparties"]
In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]


def discounted_exposure(ead: In, maturity: In) -> Out:
    """M × EAD × DF(M), of a netting set, or of a hedge with its notional as `ead`. The caller floors M."""
    return decay_integral(_CVA["discount_rate"], maturity) * ead


def standardised_cva(weights: Names, exposures: Names, index_hedges: In = 0.0) -> Out:
    """The 2011 charge. `exposures` are net of single-name hedges, and `index_hedges` is weighted and summed."""
    return _CVA["standardised"]["quantile"] * _one_factor(jnp.multiply(weights, exposures), index_hedges)


def ba_cva(weights: Names, exposures: Names) -> Out:
    """The reduced version of BA-CVA, which ignores hedges."""
    return _CVA["basic"]["scalar"] * _one_factor(_stand_alone(weights, exposures))


def full_ba_cva(weights: Names, exposures: Names, hedges: Names, mismatch: In = 0.0, index_hedges: In = 0.0) -> Out:
    """The full version. With H a hedge's weight times its `discounted_exposure`, and r its correlation to the name:

    `hedges` is Σ r H for each counterparty, `mismatch` is Σ (1 − r²) H², and `index_hedges` is Σ H over indices.
    """
    alone, share = _stand_alone(weights, exposures), _CVA["basic"]["unhedged_weight"]
    hedged = _one_factor(alone - hedges, index_hedges, mismatch)
    return _CVA["basic"]["scalar"] * (share * _one_factor(alone) + (1 - share) * hedged)


def _stand_alone(weights: Names, exposures: Names) -> Float[Array, "*batch counterparties"]:
    return jnp.multiply(weights, exposures) / BASEL["saccr"]["alpha"]


def _one_factor(amounts: Float[Array, "*batch counterparties"], index_hedges: In = 0.0, mismatch: In = 0.0) -> Out:
    rho = _CVA["correlation"]
    systematic = rho * amounts.sum(axis=-1) - index_hedges
    return safe_sqrt(systematic**2 + (1 - rho**2) * jnp.sum(amounts**2, axis=-1) + mismatch)
