"""SA-CVA's aggregation of given sensitivities. The capital is the plain sum of these functions' results.

CVA is unilateral and counted positive. A sensitivity is per unit: ∂/∂r for a rate or spread, and x ∂/∂x for an FX
rate, a price or a volatility. `hedges` are the hedges' sensitivities, in the same shape. Leading axes are a batch.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import InputError
from jxva.numerics.safe import safe_sqrt
from jxva.regulation.aggregation import across_buckets, quadratic_form
from jxva.regulation.basel import BASEL, INVESTMENT_GRADES, rating_band
from jxva.regulation.weights import ba_cva_weight

_SA_CVA = BASEL["sa_cva"]
_RATES, _FX, _SPREAD, _EQUITY = (_SA_CVA[name] for name in ("rates", "fx", "spread", "equity"))
_REFERENCE, _COMMODITY = _SA_CVA["reference"], _SA_CVA["commodity"]
SECTOR_OF_SIMM_BUCKET: dict[int, str] = dict(enumerate(2 * _REFERENCE["simm_sectors"], 1))
COMMODITY_OF_SIMM_BUCKET: dict[int, int] = dict(enumerate(_COMMODITY["of_simm_buckets"], 1))
OTHER_COMMODITY = len(_COMMODITY["weights"])
RATE_TENORS: tuple[float, ...] = tuple(_RATES["tenors"])
SPREAD_TENORS: tuple[float, ...] = tuple(_SPREAD["tenors"])

PerName = Float[ArrayLike, "*batch names"]
PerFactor = Float[ArrayLike, "*batch names factors"]
Capital = Float[Array, "*batch"]


def rates_delta(
    currencies: Sequence[str], deltas: PerFactor, reporting_currency: str, hedges: PerFactor = 0
) -> Capital:
    """`deltas` are at `RATE_TENORS`, with inflation as an optional sixth.

    A currency that is neither specified by the rule nor the reporting one has a single, parallel, shift.
    """
    factors, tenors = np.shape(deltas)[-1], len(RATE_TENORS)
    parallel = np.eye(factors)
    parallel[:tenors] = parallel[0]
    specified = np.array([c in (reporting_currency, *_RATES["specified_currencies"]) for c in currencies], bool)
    weighting = np.where(
        specified[:, None, None], np.diag(_RATES["weights"][:factors]), _RATES["other_currency_weight"] * parallel
    )
    net, hedged = (jnp.einsum("...ck,ckl->...cl", x, weighting) for x in _net_and_hedges(deltas, hedges))
    variances = quadratic_form(net, np.array(_RATES["correlation"])[:factors, :factors])
    return _capital(variances, net.sum(-1), jnp.sum(hedged**2, -1), _RATES["across"])


def rates_vega(vegas: PerName, hedges: PerName = 0) -> Capital:
    """One vega per currency, to all its rate volatilities together."""
    return _single_factors(vegas, hedges, _RATES["vega_weight"], _RATES["across"])


def rates_and_inflation_vega(vegas: PerFactor, hedges: PerFactor = 0) -> Capital:
    """Two vegas per currency: to all its rate volatilities, and to all its inflation volatilities."""
    net, hedged = (_RATES["vega_weight"] * x for x in _net_and_hedges(vegas, hedges))
    variances = quadratic_form(net, np.where(np.eye(2), 1, _RATES["vega_correlation"]))
    return _capital(variances, net.sum(-1), jnp.sum(hedged**2, -1), _RATES["across"])


def fx_delta(deltas: PerName, hedges: PerName = 0) -> Capital:
    """One delta per currency other than the reporting one."""
    return _single_factors(deltas, hedges, _FX["weight"], _FX["across"])


def fx_vega(vegas: PerName, hedges: PerName = 0) -> Capital:
    """One vega per currency other than the reporting one."""
    return _single_factors(vegas, hedges, _FX["vega_weight"], _FX["across"])


def spread_delta(
    sectors: Sequence[str],
    ratings: Sequence[str],
    deltas: PerFactor,
    hedges: PerFactor = 0,
    families: Sequence[str] | None = None,
) -> Capital:
    """Counterparty spread: `deltas` by name, at `SPREAD_TENORS`. A qualified index has the sector `index`.

    Names with the same entry in `families` are legally related, or are series of one index.
    """
    high_yield = np.array([rating_band(rating) not in INVESTMENT_GRADES for rating in ratings], int)
    weights = [
        _SPREAD["index_weights"][quality] if sector == "index" else ba_cva_weight(sector, rating)
        for sector, rating, quality in zip(sectors, ratings, high_yield, strict=True)
    ]
    buckets = np.array([_SPREAD["buckets"][sector] for sector in sectors], int)
    family = np.arange(len(sectors)) if families is None else np.array(families)
    unrelated = np.where(buckets == _SPREAD["buckets"]["index"], _SPREAD["other_index"], _SPREAD["other_name"])
    names = np.where(family[:, None] == family, _SPREAD["related_name"], unrelated)
    names *= np.where(high_yield[:, None] == high_yield, 1, _SPREAD["other_quality"]) * (buckets[:, None] == buckets)
    np.fill_diagonal(names, 1)
    tenors = np.where(np.eye(len(SPREAD_TENORS)), 1, _SPREAD["other_tenor"])
    net, hedged = (x * np.array(weights)[:, None] for x in _net_and_hedges(deltas, hedges))
    variances = jnp.sum(net * (jnp.matmul(names, net) @ tenors), axis=-1)
    members = np.eye(len(_SPREAD["across"]))[buckets]
    return _capital(variances @ members, net.sum(-1) @ members, jnp.sum(hedged**2, -1) @ members, _SPREAD["across"])


def reference_delta(sectors: Sequence[str], ratings: Sequence[str], deltas: PerName, hedges: PerName = 0) -> Capital:
    """Reference spread: one delta per single name that trades refer to, for all its tenors together."""
    weights = [
        ba_cva_weight(x, "unrated" if x == "other" else rating) for x, rating in zip(sectors, ratings, strict=True)
    ]
    return _reference(sectors, ratings, deltas, hedges, np.array(weights))


def reference_vega(sectors: Sequence[str], ratings: Sequence[str], vegas: PerName, hedges: PerName = 0) -> Capital:
    """One vega per name."""
    return _reference(sectors, ratings, vegas, hedges, _REFERENCE["vega_weight"])


def _reference(
    sectors: Sequence[str], ratings: Sequence[str], amounts: PerName, hedges: PerName, weights: np.ndarray | float
) -> Capital:
    """The buckets are each sector in investment grade, each in high yield, and all others."""
    known, qualities = _REFERENCE["sectors"], np.where(np.eye(2), 1, _REFERENCE["other_quality"])
    buckets = [
        known.index(sector) + len(known) * (rating_band(rating) not in INVESTMENT_GRADES) if sector in known else -1
        for sector, rating in zip(sectors, ratings, strict=True)
    ]
    across = np.pad(np.kron(qualities, _REFERENCE["across"]), (0, 1))
    net, hedged = (x * weights @ np.eye(len(across))[buckets] for x in _net_and_hedges(amounts, hedges))
    return _capital(net**2, net, hedged**2, across)


def commodity_delta(buckets: Sequence[int], deltas: PerName, hedges: PerName = 0) -> Capital:
    """One delta per commodity. `buckets` are SA-CVA's, 1 to 11."""
    return _commodity(buckets, deltas, hedges, np.array(_COMMODITY["weights"]))


