"""SIMM's margins at many points at once, such as paths and dates.

Amounts are in USD and in CRIF's units. Tenors and expiries follow `TENORS`. First some `Forms` turn each currency's,
pair's or name's sensitivities into a few sums, and then the margins take those. Names and buckets are plain Python,
fixed when a function is traced. The points are the last axis, along which XLA vectorises.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import InputError
from jxva.numerics.extremes import minimum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.regulation.aggregation import clipped_sum, magnitude, off_diagonal
from jxva.regulation.simm import formulas
from jxva.regulation.simm.crif import CREDIT_TENORS, RISK_CLASSES, bucket_codes
from jxva.regulation.simm.formulas import CURVATURE_SCALE, VOLATILITY_PER_WEIGHT, concentration
from jxva.regulation.simm.parameters import Bucketed, Prices, SimmParameters

Margin = Float[Array, " points"]
BySide = Float[Array, "#2 points"]  # posted, then called
ByName = Float[Array, "names points"]


class Forms(NamedTuple):
    """Sums of one name's sensitivities x: each `linear` · x, then each xᵀ `squares` x, then each `sizes` · |x|."""

    linear: Float[np.ndarray, "sums factors"]
    squares: Sequence[Float[np.ndarray, "factors factors"]] = ()  # symmetric
    sizes: Sequence[Float[np.ndarray, " factors"]] = ()

    def __call__(self, x: Float[Array, "factors points"]) -> Float[Array, "sums points"]:
        return _sums(self, x)


def curve_forms(parameters: SimmParameters, currency: str, curves: int) -> Forms:
    """Of deltas by sub-curve and tenor: their sum, their weighted sum, and the variance of the weighted ones."""
    rates, weights = parameters.rates, np.tile(np.array(parameters.rates.weights(currency), float), curves)
    among_curves = np.where(np.eye(curves), 1.0, rates.sub_curve_correlation)
    correlation = np.kron(among_curves, np.array(rates.tenor_correlation))
    return Forms(np.stack([np.ones_like(weights), weights]), [weights[:, None] * correlation * weights])


def vega_forms(parameters: SimmParameters) -> Forms:
    """Of a currency's σ ∂V/∂σ: the sums of vegas and of curvatures, the variance of each, and the curvatures' size."""
    tenors, scale = np.array(parameters.rates.tenor_correlation), CURVATURE_SCALE
    return Forms(ASSET_VEGA_FORMS.linear, [tenors, scale[:, None] * tenors**2 * scale], [scale])


ASSET_VEGA_FORMS = Forms(np.stack([np.ones_like(CURVATURE_SCALE), CURVATURE_SCALE]))  # per point: vega and curvature
CREDIT_FORMS = Forms(np.ones((1, len(CREDIT_TENORS))), [np.eye(len(CREDIT_TENORS))])  # the sum, and that of the squares


def rates_delta(
    parameters: SimmParameters, currencies: Sequence[str], sums: Sequence[ByName], inflation: ByName | None = None
) -> Margin:
    """From the sums of `curve_forms`, and each currency's `inflation` delta."""
    (net, weighted, variance), rates = sums, parameters.rates
    if inflation is not None:
        own = rates.inflation_risk_weight * inflation
        variance += own * (own + 2 * rates.inflation_correlation * weighted)
        net, weighted = net + inflation, weighted + own
    return _across_currencies(parameters, currencies, False, net, weighted, variance)


def rates_volatility(
    parameters: SimmParameters, currencies: Sequence[str], sums: Sequence[ByName]
) -> tuple[Margin, BySide]:
    """The vega and curvature margins, from the sums of `vega_forms`."""
    (net, curvature, variance, curvature_variance, size), rates = sums, parameters.rates
    vega = rates.vega_risk_weight * _across_currencies(parameters, currencies, True, net, net, variance)
    across = np.full((len(currencies),) * 2, rates.inter_currency_correlation**2)
    aggregate = _across_buckets(safe_sqrt(curvature_variance), curvature, across)
    return vega, _curvature_margin(curvature, size, aggregate) / rates.historical_volatility_ratio**2


