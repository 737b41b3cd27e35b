"""SIMM on every path and date: each bucket of sensitivities becomes a few sums, and all sums the two margins."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jxva.book.buckets import MARGIN_TYPES, SIMM_PARTS, Bucket, Channels
from jxva.book.netting_set import NettingSet
from jxva.book.settings import Settings
from jxva.errors import warn
from jxva.models.universe import Universe
from jxva.numerics.safe import safe_divide
from jxva.products.margin.context import Risk
from jxva.products.margin.par import curves_of
from jxva.products.positions import MARGIN
from jxva.regulation.simm import dense
from jxva.regulation.simm.crif import PRODUCT_CLASSES
from jxva.regulation.simm.parameters import simm_parameters

PER_CENT = 0.01
_SUMS = "sums"  # the bucket that has all others' sums
# For each kind of risk, the power of an amount that each of its sums is. Curves start with the currency's value.
_POWERS = {"dollar": (0,), "curves": (1, 1, 1, 2), "rate_vegas": (1, 1, 2, 2, 1), "share": (1,), "asset_vegas": (1, 1)}
_POWERS |= {"inflation": (1,), "credit": (1, 2)}
_OTHER_COMMODITIES = 16  # SIMM's bucket


_Named = tuple[tuple[str, ...], list[Array]]  # some risks' labels, and each of their sums by risk and point


def simm_buckets(
    risks: Iterable[Risk], settings: Settings, universe: Universe, version: str, currency: str
) -> dict[Hashable, Bucket]:
    """For these risks, and this calculation `currency`. The root has the margin posted, then that held."""
    first, groups = 0, defaultdict(list)
    buckets: dict[Hashable, Bucket] = {MARGIN: Bucket(2)}
    for risk in sorted(risks, key=lambda risk: (_group(risk), risk.units)):
        name = label(risk, settings, universe)
        groups[_group(risk)].append(f"{name} {risk.units[0]}" if risk.kind == "credit" else name)
        curves = len(curves_of(universe.curves, *risk.units)) if risk.kind == "curves" else 0
        forms = _forms(risk.kind, version, name, curves)
        buckets[risk] = Bucket(forms.linear.shape[1], _Sums(forms), _SUMS, first)
        first += len(_POWERS[risk.kind])
    margins = _Margins(tuple((group, tuple(names)) for group, names in groups.items()), version, currency)
    return buckets | {_SUMS: Bucket(first, margins, MARGIN)}


def with_margin_types(own: NettingSet) -> NettingSet:
    """A set with SIMM, whose root also has the `SIMM_PARTS`."""
    overlay = own.overlays[MARGIN]
    sums = overlay.buckets[_SUMS]
    split: dict[Hashable, Bucket] = {
        MARGIN: Bucket(2 + len(SIMM_PARTS)),
        _SUMS: sums._replace(reducer=replace(sums.reducer, by_type=True)),
    }
    return replace(own, overlays={**own.overlays, MARGIN: overlay._replace(buckets={**overlay.buckets, **split})})


def qualifier(risk: Risk, universe: Universe) -> str:
    """The currency, the pair or the name."""
    if risk.kind == "credit":
        return universe.credits.names[risk.units[0]]
    return "".join(universe.drivers.tracks[unit] for unit in risk.units)


def label(risk: Risk, settings: Settings, universe: Universe) -> str:
    """SIMM's bucket for an equity, a commodity or a credit name, and else the name of the currency or pair."""
    name = qualifier(risk, universe)
    key = "credit" if risk.kind == "credit" else "commodities" if name in settings.commodities else "equities"
    if (table := getattr(settings, key).get(name)) is None and risk.kind != "credit":
        return name
    bucket, otherwise = table and table.simm_bucket, _OTHER_COMMODITIES if key == "commodities" else "Residual"
    if bucket is None and risk.kind != "asset_vegas":
        warn(f"{key}.{name} has no simm_bucket, so SIMM puts it in {otherwise}")
    return str(bucket or otherwise)


class _Group(NamedTuple):
    kind: str
    product: int
    pairs: bool


def _group(risk: Risk) -> _Group:
    return _Group(risk.kind, risk.product, len(risk.units) == 2)


