"""Two Gaussian factors (G2++) fitted to a whole matrix of at-the-money swaptions, by least squares.

Both volatilities are one function of time, constant up to each expiry, times a share each. So an expiry's quotes set
the size of its piece, and the way in which quotes fall with the swap's length sets the shares and the correlation.
"""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.errors import InputError
from jxva.market.curves import Curves
from jxva.models.settings import Rates
from jxva.models.short_rate import Axis, ShortRate, durations
from jxva.models.swaption_fit import SwaptionFit
from jxva.numerics.extremes import clip
from jxva.numerics.kinks import normal_cdf
from jxva.numerics.minimum import Bounds, minimise

_UNIT = 0.01  # of volatility, so that the unknowns are of order one
_YEARS = np.array([10.0, 1.0])  # of the long and the short zero rate, in whose terms the model is searched for
_LEAST_GAP = 0.02  # between the mean reversions
# The unknowns are the long rate's variance on each piece, two that set the shape, the slower reversion, and the gap.
_BOUNDS = np.array([[1e-6, 400.0], [-3.0, 5.0], [1e-4, 25.0], [0.0, 0.5], [_LEAST_GAP, 1.5]])
_ANGLES = 1e-3, np.pi / 2 - 1e-3
# Of the shape.
_STARTS = np.array([[0.9, 0.1], [1.3, 0.5], [0.6, 0.5], [1.3, 0.05], [0.3, 1.5], [1.5, 2.0], [1.0, 1.0], [0.7, 0.02]])


class TwoFactorFit(SwaptionFit):
    """The flows of each swap are merged by the day on which they stop moving, into a dense table."""

    slots: Int[np.ndarray, " flows"]  # each flow's place in it
    waits: Float[np.ndarray, "swaptions slots"]  # from expiry to those days
    fit_correlation: bool = eqx.field(static=True)
    starts: int = eqx.field(static=True)
    width: ClassVar[int] = 2

    @staticmethod
    def of(curves: Curves, currency: str, settings: Rates) -> TwoFactorFit:
        matrix, fit_correlation = SwaptionFit.of(curves, currency, settings), settings.correlation is None
        swap, (slow, fast) = matrix.swaps.swap, (each.mean_reversion for each in settings.factors)
        unknowns = (len(matrix.edges) + fit_correlation + 2 * matrix.fit_reversion) * (settings.volatility is None)
        if len(matrix.places) < unknowns:
            cause = f"{unknowns} parameters to fit, and only {len(matrix.places)} swaption quotes"
            raise InputError(f"its two factors have {cause}; quote several swaps for an expiry, or give the volatility")
        if settings.volatility is None and fast - slow < _LEAST_GAP * 0.999:
            raise InputError(f"mean_reversion: the two must be at least {_LEAST_GAP} apart, to be told apart in a fit")
        days, place = np.unique(swap + 1j * (matrix.swaps.flows.reset - matrix.expiries[swap]), return_inverse=True)
        column = np.arange(len(days)) - np.searchsorted(days.real, days.real)
        waits = np.zeros((len(matrix.places), column.max() + 1))
        waits[days.real.astype(int), column] = days.imag
        own: dict[str, Any] = {"slots": column[place], "waits": waits, "fit_correlation": fit_correlation}
        return TwoFactorFit(**vars(matrix) | own, starts=settings.starts or 2)

    @staticmethod
    def at_limits(reversions: Float[np.ndarray, " 2"]) -> Bool[np.ndarray, " 2"]:
        return np.abs(np.diff(reversions, prepend=0)[:, None] - _BOUNDS[-2:]).min(1) < 1e-8

    def normal_volatilities(self, flows: Float[Array, " flows"], rate: ShortRate) -> Float[Array, " swaptions"]:
        return self._in_model(jnp.zeros(self.waits.shape).at[self.swaps.swap, self.slots].add(flows), rate)

    def fit(
        self,
        quotes: Float[Array, " quotes"],
        log_discounts: Float[Array, " knots"],
        given: Float[Array, " 2"],
        correlation: ArrayLike,
        near: ShortRate | None,
    ) -> tuple[ShortRate, Float[Array, " swaptions"]]:
        quoted, pieces = quotes[self.places], len(self.edges) - 1
        flows = jnp.zeros(self.waits.shape).at[self.swaps.swap, self.slots].add(self.payer_flows(log_discounts))
        root_weights = jnp.sqrt(self.weights / self.weights.max()) / _UNIT
        free = np.flatnonzero([True] * (pieces + 1) + [self.fit_correlation] + [self.fit_reversion] * 2)

        def errors(unknown: Array, data: tuple[Array, Array, Array]) -> Array:
            return (self._in_model(data[0], self._rate(data[1].at[free].set(unknown))) - data[2]) * root_weights

        known = jnp.concatenate([jnp.full(pieces + 2, correlation), given[:1], jnp.diff(given)])
        if near is None:
            starts = jnp.tile(known.at[:pieces].set(jnp.square(quoted.mean() / _UNIT)), (self.starts, 1))
            starts = starts.at[:, pieces:-2].set(_STARTS[: self.starts])
        else:
            starts = self._unknowns(near)[None]
        ends = np.vstack([*[_BOUNDS[0]] * pieces, _BOUNDS[1] if self.fit_correlation else _ANGLES, *_BOUNDS[2:]])
        bounds = Bounds(*ends[free].T)
        found = minimise(errors, (flows, known, quoted), clip(starts[:, free], *bounds), bounds)
        fitted = self._rate(known.at[free].set(jnp.where(found.converged, found.x, jnp.nan)))
        return fitted, self._in_model(flows, fitted)

    def _rate(self, unknowns: Float[Array, " pieces+4"]) -> ShortRate:
        """The shape is the short zero rate's slope on the long one, and the variance that this leaves, over the long's.

        Quotes tell these nearly apart from the mean reversions, even where the factors grow large and come to cancel.
        With a given correlation, the shape is that and the angle whose tangent is the ratio of the two volatilities.
        """
        first, second, slow, gap = unknowns[-4:]
        reversion = jnp.stack([slow, slow + gap])
        (a, b), (c, d) = durations(reversion, _YEARS) / _YEARS[:, None]
        if self.fit_correlation:
            root = jnp.array([[d, -b], [-c, a]]) @ jnp.array([[1.0, 0.0], [first, jnp.sqrt(second)]]) / (a * d - b * c)
            sizes = jnp.sqrt(jnp.square(root).sum(1))
            correlation = root[0] @ root[1] / (sizes[0] * sizes[1])
        else:
            sizes, correlation = jnp.stack([jnp.cos(first), jnp.sin(first)]), second
            sizes /= jnp.sqrt(
                jnp.square(a * sizes[0] + correlation * b * sizes[1]) + (1 - second**2) * (b * sizes[1]) ** 2
            )
        return ShortRate(reversion, _UNIT * jnp.outer(sizes, jnp.sqrt(unknowns[:-4])), correlation, self.edges)

    def _unknowns(self, rate: ShortRate) -> Float[Array, " pieces+4"]:
        """The inverse of `_rate`, from a model that may have further edges."""
        sizes = rate.volatility[:, jnp.searchsorted(rate.edges, self.edges[:-1] + 1e-9) - 1] / _UNIT
        loadings = (durations(rate.reversion, _YEARS) / _YEARS[:, None]) * sizes.T[:, None]
        covariance = loadings @ (np.eye(2) + rate.correlation * (1 - np.eye(2))) @ loadings.mT
        (_, slope), (_, short) = covariance[0] / covariance[0, 0, 0]
        shape = (slope, short - slope**2) if self.fit_correlation else (jnp.arctan2(*sizes[::-1, 0]), rate.correlation)
        return jnp.concatenate([covariance[:, 0, 0], jnp.array(shape), rate.reversion[:1], jnp.diff(rate.reversion)])

    def _in_model(self, flows: Float[Array, "swaptions slots"], rate: ShortRate) -> Float[Array, " swaptions"]:
        ends = jnp.append(self.edges[1:-1], self.expiries.max())
        covariance = rate.covariance(ends)[jnp.searchsorted(ends, self.expiries)]
        reversion = jnp.broadcast_to(rate.reversion, (len(flows), 2))
        return self._normal(_payer_prices(flows, jnp.asarray(self.waits), reversion, covariance))