def fx_delta(parameters: SimmParameters, currencies: Sequence[str], delta: ByName, calculation_currency: str) -> Margin:
    """`delta` is per 1% rise of each currency; that of the calculation currency is dropped."""
    fx, table = parameters.fx, parameters.fx.delta_correlation[parameters.fx.group(calculation_currency)]
    return _weighted_margin(
        delta,
        [fx.weight(calculation_currency, each) * (each != calculation_currency) for each in currencies],
        [parameters.threshold_unit_usd * fx.threshold(each) for each in currencies],
        _one_bucket(len(currencies), [[table[fx.group(a)][fx.group(b)] for a in currencies] for b in currencies]),
    )


def fx_volatility(parameters: SimmParameters, pairs: Sequence[str], sums: Sequence[ByName]) -> tuple[Margin, BySide]:
    """The vega and curvature margins of distinct pairs, from the sums of `ASSET_VEGA_FORMS`."""
    fx, buckets = parameters.fx, _one_bucket(len(pairs), parameters.fx.vega_correlation)
    vega, curvature = _at_volatility(sums, [fx.weight(pair[:3], pair[3:]) for pair in pairs])
    thresholds = [parameters.threshold_unit_usd * fx.threshold(pair[:3], pair[3:]) for pair in pairs]
    vega_margin = _weighted_margin(fx.historical_volatility_ratio * vega, [fx.vega_risk_weight], thresholds, buckets)
    return vega_margin, _curvature(curvature, buckets)


def price_delta(parameters: SimmParameters, risk_class: str, buckets: Sequence[str], delta: ByName) -> Margin:
    """Of `Equity` or `Commodity`. `buckets` gives each name's. `delta` is per 1% of the price."""
    prices, layout = _prices(parameters, risk_class, buckets)
    thresholds = [parameters.threshold_unit_usd * prices.delta_threshold[each] for each in buckets]
    return _weighted_margin(delta, [prices.delta_risk_weight[each] for each in buckets], thresholds, layout)


def price_volatility(
    parameters: SimmParameters, risk_class: str, buckets: Sequence[str], sums: Sequence[ByName]
) -> tuple[Margin, BySide]:
    """Their vega and curvature margins, from the sums of `ASSET_VEGA_FORMS`."""
    prices, layout = _prices(parameters, risk_class, buckets)
    vega, curvature = _at_volatility(sums, [prices.delta_risk_weight[each] for each in buckets])
    weights = [prices.vega_risk_weight[each] for each in buckets]
    thresholds = [parameters.threshold_unit_usd * prices.vega_threshold[each] for each in buckets]
    curved = _column([each not in prices.zero_curvature_buckets for each in buckets], vega)
    vega_margin = _weighted_margin(prices.historical_volatility_ratio * vega, weights, thresholds, layout)
    return vega_margin, _curvature(curvature * curved, layout)


def credit_delta(parameters: SimmParameters, buckets: Sequence[str], sums: Sequence[ByName]) -> Margin:
    """Of qualifying credit, from the sums of `CREDIT_FORMS` over all of each issuer's tenors and currencies."""
    (net, squares), credit, residual = sums, parameters.qualifying, np.array(buckets) == "Residual"
    same, different = (
        np.where(residual, credit.residual_correlation, x)
        for x in (credit.same_correlation, credit.different_correlation)
    )
    layout, same = _bucketed(credit, buckets, different), _column(same, net)
    factors = concentration(
        net / _column([parameters.threshold_unit_usd * credit.delta_threshold[x] for x in buckets], net)
    )
    weights = _column([credit.delta_risk_weight[each] for each in buckets], net) * factors
    own = weights * weights * (same * net * net + (1 - same) * squares)
    return layout.margin(own + _cross_terms(weights * net, factors, layout.within), weights * net)


