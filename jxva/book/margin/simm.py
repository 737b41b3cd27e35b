"""SIMM on every path and date: each bucket of sensitivities becomes a few sums, and all sums the two margins."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.buckets import MARGIN, Bucket, Channels
from jxva.book.settings import Settings
from jxva.errors import InputWarning
from jxva.models.universe import Universe
from jxva.numerics.safe import safe_divide
from jxva.products.margin.context import Risk
from jxva.products.margin.ladder import COUNT
from jxva.products.margin.par import curves_of
from jxva.regulation.simm import dense
from jxva.regulation.simm.parameters import simm_parameters

PER_CENT = 0.01
_SUMS = "sums"  # the bucket that has all others' sums
# For each kind of risk, the power of an amount that each of its sums is.
_POWERS = {"dollar": (0,), "curves": (1, 1, 1, 2), "rate_vegas": (1, 2, 1, 1, 2), "share": (1,), "asset_vegas": (1, 1)}


def simm_buckets(
    risks: Iterable[Risk], settings: Settings, universe: Universe, version: str, currency: str
) -> dict[Hashable, Bucket]:
    """For these risks, and this calculation `currency`. The root has the margin posted, then that held."""
    ordered, names, first = sorted(risks), universe.drivers.units, 0
    buckets: dict[Hashable, Bucket] = {MARGIN: Bucket(2)}
    for risk in ordered:
        channels, weights = 1 if risk.kind in ("dollar", "share") else COUNT, None
        if risk.kind == "curves":
            channels = 1 + COUNT * len(curves_of(universe.curves, *risk.units))
            weights = np.array(simm_parameters(version).rates.weights(names[risk.units[0]]), float)
        buckets[risk] = Bucket(channels, _Sums(weights, "" if channels == 1 else risk.kind, version), _SUMS, first)
        first += len(_POWERS[risk.kind])
    labels = tuple(label(risk, settings, universe) for risk in ordered)
    return buckets | {_SUMS: Bucket(first, _Margins(tuple(ordered), labels, version, currency), MARGIN)}


def label(risk: Risk, settings: Settings, universe: Universe) -> str:
    """SIMM's bucket for an equity, and else the name of the currency or pair."""
    name = "".join(universe.drivers.units[unit] for unit in risk.units)
    if name not in universe.drivers.equities:
        return name
    if (bucket := settings.equities[name].simm_bucket) is None and risk.kind == "share":
        warnings.warn(f"equities.{name} has no simm_bucket, so SIMM puts it in Residual", InputWarning, stacklevel=1)
    return str(bucket or "Residual")


class _Sums(eqx.Module):
    weights: Float[np.ndarray, " 12"] | None  # a currency's risk weights
    kind: str = eqx.field(static=True)  # none for a single channel
    version: str = eqx.field(static=True)

    def __call__(self, channels: Channels) -> Channels:
        parameters = simm_parameters(self.version)
        if self.weights is not None:
            deltas = channels[1:].reshape(-1, COUNT, *channels.shape[1:])
            return jnp.stack([channels[0], *dense.curve_sums(parameters, self.weights[:, None, None], deltas)])
        if self.kind == "rate_vegas":
            return jnp.stack(dense.vega_sums(parameters, channels))
        return jnp.stack(dense.asset_vega_sums(channels)) if self.kind else channels


class _Margins(eqx.Module):
    """The two differ only in curvature."""

    risks: tuple[Risk, ...] = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)
    version: str = eqx.field(static=True)
    currency: str = eqx.field(static=True)

    def __call__(self, channels: Channels) -> Channels:
        planes = iter(channels)
        sums = {risk: [next(planes) for _ in _POWERS[risk.kind]] for risk in self.risks}
        (dollar,) = sums.pop(Risk("dollar"))
        to_usd = safe_divide(1.0, dollar)
        usd = {
            risk: [x * to_usd**n for x, n in zip(each, _POWERS[risk.kind], strict=True)] for risk, each in sums.items()
        }
        classes = [{risk: each for risk, each in usd.items() if risk.equity == equity} for equity in (False, True)]

        def margin(sign: float) -> Array:
            return sum((self._product(each, sign) for each in classes if each), jnp.zeros_like(dollar)) * dollar

        held = margin(1.0)
        return jnp.stack([margin(-1.0) if any("vegas" in risk.kind for risk in usd) else held, held])

    def _product(self, usd: dict[Risk, list[Array]], sign: float) -> Array:
        """One product class. Only vegas take the `sign`, since the delta margin does not depend on it."""
        parameters, zero = simm_parameters(self.version), jnp.zeros_like(next(iter(usd.values()))[0])
        groups, shares = ([risk for risk in usd if risk.kind == kind] for kind in ("curves", "share"))
        pairs = [risk for risk in usd if len(risk.units) == 2]

        def names(risks: list[Risk]) -> list[str]:
            return [self.labels[self.risks.index(risk)] for risk in risks]

        def stacked(risks: list[Risk], kind: Any) -> list[Array]:
            """Each sum of this kind, with a last axis for the risks; nothing if none of them has it."""
            found = [usd.get(risk._replace(kind=kind)) for risk in risks]
            blank = [zero] * len(_POWERS[kind])
            return (
                [jnp.stack(x, -1) for x in zip(*(each or blank for each in found), strict=True)] if any(found) else []
            )

        def asset_vegas(risks: list[Risk]) -> dense.AssetVegaSums | None:
            sums = stacked(risks, "asset_vegas")
            return dense.AssetVegaSums(sign * sums[0], sign * sums[1]) if sums else None

        (values, *deltas), vegas = stacked(groups, "curves"), stacked(groups, "rate_vegas")
        signed = dense.VegaSums(sign * vegas[0], vegas[1], sign * vegas[2], *vegas[3:]) if vegas else None
        rates = dense.rates_margins(parameters, names(groups), dense.CurveSums(*deltas), signed)
        fx = dense.fx_margins(
            parameters,
            names(groups),
            PER_CENT * values,
            names(pairs),
            asset_vegas(pairs),
            calculation_currency=self.currency,
        )
        equity: Array | float = 0.0
        if shares:
            equity = dense.equity_margins(
                parameters, names(shares), PER_CENT * stacked(shares, "share")[0], asset_vegas(shares)
            ).total
        return dense.product_margin(parameters, rates=rates.total, fx=fx.total, equity=equity)