def _payer_price(flows: Array, waits: Array, reversion: Array, covariance: Float[Array, "2 2"]) -> Float[Array, ""]:
    """By Jamshidian's formula, on the one combination of the factors that moves the swap."""
    loadings = durations(reversion, waits)
    axis = Axis.of(0.0, covariance, flows @ loadings)
    spreads = axis.projected(loadings) * axis.stdev

    def newton(boundary: Array, _: None = None) -> tuple[Array, None]:
        terms = flows * jnp.exp(-spreads * (boundary + spreads / 2))
        return boundary + terms.sum() / (terms @ spreads), None

    # The price is stationary in the boundary, so one differentiated step at the end serves two derivatives.
    boundary = newton(lax.stop_gradient(lax.scan(newton, jnp.zeros(()), length=3)[0]))[0]
    return flows @ normal_cdf(-boundary - spreads)


@jax.custom_jvp
def _payer_prices(flows: Array, waits: Array, reversion: Array, covariance: Array) -> Float[Array, " swaptions"]:
    return jax.vmap(_payer_price)(flows, waits, reversion, covariance)


@partial(_payer_prices.defjvp, symbolic_zeros=True)
def _(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Each price reads a few numbers of the model, so one reverse pass serves all columns of a Jacobian."""
    moving = tuple(n for n, each in enumerate(tangents) if not isinstance(each, jax.custom_derivatives.SymbolicZero))
    prices, slopes = jax.vmap(jax.value_and_grad(_payer_price, moving))(*primals)
    parts = ((slope * tangents[n]).reshape(len(prices), -1).sum(1) for n, slope in zip(moving, slopes, strict=True))
    return prices, sum(parts, jnp.zeros_like(prices))
