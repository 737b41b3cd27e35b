"""SIMM on every path and date: each bucket of sensitivities becomes a few sums, and all sums the two margins."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jxva.book.buckets import Bucket, Channels
from jxva.book.settings import Settings
from jxva.errors import warn
from jxva.models.universe import Universe
from jxva.numerics.safe import safe_divide
from jxva.products.margin.context import Risk
from jxva.products.margin.par import curves_of
from jxva.products.positions import MARGIN
from jxva.regulation.simm import dense
from jxva.regulation.simm.parameters import simm_parameters

PER_CENT = 0.01
_SUMS = "sums"  # the bucket that has all others' sums
# For each kind of risk, the power of an amount that each of its sums is. Curves start with the currency's value.
_POWERS = {"dollar": (0,), "curves": (1, 1, 1, 2), "rate_vegas": (1, 1, 2, 2, 1), "share": (1,), "asset_vegas": (1, 1)}


def simm_buckets(
    risks: Iterable[Risk], settings: Settings, universe: Universe, version: str, currency: str
) -> dict[Hashable, Bucket]:
    """For these risks, and this calculation `currency`. The root has the margin posted, then that held."""
    first, groups = 0, defaultdict(list)
    buckets: dict[Hashable, Bucket] = {MARGIN: Bucket(2)}
    for risk in sorted(risks, key=lambda risk: (_group(risk), risk.units)):
        groups[_group(risk)].append(name := label(risk, settings, universe))
        curves = len(curves_of(universe.curves, *risk.units)) if risk.kind == "curves" else 0
        forms = _forms(risk.kind, version, name, curves)
        buckets[risk] = Bucket(forms.linear.shape[1], _Sums(forms), _SUMS, first)
        first += len(_POWERS[risk.kind])
    margins = _Margins(tuple((group, tuple(names)) for group, names in groups.items()), version, currency)
    return buckets | {_SUMS: Bucket(first, margins, MARGIN)}


def label(risk: Risk, settings: Settings, universe: Universe) -> str:
    """SIMM's bucket for an equity, and else the name of the currency or pair."""
    name = "".join(universe.drivers.units[unit] for unit in risk.units)
    if name not in universe.drivers.equities:
        return name
    if (bucket := settings.equities[name].simm_bucket) is None and risk.kind == "share":
        warn(f"equities.{name} has no simm_bucket, so SIMM puts it in Residual")
    return str(bucket or "Residual")


class _Group(NamedTuple):
    kind: str
    equity: bool  # the product class
    pairs: bool


def _group(risk: Risk) -> _Group:
    return _Group(risk.kind, risk.equity, len(risk.units) == 2)


@cache
def _forms(kind: str, version: str, name: str, curves: int) -> dense.Forms:
    if kind == "curves":
        linear, (squares,), _ = dense.curve_forms(simm_parameters(version), name, curves)
        linear = np.vstack([np.eye(1, 1 + len(squares)), np.pad(linear, ((0, 0), (1, 0)))])
        return dense.Forms(linear, [np.pad(squares, (1, 0))])
    if kind == "rate_vegas":
        return dense.vega_forms(simm_parameters(version))
    return dense.ASSET_VEGA_FORMS if kind == "asset_vegas" else dense.Forms(np.ones((1, 1)))


class _Sums(eqx.Module):
    forms: dense.Forms

    def __call__(self, channels: Channels) -> Channels:
        return self.forms(channels.reshape(len(channels), -1)).reshape(-1, *channels.shape[1:])


class _Margins(eqx.Module):
    groups: tuple[tuple[_Group, tuple[str, ...]], ...] = eqx.field(static=True)  # with the labels of their risks
    version: str = eqx.field(static=True)
    currency: str = eqx.field(static=True)

    def __call__(self, channels: Channels) -> Channels:
        ends = np.cumsum([len(_POWERS[group.kind]) * len(labels) for group, labels in self.groups])
        parts = dict(zip(self.groups, jnp.split(channels.reshape(len(channels), -1), ends[:-1]), strict=True))
        (dollar,) = parts.pop((_group(Risk("dollar")), ("",)))
        parameters, to_usd = simm_parameters(self.version), safe_divide(1.0, dollar)
        totals: dict[bool, dict[str, Any]] = defaultdict(lambda: defaultdict(float))
        for (group, labels), part in parts.items():
            sums = jnp.unstack(part.reshape(len(labels), -1, len(dollar)), axis=1)
            usd = [each * to_usd**power for each, power in zip(sums, _POWERS[group.kind], strict=True)]
            for risk_class, margin in self._margins(group, labels, usd).items():
                totals[group.equity][risk_class] += margin
        margins = sum(dense.product_margin(parameters, each) for each in totals.values()) * dollar
        return jnp.broadcast_to(margins, (2, len(dollar))).reshape(2, *channels.shape[1:])

    def _margins(self, group: _Group, labels: tuple[str, ...], sums: list[Array]) -> dict[str, Any]:
        parameters = simm_parameters(self.version)
        if group.kind == "curves":
            fx = dense.fx_delta(parameters, labels, PER_CENT * sums[0], self.currency)
            return {"InterestRate": dense.rates_delta(parameters, labels, sums[1:]), "FX": fx}
        if group.kind == "share":
            return {"Equity": dense.equity_delta(parameters, labels, PER_CENT * sums[0])}
        if group.kind == "rate_vegas":
            return {"InterestRate": sum(dense.rates_volatility(parameters, labels, sums))}
        if group.pairs:
            return {"FX": sum(dense.fx_volatility(parameters, labels, sums))}
        return {"Equity": sum(dense.equity_volatility(parameters, labels, sums))}