def product_margin(parameters: SimmParameters, totals: dict[str, BySide]) -> BySide:
    """One product class's SIMM from the totals of any `RISK_CLASSES`. Product classes then add up with no offset."""
    own, correlation = {RISK_CLASSES.index(name): x for name, x in totals.items()}, parameters.risk_class_correlation
    return safe_sqrt(sum(correlation[a][b] * own[a] * own[b] for a in own for b in own))


def product_slopes(parameters: SimmParameters, totals: dict[str, BySide]) -> dict[str, BySide]:
    """The derivative of `product_margin` by each of the totals. Times the totals, they add up to it (Euler)."""
    whole, place = product_margin(parameters, totals), RISK_CLASSES.index
    correlation = parameters.risk_class_correlation
    return {a: safe_divide(sum(correlation[place(a)][place(b)] * totals[b] for b in totals), whole) for a in totals}


@jax.custom_jvp
def _sums(forms: Forms, x: Array) -> Array:
    squares = [_mixed(np.ones((1, len(x))), _mixed(each, x) * x) for each in forms.squares]
    return jnp.concatenate([_mixed(forms.linear, x), *squares, *(_mixed(w[None], jnp.abs(x)) for w in forms.sizes)])


@_sums.defjvp
def _(primals: tuple[Forms, Array], tangents: tuple[Forms, Array]) -> tuple[Array, Array]:
    """Written so that the gradient is one pass over the points."""
    forms, x = primals
    slopes = [*forms.linear[..., None], *(2 * _mixed(each, x) for each in forms.squares)]
    slopes += [each[:, None] * jnp.sign(x) for each in forms.sizes]
    return _sums(forms, x), jnp.stack([(each * tangents[1]).sum(0) for each in slopes]).astype(x.dtype)


class _Buckets(NamedTuple):
    members: Float[np.ndarray, "buckets names"]  # Residual is not among them
    residual: Float[np.ndarray, " names"]
    within: Float[np.ndarray, "names names"]  # zero on the diagonal and between buckets
    across: Float[np.ndarray, "buckets buckets"]

    def combined(self, variances: ByName, amounts: ByName, across: np.ndarray) -> Margin:
        """Of all buckets but Residual, from each name's part in its bucket's variance."""
        return _across_buckets(safe_sqrt(_mixed(self.members, variances)), _mixed(self.members, amounts), across)

    def margin(self, variances: ByName, amounts: ByName) -> Margin:
        """Likewise, with that of Residual added."""
        margin = self.combined(variances, amounts, self.across)
        return margin + safe_sqrt(_mixed(self.residual, variances)) if self.residual.any() else margin


def _one_bucket(count: int, correlation: float | list[list[float]]) -> _Buckets:
    within = off_diagonal(np.broadcast_to(correlation, (count, count)))
    return _Buckets(np.ones((1, count)), np.zeros(count), within, np.ones((1, 1)))


def _prices(parameters: SimmParameters, risk_class: str, labels: Sequence[str]) -> tuple[Prices, _Buckets]:
    if unknown := [label for label in labels if label not in bucket_codes(risk_class)]:
        known = ", ".join(bucket_codes(risk_class))
        raise InputError(f"unknown SIMM {risk_class.lower()} bucket {unknown[0]!r}; expected one of {known}")
    prices = parameters.equity if risk_class == "Equity" else parameters.commodity
    return prices, _bucketed(prices, labels, np.array([prices.intra_bucket_correlation[each] for each in labels]))


def _bucketed(section: Bucketed, labels: Sequence[str], correlations: Float[np.ndarray, " names"]) -> _Buckets:
    """From each name's bucket, and its correlation with the others there."""
    own = np.array(labels)
    used, within = np.flatnonzero(np.isin(section.buckets, own)), off_diagonal((own == own[:, None]) * correlations)
    members, across = np.array(section.buckets)[used, None] == own, np.array(section.inter_bucket_correlation)
    return _Buckets(1.0 * members, 1.0 * (own == "Residual"), within, across[np.ix_(used, used)])


