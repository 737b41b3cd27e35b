"""SIMM's rate, FX and equity margins on dense arrays with leading batch axes, such as paths and dates.

Amounts are in USD and in CRIF's units, for the call side; negate them for the post side. Tenor and expiry axes
follow `TENORS`. Currencies, pairs and buckets are plain Python, fixed when the function is traced.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import InputError
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.safe import safe_sqrt
from jxva.regulation.aggregation import across_buckets, clipped_sum, magnitude, off_diagonal
from jxva.regulation.simm import formulas
from jxva.regulation.simm.crif import bucket_codes
from jxva.regulation.simm.formulas import CURVATURE_SCALE, VOLATILITY_PER_WEIGHT, concentration
from jxva.regulation.simm.parameters import SimmParameters

Margin = Float[Array, "*batch"]


class Margins(NamedTuple):
    delta: Margin
    vega: Margin
    curvature: Margin

    @property
    def total(self) -> Margin:
        return self.delta + self.vega + self.curvature


class CurveSums(NamedTuple):
    """All that the delta margin needs of each currency's curve deltas, before concentration."""

    net: Float[Array, "*batch currencies"]
    weighted: Float[Array, "*batch currencies"]
    variance: Float[Array, "*batch currencies"]  # of the weighted deltas


class VegaSums(NamedTuple):
    """All that the vega and curvature margins need of each currency's vegas, before concentration."""

    net: Float[Array, "*batch currencies"]
    variance: Float[Array, "*batch currencies"]
    curvature: Float[Array, "*batch currencies"]
    curvature_size: Float[Array, "*batch currencies"]  # the sum of the absolute values
    curvature_variance: Float[Array, "*batch currencies"]


class AssetVegaSums(NamedTuple):
    """Likewise for each pair or equity."""

    net: Float[Array, "*batch assets"]
    curvature: Float[Array, "*batch assets"]


def curve_sums(
    parameters: SimmParameters,
    weights: Float[ArrayLike, " tenors *#batch"],
    delta: Float[Array, "sub_curves tenors *batch"],
) -> CurveSums:
    """Here and in the next two, the batch comes last. `weights` are the currencies' risk weights."""
    rates, curves = parameters.rates, [each * weights for each in delta]
    joint, tenors, share = sum(curves[1:], curves[0]), np.array(rates.tenor_correlation), rates.sub_curve_correlation
    variance = _form(joint, tenors)
    if len(curves) > 1:
        variance = share * variance + (1 - share) * sum(_form(each, tenors) for each in curves)
    return CurveSums(_total(delta.reshape(-1, *delta.shape[2:])), _total(joint), variance)


def vega_sums(parameters: SimmParameters, vega: Float[Array, " expiries *batch"]) -> VegaSums:
    tenors, bent = np.array(parameters.rates.tenor_correlation), (vega.T * CURVATURE_SCALE.astype(vega.dtype)).T
    return VegaSums(_total(vega), _form(vega, tenors), _total(bent), _total(magnitude(bent)), _form(bent, tenors**2))


def asset_vega_sums(vega: Float[Array, " expiries *batch"]) -> AssetVegaSums:
    return AssetVegaSums(_total(vega), jnp.tensordot(CURVATURE_SCALE.astype(vega.dtype), vega, 1, precision="highest"))


