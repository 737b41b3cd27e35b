"""From the channels of each hedging set to the root of capital.

The root has the add-on; the add-on without the maturity factor, or for CEM the sum of the trades' positive values; the
notional; and notional × maturity.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.buckets import Bucket, Channels
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.universe import Universe
from jxva.numerics.extremes import maximum
from jxva.numerics.programs import BriefProgram
from jxva.products.capital.context import CapitalContext, Gross, HedgingSet
from jxva.products.capital.entities import subclass_of, supervisory
from jxva.products.capital.notionals import STEPS, Notionals, Steps
from jxva.products.channels import InUnits
from jxva.products.deliveries import Deliveries
from jxva.products.positions import CAPITAL, Bundle, Ledger, Netted, Positions, Priced
from jxva.regulation.aggregation import magnitude
from jxva.regulation.basel import BASEL
from jxva.regulation.saccr import formulas

# Each equity, credit name and commodity has a bucket of its own, and those of one of these hedging sets are combined.
_OF_ENTITIES = "EQ", "CR", "energy", "metals", "agricultural", "other"
_ENERGY = "electricity", "oil_gas"


def capital_buckets(names: Iterable[Hashable], universe: Universe) -> dict[Hashable, Bucket]:
    buckets: dict[Hashable, Bucket] = {CAPITAL: Bucket(4)}
    buckets |= dict.fromkeys(_OF_ENTITIES, Bucket(6, _Entities(), CAPITAL))
    for name in names:
        if isinstance(name, Gross):
            buckets[name] = Bucket(1, _PositivePart(), CAPITAL, 1)
        elif isinstance(name, HedgingSet):
            buckets[name] = _bucket(name, universe)
    return buckets


def _bucket(name: HedgingSet, universe: Universe) -> Bucket:
    if name.is_rate:
        return Bucket(8, _Rates(np.array(BASEL["saccr"]["basis_scale"] if name.other > 0 else 1.0)), CAPITAL)
    (kind, subclass), (factor, correlation, _) = subclass_of(name, universe), map(np.array, supervisory(name, universe))
    if kind == "FX":
        return Bucket(4, _Pair(factor), CAPITAL)
    return Bucket(
        4, _Entity(factor, correlation), kind if kind != "CO" else "energy" if subclass in _ENERGY else subclass
    )


def linear_bundles(steps: Steps, name: HedgingSet, alone: bool, context: CapitalContext) -> Iterator[Bundle]:
    """Of a hedging set's trades whose effective notional is a known number of its units.

    If they are `alone` in it, its add-on is known too. Each trade then adds its own share of that (Euler) to the root.
    """
    universe, days, slopes = context.packing.universe, context.days, None
    parts = list(steps.groups(np.arange(len(steps)) // STEPS))
    packed = [Notionals.of(each, days, context.saccr, name.is_rate, credit=bool(name.entity)) for each in parts]
    bucket = _bucket(name, universe)
    direct = not context.saccr or (alone and bucket.parent == CAPITAL)
    if direct and context.saccr:
        totals = np.sum([np.asarray(_totals(each)) for each in packed], 0)
        slopes = np.asarray(_slopes(bucket.reducer, totals))
    prices = Deliveries.of(universe, np.full(len(days), name.unit), days)
    for own, notionals in zip(parts, packed, strict=True):
        ledger, span = Ledger.of(own.trade), context.span(own.last.max())
        positions = _Linear(ledger.totals(STEPS), notionals, slopes, prices)
        yield Bundle(positions, ledger, [name.unit], [span], [CAPITAL if direct else name.bucket])


@BriefProgram
def _totals(notionals: Notionals) -> Float[Array, "dates channels"]:
    return notionals.channels().sum(0)


@BriefProgram
def _slopes(reducer: Any, totals: Float[Array, "dates channels"]) -> Float[Array, "dates 4 channels"]:
    return jax.vmap(jax.jacrev(lambda channels: reducer(channels[:, None, None])[:, 0, 0]))(totals)


class _Linear(Positions):
    amounts: Float[np.ndarray, " steps"]
    notionals: Notionals
    slopes: Float[np.ndarray, "dates 4 channels"] | None
    prices: Deliveries  # of one unit, on each date
    netted: ClassVar[bool] = True

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        channels = jnp.tensordot(self.amounts, self.notionals.channels(), 1) * self.prices.values(model)[:, None]
        return None, (InUnits(Netted(channels if self.slopes is None else (self.slopes * channels[:, None]).sum(-1))),)


class _Rates(eqx.Module):
    scale: Float[np.ndarray, ""]  # on the supervisory factor

    def __call__(self, channels: Channels) -> Channels:
        notionals, rest = jnp.split(channels, [6])
        addons = formulas.rates_addon(notionals.reshape(2, 3, *channels.shape[1:]).swapaxes(0, 1))
        return jnp.concatenate([self.scale * addons, rest])


class _Pair(eqx.Module):
    factor: Float[np.ndarray, ""]

    def __call__(self, channels: Channels) -> Channels:
        return jnp.concatenate([self.factor * magnitude(channels[:2]), channels[2:]])


class _Entity(eqx.Module):
    factor: Float[np.ndarray, ""]
    correlation: Float[np.ndarray, ""]

    def __call__(self, channels: Channels) -> Channels:
        return jnp.concatenate([*formulas.entity_terms(channels[:2], self.factor, self.correlation), channels[2:]])


class _Entities(eqx.Module):
    def __call__(self, channels: Channels) -> Channels:
        return jnp.concatenate([formulas.combine_entities(channels[:2], channels[2:4]), channels[4:]])


class _PositivePart(eqx.Module):
    def __call__(self, channels: Channels) -> Channels:
        return maximum(channels, 0.0)