@cache
def _forms(kind: str, version: str, name: str, curves: int) -> dense.Forms:
    if kind == "curves":
        linear, (squares,), _ = dense.curve_forms(simm_parameters(version), name, curves)
        linear = np.vstack([np.eye(1, 1 + len(squares)), np.pad(linear, ((0, 0), (1, 0)))])
        return dense.Forms(linear, [np.pad(squares, (1, 0))])
    if kind == "rate_vegas":
        return dense.vega_forms(simm_parameters(version))
    return {"asset_vegas": dense.ASSET_VEGA_FORMS, "credit": dense.CREDIT_FORMS}.get(kind, dense.Forms(np.ones((1, 1))))


class _Sums(eqx.Module):
    forms: dense.Forms

    def __call__(self, channels: Channels) -> Channels:
        return self.forms(channels.reshape(len(channels), -1)).reshape(-1, *channels.shape[1:])


class _Margins(eqx.Module):
    groups: tuple[tuple[_Group, tuple[str, ...]], ...] = eqx.field(static=True)  # with the labels of their risks
    version: str = eqx.field(static=True)
    currency: str = eqx.field(static=True)
    by_type: bool = eqx.field(static=True, default=False)  # whether the `SIMM_PARTS` follow the two margins

    def __call__(self, channels: Channels) -> Channels:
        ends = np.cumsum([len(_POWERS[group.kind]) * len(labels) for group, labels in self.groups])
        parts = dict(zip(self.groups, jnp.split(channels.reshape(len(channels), -1), ends[:-1]), strict=True))
        (dollar,) = parts.pop((_group(Risk("dollar")), ("",)))
        parameters, to_usd = simm_parameters(self.version), safe_divide(1.0, dollar)
        in_usd: dict[_Group, _Named] = {}
        for (group, labels), part in parts.items():
            sums = jnp.unstack(part.reshape(len(labels), -1, len(dollar)), axis=1)
            in_usd[group] = labels, [x * to_usd**power for x, power in zip(sums, _POWERS[group.kind], strict=True)]
        totals: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(float))
        found = [(x.product, self._margins(x, in_usd)) for x in in_usd if x.kind != "inflation"]
        for product, own in found:
            for (risk_class, _), margin in own.items():
                totals[product][risk_class] += margin
        margins = [sum(dense.product_margin(parameters, each) for each in totals.values())]
        if self.by_type:
            slopes = {product: dense.product_slopes(parameters, each) for product, each in totals.items()}
            shares = [(kind, slopes[n][name] * x) for n, own in found for (name, kind), x in own.items()]
            margins += [sum(share for kind, share in shares if kind == wanted) for wanted in MARGIN_TYPES]
        by_side = [jnp.broadcast_to(each * dollar, (2, len(dollar))) for each in margins]
        return jnp.concatenate(by_side).reshape(-1, *channels.shape[1:])

    def _margins(self, group: _Group, in_usd: dict[_Group, _Named]) -> dict[tuple[str, str], Any]:
        """By risk class and margin type. A currency's inflation counts with its curves."""
        parameters, (labels, sums), prices = (
            simm_parameters(self.version),
            in_usd[group],
            PRODUCT_CLASSES[group.product],
        )
        if group.kind == "curves":
            fx = dense.fx_delta(parameters, labels, PER_CENT * sums[0], self.currency)
            inflation = in_usd.get(group._replace(kind="inflation"))
            rates = dense.rates_delta(parameters, labels, sums[1:], inflation and _summed(inflation, labels)[0])
            return {("InterestRate", "delta"): rates, ("FX", "delta"): fx}
        if group.kind == "credit":
            issuers = tuple(dict.fromkeys(labels))
            buckets = [each.split()[0] for each in issuers]
            credit = dense.credit_delta(parameters, buckets, _summed(in_usd[group], issuers))
            return {("CreditQualifying", "delta"): credit}
        if group.kind == "share":
            return {(prices, "delta"): dense.price_delta(parameters, prices, labels, PER_CENT * sums[0])}
        if group.kind == "rate_vegas":
            risk_class, (vega, curvature) = "InterestRate", dense.rates_volatility(parameters, labels, sums)
        elif group.pairs:
            risk_class, (vega, curvature) = "FX", dense.fx_volatility(parameters, labels, sums)
        else:
            risk_class, (vega, curvature) = prices, dense.price_volatility(parameters, prices, labels, sums)
        return {(risk_class, "vega"): vega, (risk_class, "curvature"): curvature}


def _summed(named: _Named, labels: tuple[str, ...]) -> list[Array]:
    """The sums of all risks under each of these labels."""
    members = np.array(labels)[:, None] == np.array(named[0])
    return [jnp.matmul(members.astype(each.dtype), each, precision="highest") for each in named[1]]