def rates_margins(
    parameters: SimmParameters,
    currencies: Sequence[str],
    delta: Float[ArrayLike, "*batch currencies sub_curves tenors"] | CurveSums,
    vega: Float[ArrayLike, "*batch currencies expiries"] | VegaSums | None = None,
    *,
    basis: Float[ArrayLike, "*#batch #currencies"] = 0.0,
    inflation: Float[ArrayLike, "*#batch #currencies"] = 0.0,
) -> Margins:
    """`delta`, cross-currency `basis` and `inflation` are per basis point, and `vega` is σ ∂V/∂σ."""
    _require_distinct(currencies)
    rates = parameters.rates
    across = off_diagonal(np.full((len(currencies),) * 2, rates.inter_currency_correlation))

    def factor(net: Array, vega: bool) -> Array:
        return concentration(
            net / np.array([rates.threshold(c, vega) for c in currencies]) / parameters.threshold_unit_usd
        )

    def across_currencies(variances: Array, totals: Array, factors: Array) -> Margin:
        margins = safe_sqrt(variances)
        return safe_sqrt(jnp.sum(margins**2 + _cross_terms(clipped_sum(totals, margins), factors, across), axis=-1))

    if isinstance(delta, CurveSums):
        sums = delta
    else:
        curves = jnp.moveaxis(jnp.asarray(delta), (-2, -1), (0, 1))
        weights = np.array([rates.weights(each) for each in currencies]).reshape(-1, curves.shape[1]).T
        sums = curve_sums(parameters, np.expand_dims(weights, tuple(range(1, curves.ndim - 2))), curves)
    factors = factor(sums.net + inflation, vega=False)
    amounts = (
        factors * sums.weighted,
        factors * rates.inflation_risk_weight * inflation,
        rates.xccy_basis_risk_weight * basis,
    )
    curves = factors**2 * sums.variance
    variances = formulas.currency_variance(
        curves, curves, *amounts, (1.0, rates.inflation_correlation, rates.xccy_basis_correlation)
    )
    delta_margin = across_currencies(variances, amounts[0] + amounts[1] + amounts[2], factors)
    if vega is None:
        return _delta_alone(delta_margin)

    vegas = vega if isinstance(vega, VegaSums) else vega_sums(parameters, jnp.moveaxis(jnp.asarray(vega), -1, 0))
    factors = factor(vegas.net, vega=True)
    scale = rates.vega_risk_weight * factors
    vega_margin = across_currencies(scale**2 * vegas.variance, scale * vegas.net, factors)
    aggregate = across_buckets(safe_sqrt(vegas.curvature_variance), vegas.curvature, across**2)
    curvature = formulas.curvature_margin(vegas.curvature.sum(-1), vegas.curvature_size.sum(-1), aggregate)
    return Margins(delta_margin, vega_margin, curvature / rates.historical_volatility_ratio**2)


def fx_margins(
    parameters: SimmParameters,
    currencies: Sequence[str],
    delta: Float[ArrayLike, "*batch currencies"],
    pairs: Sequence[str] = (),
    vega: Float[ArrayLike, "*batch pairs expiries"] | AssetVegaSums | None = None,
    *,
    calculation_currency: str = "USD",
) -> Margins:
    """`delta` is per 1% rise of a currency, that of the calculation currency being dropped; `vega` is per point."""
    _require_distinct(currencies)
    _require_distinct(["".join(sorted((pair[:3], pair[3:]))) for pair in pairs])
    fx, unit = parameters.fx, parameters.threshold_unit_usd
    table = fx.delta_correlation[fx.group(calculation_currency)]
    delta_margin = _weighted_margin(
        jnp.multiply(delta, np.array([currency != calculation_currency for currency in currencies], float)),
        np.array([fx.weight(calculation_currency, currency) for currency in currencies]),
        unit * np.array([fx.threshold(currency) for currency in currencies]),
        _one_bucket(len(currencies), [[table[fx.group(a)][fx.group(b)] for a in currencies] for b in currencies]),
    )
    if vega is None:
        return _delta_alone(delta_margin)
    scaled = _at_volatility(vega, np.array([fx.weight(pair[:3], pair[3:]) for pair in pairs]))
    buckets = _one_bucket(len(pairs), fx.vega_correlation)
    thresholds = unit * np.array([fx.threshold(pair[:3], pair[3:]) for pair in pairs])
    net = fx.historical_volatility_ratio * scaled.net
    vega_margin = _weighted_margin(net, fx.vega_risk_weight, thresholds, buckets)
    return Margins(delta_margin, vega_margin, _curvature(scaled.curvature, buckets))


def equity_margins(
    parameters: SimmParameters,
    buckets: Sequence[str | int],
    delta: Float[ArrayLike, "*batch names"],
    vega: Float[ArrayLike, "*batch names expiries"] | AssetVegaSums | None = None,
) -> Margins:
    """`buckets` gives each name's, 1 to 12 or `Residual`. `delta` is per 1% of the price, and `vega` per point."""
    equity, unit, labels = parameters.equity, parameters.threshold_unit_usd, [str(bucket) for bucket in buckets]
    if unknown := [label for label in labels if label not in bucket_codes("Equity")]:
        raise InputError(f"unknown SIMM equity bucket {unknown[0]!r}; expected 1 to 12, or Residual")

    def by_name(table: dict[str, float]) -> np.ndarray:
        return np.array([table[label] for label in labels], float)

    used = [place for place, label in enumerate(equity.buckets) if label in labels]
    members = np.array(
        [[label == b for b in (*(equity.buckets[i] for i in used), "Residual")] for label in labels], float
    )
    members = members.reshape(len(labels), len(used) + 1)
    within = off_diagonal(members @ members.T * by_name(equity.intra_bucket_correlation))
    layout = _Buckets(members, within, np.array(equity.inter_bucket_correlation)[np.ix_(used, used)])
    weights = by_name(equity.delta_risk_weight)
    delta_margin = _weighted_margin(jnp.asarray(delta), weights, unit * by_name(equity.delta_threshold), layout)
    if vega is None:
        return _delta_alone(delta_margin)
    scaled = _at_volatility(vega, weights)
    net = equity.historical_volatility_ratio * scaled.net
    vega_margin = _weighted_margin(net, by_name(equity.vega_risk_weight), unit * by_name(equity.vega_threshold), layout)
    curved = np.array([label not in equity.zero_curvature_buckets for label in labels], float)
    return Margins(delta_margin, vega_margin, _curvature(scaled.curvature * curved, layout))


