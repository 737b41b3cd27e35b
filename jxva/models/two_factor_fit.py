"""Two Gaussian factors (G2++) fitted to a whole matrix of at-the-money swaptions, by least squares.

Both volatilities are one function of time, constant up to each expiry, times a share each. So an expiry's quotes set
the size of its piece, and the way in which quotes fall with the swap's length sets the shares and the correlation.
"""

from __future__ import annotations

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import InputError
from jxva.market.curves import Curves
from jxva.models.settings import Rates
from jxva.models.short_rate import ShortRate
from jxva.models.swaption_fit import REVERSION_RANGE, SwaptionFit
from jxva.numerics.minimum import Bounds, minimise

MOST_CORRELATION = 0.999
_UNIT = 0.01  # of volatility, so that the unknowns are of order one
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-6, 400.0  # in squared units
_LEAST_ANGLE = 1e-3  # whose tangent is the second volatility over the first
_STARTS = np.array([[0.8, -0.7], [0.7, 0.3], [1.1, -0.95]])  # of the angle and the correlation


class TwoFactorFit(SwaptionFit):
    """The unknowns are each piece's sum of squared volatilities, the angle, the correlation and the mean reversions."""

    fit_correlation: bool = eqx.field(static=True)
    width: ClassVar[int] = 2

    @staticmethod
    def of(curves: Curves, currency: str, settings: Rates) -> TwoFactorFit:
        matrix = SwaptionFit.of(curves, currency, settings)
        fit = TwoFactorFit(**vars(matrix), fit_correlation=settings.correlation is None)
        if len(fit.places) < (unknowns := len(fit.edges) + fit.fit_correlation + 2 * fit.fit_reversion):
            cause = f"{unknowns} parameters to fit, and only {len(fit.places)} swaption quotes"
            raise InputError(f"its two factors have {cause}; quote several swaps for an expiry, or give the volatility")
        return fit

    def fit(
        self, quotes: Float[Array, " quotes"], log_discounts: Array, given: Float[Array, " 2"], correlation: ArrayLike
    ) -> tuple[ShortRate, Float[Array, " swaptions"]]:
        quoted, pieces, flows = quotes[self.places], len(self.edges) - 1, self.payer_flows(log_discounts)
        root_weights = jnp.sqrt(self.weights / self.weights.max()) / _UNIT
        free = np.array([True] * (pieces + 1) + [self.fit_correlation] + [self.fit_reversion] * 2)

        def rate(unknown: Array, known: Array) -> ShortRate:
            *_, angle, correlation, slow, fast = every = known.at[np.flatnonzero(free)].set(unknown)
            volatility = _UNIT * jnp.outer(jnp.stack([jnp.cos(angle), jnp.sin(angle)]), jnp.sqrt(every[:pieces]))
            return ShortRate(jnp.stack([slow, fast]), volatility, correlation, self.edges)

        def errors(unknown: Array, data: tuple[Array, Array, Array]) -> Array:
            return (self.normal_volatilities(data[0], rate(unknown, data[1])) - data[2]) * root_weights

        known, size = jnp.append(jnp.full(pieces + 2, correlation), given), 2 * jnp.square(quoted.mean() / _UNIT)
        starts = jnp.stack([jnp.concatenate([jnp.full(pieces, size), each, given]) for each in _STARTS])
        low = [_LEAST_VARIANCE] * pieces + [_LEAST_ANGLE, -MOST_CORRELATION] + [REVERSION_RANGE[0]] * 2
        high = [_MOST_VARIANCE] * pieces + [np.pi / 2 - _LEAST_ANGLE, MOST_CORRELATION] + [REVERSION_RANGE[1]] * 2
        found = minimise(errors, (flows, known, quoted), starts[:, free], Bounds(*jnp.array([low, high])[:, free]))
        fitted = rate(jnp.where(found.converged, found.x, jnp.nan), known)
        return fitted, self.normal_volatilities(flows, fitted)