def commodity_vega(buckets: Sequence[int], vegas: PerName, hedges: PerName = 0) -> Capital:
    """One vega per commodity."""
    return _commodity(buckets, vegas, hedges, _COMMODITY["vega_weight"])


def _commodity(buckets: Sequence[int], amounts: PerName, hedges: PerName, weights: np.ndarray | float) -> Capital:
    if unknown := [bucket for bucket in buckets if not 1 <= bucket <= OTHER_COMMODITY]:
        raise InputError(f"unknown SA-CVA commodity bucket {unknown[0]}; expected 1 to {OTHER_COMMODITY}")
    members, size = np.eye(OTHER_COMMODITY)[np.array(buckets, int) - 1], OTHER_COMMODITY - 1
    net, hedged = (x @ members * weights for x in _net_and_hedges(amounts, hedges))
    return _capital(net**2, net, hedged**2, np.pad(np.full((size, size), _COMMODITY["across"]), (0, 1)))


def equity_delta(buckets: Sequence[int], deltas: PerName, hedges: PerName = 0) -> Capital:
    """One delta per name. `buckets` are SA-CVA's, 1 to 13, which differ from SIMM's above 10."""
    return _equity(buckets, deltas, hedges, _EQUITY["weights"])


def equity_vega(buckets: Sequence[int], vegas: PerName, hedges: PerName = 0) -> Capital:
    """One vega per name."""
    return _equity(buckets, vegas, hedges, _EQUITY["vega_weights"])


def _equity(buckets: Sequence[int], amounts: PerName, hedges: PerName, weights: list[float]) -> Capital:
    if unknown := [bucket for bucket in buckets if not 1 <= bucket <= len(weights)]:
        raise InputError(f"unknown SA-CVA equity bucket {unknown[0]}; expected 1 to {len(weights)}")
    members, family = np.eye(len(weights))[np.array(buckets, int) - 1], _EQUITY["family"]
    net, hedged = (x @ members * np.array(weights) for x in _net_and_hedges(amounts, hedges))
    return _capital(net**2, net, hedged**2, np.array(_EQUITY["across_families"])[np.ix_(family, family)])


def _single_factors(amounts: PerName, hedges: PerName, weight: float, across: float) -> Capital:
    net, hedged = (weight * x for x in _net_and_hedges(amounts, hedges))
    return _capital(net**2, net, hedged**2, across)


def _net_and_hedges(amounts: ArrayLike, hedges: ArrayLike) -> tuple[Array, Array]:
    net = jnp.subtract(amounts, hedges)
    return net, jnp.broadcast_to(hedges, net.shape)


def _capital(variances: Array, totals: Array, hedge_squares: Array, across: float | np.ndarray) -> Capital:
    """The first three arguments are by bucket."""
    margins = safe_sqrt(variances + _SA_CVA["hedging_disallowance"] * hedge_squares)
    return _SA_CVA["multiplier"] * across_buckets(margins, totals, np.broadcast_to(across, 2 * totals.shape[-1:]))