def product_margin(
    parameters: SimmParameters, *, rates: formulas.In = 0.0, fx: formulas.In = 0.0, equity: formulas.In = 0.0
) -> Margin:
    """One product class's SIMM from its risk classes' totals. Product classes then add up with no offset."""
    margins = jnp.stack(jnp.broadcast_arrays(rates, 0.0, 0.0, equity, 0.0, fx), axis=-1)
    return formulas.across_risk_classes(margins, np.array(parameters.risk_class_correlation))


class _Buckets(NamedTuple):
    members: Float[np.ndarray, "factors buckets+1"]  # the last is Residual
    within: Float[np.ndarray, "factors factors"]  # zero on the diagonal and between buckets
    across: Float[np.ndarray, "buckets buckets"]


def _total(x: Float[Array, " n *batch"]) -> Float[Array, "*batch"]:
    """Written out, as XLA is slow to reduce a short leading axis."""
    return sum(x[1:], x[0])


def _form(x: Float[Array, " n *batch"], matrix: Float[np.ndarray, "n n"]) -> Float[Array, "*batch"]:
    return _total(jnp.tensordot(matrix.astype(x.dtype), x, 1, precision="highest") * x)


def _at_volatility(vega: ArrayLike | AssetVegaSums, weights: np.ndarray) -> AssetVegaSums:
    """Times the volatility that SIMM takes from each asset's delta risk weight."""
    sums = vega if isinstance(vega, AssetVegaSums) else asset_vega_sums(jnp.moveaxis(jnp.asarray(vega), -1, 0))
    return AssetVegaSums(*(each * (VOLATILITY_PER_WEIGHT * weights) for each in sums))


def _one_bucket(count: int, correlation: float | list[list[float]]) -> _Buckets:
    within = off_diagonal(np.broadcast_to(correlation, (count, count)))
    return _Buckets(np.tile([1.0, 0.0], (count, 1)), within, np.ones((1, 1)))


def _weighted_margin(net: Array, weights: np.ndarray | float, thresholds: np.ndarray, buckets: _Buckets) -> Margin:
    factors = concentration(net / thresholds)
    weighted = weights * factors * net
    margins = safe_sqrt((weighted**2 + _cross_terms(weighted, factors, buckets.within)) @ buckets.members)
    return across_buckets(margins[..., :-1], weighted @ buckets.members[:, :-1], buckets.across) + margins[..., -1]


def _curvature(amounts: Array, buckets: _Buckets) -> Margin:
    margins = safe_sqrt(amounts * (amounts + amounts @ buckets.within**2) @ buckets.members)
    totals, sizes = amounts @ buckets.members, magnitude(amounts) @ buckets.members
    aggregate = across_buckets(margins[..., :-1], totals[..., :-1], buckets.across**2)
    classified = formulas.curvature_margin(totals[..., :-1].sum(-1), sizes[..., :-1].sum(-1), aggregate)
    return classified + formulas.curvature_margin(totals[..., -1], sizes[..., -1], margins[..., -1])


def _cross_terms(amounts: Array, factors: Array, correlation: np.ndarray) -> Array:
    """Each amount times its correlated others, each pair scaled by the ratio of its concentration factors."""
    mine, theirs = factors[..., :, None], factors[..., None, :]
    ratio = minimum(mine, theirs) / maximum(mine, theirs)
    return amounts * jnp.sum(correlation * ratio * amounts[..., None, :], axis=-1)


def _delta_alone(margin: Margin) -> Margins:
    return Margins(margin, jnp.zeros_like(margin), jnp.zeros_like(margin))


def _require_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"add up the sensitivities to one risk factor first: {', '.join(names)}")