def _column(values: ArrayLike | Sequence[float], like: Array) -> np.ndarray:
    return np.array(values, like.dtype)[..., None]


def _mixed(matrix: Float[np.ndarray, "*rows names"], x: ByName) -> Float[Array, "*rows points"]:
    """As a product of matrices, since XLA is slow to reduce a short axis."""
    return jnp.matmul(matrix.astype(x.dtype), x, precision="highest")


def _at_volatility(sums: Sequence[ByName], weights: Sequence[float]) -> list[ByName]:
    """Times the volatility that SIMM takes from each asset's delta risk weight."""
    return [each * _column(VOLATILITY_PER_WEIGHT * np.array(weights), each) for each in sums]


def _across_currencies(
    parameters: SimmParameters, currencies: Sequence[str], vega: bool, net: ByName, weighted: ByName, variance: ByName
) -> Margin:
    """The sums are before concentration."""
    rates = parameters.rates
    thresholds = [parameters.threshold_unit_usd * rates.threshold(each, vega) for each in currencies]
    factors = concentration(net / _column(thresholds, net))
    margins, across = factors * safe_sqrt(variance), np.full((len(net),) * 2, rates.inter_currency_correlation)
    cross = _cross_terms(clipped_sum(factors * weighted, margins), factors, off_diagonal(across))
    return safe_sqrt((margins * margins + cross).sum(0))


def _across_buckets(margins: ByName, totals: ByName, correlation: np.ndarray) -> Margin:
    if len(margins) == 1:
        return margins[0]
    sums = clipped_sum(totals, margins)
    return safe_sqrt((margins * margins + sums * _mixed(off_diagonal(correlation), sums)).sum(0))


def _weighted_margin(net: ByName, weights: Sequence[float], thresholds: Sequence[float], buckets: _Buckets) -> Margin:
    factors = concentration(net / _column(thresholds, net))
    weighted = _column(weights, net) * factors * net
    return buckets.margin(weighted * weighted + _cross_terms(weighted, factors, buckets.within), weighted)


def _curvature(amounts: ByName, buckets: _Buckets) -> BySide:
    variances = amounts * (amounts + _mixed(buckets.within**2, amounts))
    groups = [(1 - buckets.residual, buckets.combined(variances, amounts, buckets.across**2))]
    groups += [(buckets.residual, safe_sqrt(_mixed(buckets.residual, variances)))] if buckets.residual.any() else []
    parts = ((_column(members, amounts) * amounts, aggregate) for members, aggregate in groups)
    return jnp.asarray(sum(_curvature_margin(own, magnitude(own), aggregate) for own, aggregate in parts))


def _curvature_margin(amounts: ByName, sizes: ByName, aggregate: Margin) -> BySide:
    """The one margin that depends on the side."""
    return formulas.curvature_margin(_column([-1, 1], amounts) * amounts.sum(0), sizes.sum(0), aggregate)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _cross_terms(amounts: ByName, factors: ByName, correlation: np.ndarray) -> ByName:
    """Each amount times its correlated others, each pair scaled by the ratio of its concentration factors."""
    return amounts * _others(amounts, factors, correlation).sum(0)


@_cross_terms.defjvp
def _(correlation: np.ndarray, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """By symmetry. It holds for the sum over each bucket, and needs no sum on the way back."""
    (amounts, factors), others = primals, _others(*primals, correlation)
    by_factors = (others * jnp.sign(factors[:, None] - factors)).sum(0) * amounts / factors
    return _cross_terms(amounts, factors, correlation), 2 * (others.sum(0) * tangents[0] + by_factors * tangents[1])


def _others(amounts: ByName, factors: ByName, correlation: np.ndarray) -> Float[Array, "others names points"]:
    inverses = 1 / factors
    ratios = minimum(factors[:, None] * inverses, inverses[:, None] * factors)
    return _column(correlation, amounts) * ratios * amounts[:, None]
