"""CVA capital by formula: the standardised charge of 2011, and BA-CVA in its reduced and full versions.

A counterparty's charge, were it alone, is its `weights.cva_weight` times the `discounted_exposure` of its netting sets.
"""

from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.safe import decay_integral, safe_sqrt
from jxva.regulation.basel import BASEL

LEAST_MATURITY = 1.0  # years: the floor under M

In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]

CORRELATION: float = BASEL["cva"]["correlation"]  # ρ, of each counterparty's spread with the common factor


def discounted_exposure(ead: In, maturity: In) -> Out:
    """M × EAD × DF(M), of a netting set. The caller floors M."""
    return decay_integral(BASEL["cva"]["discount_rate"], maturity) * ead


def diversified(total: In, squares: In) -> Out:
    """The book's capital, from the sum of its counterparties' own charges and the sum of their squares."""
    common = CORRELATION**2
    return safe_sqrt(common * total * total + (1 - common) * squares)


def hedged(total: Array, squares: Array, systematic: Array, specific: Array, *, unhedged_share: In) -> Out:
    """β K_reduced + (1 − β) K_hedged, from the sums that `diversified` takes and two more. The 2011 charge has β = 0.

    `systematic` is ρ Σ SNH + IH, and `specific` is Σ HMA + (1 − ρ²) Σ SNH (SNH − 2 S), with S a counterparty's own
    charge. A hedge counts as its `weights.hedge_weight` times the `discounted_exposure` of its notional.
    """
    variance = (CORRELATION * total - systematic) ** 2 + (1 - CORRELATION**2) * squares + specific
    return diversified(total, squares) * unhedged_share + safe_sqrt(variance) * (1 - unhedged_share)
