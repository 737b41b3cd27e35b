"""Heston's model and local volatility for a book's FX pairs and equities: what they are fitted to, and the result.

Such a model drives the price's own martingale, so the part of the short rates is taken from the quotes before the fit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.market.asset_smiles import AssetSmiles
from jxva.models.rates_part import Carried, GaussianLaw, RatesPart
from jxva.numerics.extremes import maximum
from jxva.numerics.minimum import Bounds
from jxva.numerics.trees import AnyArray, row, traced_stack
from jxva.smiles import future
from jxva.smiles.backward import SmileModel
from jxva.smiles.heston import Heston
from jxva.smiles.local import LocalVolatility, fit_local
from jxva.smiles.model import search
from jxva.smiles.surface import Surface, Table

GAUSSIAN, HESTON, LOCAL = range(3)
Market = tuple[Array, Array, Array]  # the quotes, the curves' knots and the spots


class Links(NamedTuple):
    """For each track, the quoted prices that lead from the base currency to its unit, padded in front."""

    driver: Int[AnyArray, "*tracks depth"]
    sign: Int[AnyArray, "*tracks depth"]  # of the driver in the unit's value; zero for the padding
    kind: Int[AnyArray, "*tracks depth"]
    number: Int[AnyArray, "*tracks depth"]  # among the models of that kind
    inverted: Int[AnyArray, "*tracks depth"]  # the model is of the price the other way round
    factor: Int[AnyArray, "*tracks depth"]  # whose normals drive the variance's own part


class SmileModels(NamedTuple):
    """Each kind is stacked."""

    hestons: Heston | None
    shapes: Float[Array, "hestons waits rows columns"] | None
    locals: LocalVolatility | None
    links: Links
    first_track: Int[AnyArray, ""]  # from this one on, a track holds its last link's variance less today's


class Quoted(NamedTuple):
    """One asset's smile."""

    moneyness: Table
    volatilities: Table
    rates: RatesPart  # expiries × 1
    own: Surface  # what is left for the price's own martingale

    def with_rates(self, volatilities: Table) -> Table:
        """From Black volatilities on the `own` surface to those of the price."""
        times = self.own.expiries[:, None]
        return jnp.sqrt(self.rates.added_to(volatilities * jnp.sqrt(times)) / times)


class SmileFit(eqx.Module):
    """One asset's model, which is `given` or else fitted."""

    drivers: Carried
    given: Int[np.ndarray, " 5"] | None  # the places of Heston's parameters
    sign: Float[np.ndarray, ""]  # −1 if the surface is quoted the other way round
    weights: Float[np.ndarray, "expiries strikes"] | None
    bounds: Bounds | None
    surface: int | None = eqx.field(static=True)  # its place among the plans of all smiles
    starts: int = eqx.field(static=True)
    kind: int = eqx.field(static=True)

    def quoted(self, plan: AssetSmiles, market: Market, law: GaussianLaw) -> Quoted:
        """The `law` is fitted at the money."""
        assert self.weights is not None
        is_quote = np.arange(self.weights.shape[1]) < plan.nodes.count[:, None]
        moneyness, volatilities = (jnp.where(is_quote, each, each[:, :1]) for each in plan.points(*market)[:2])
        moneyness, times = self.sign * moneyness, plan.times[:, None]
        whole = jnp.square(plan.fit(*market)[0].at_the_money[:, None]) * times
        rates = self.drivers.rates_part(law, 0.0, times, whole)
        left = rates.taken_from(volatilities**2 * times) / jnp.sqrt(times)
        surface = Surface(plan.times, 1.0, jnp.exp(rates.diluted(moneyness)), left, self.weights)
        return Quoted(moneyness, volatilities, rates, surface)


def _fit_one(kind: int, starts: int, request: tuple[Surface, Bounds, SmileModel | None]) -> SmileModel:
    """NaN if it does not settle. A search that starts near its end is short."""
    surface, bounds, near = request
    if kind == LOCAL:
        local, _, settled = fit_local(
            surface, near.values[: len(surface.expiries)] if isinstance(near, LocalVolatility) else None
        )
        return replace(local, values=jnp.where(settled, local.values, jnp.nan))
    assert not isinstance(near, LocalVolatility)
    found = search(near, Heston, surface, bounds, starts if near is None else 1)
    return Heston(*jnp.where(found.converged, found.x, jnp.nan))


class SmilePlans(NamedTuple):
    fits: list[SmileFit]
    links: Links
    first_track: Int[np.ndarray, ""]

    def number(self, place: int) -> int:
        """Of one of the `fits`, among those of its kind."""
        return sum(each.kind == self.fits[place].kind for each in self.fits[:place])

    def model(self, models: SmileModels, place: int) -> SmileModel:
        """That of one of the `fits`."""
        return row(models.hestons if self.fits[place].kind == HESTON else models.locals, self.number(place))  # type: ignore[return-value]

    def fitted(
        self, surfaces: Sequence[AssetSmiles], market: Market, law: GaussianLaw, near: SmileModels | None, *kinds: int
    ) -> dict[int, SmileModel]:
        """Those of these kinds that are not given, by their places. Fits of one shape are compiled once, in a loop."""
        alike: dict[tuple, dict[int, tuple]] = defaultdict(dict)
        for place, each in enumerate(self.fits):
            if each.surface is not None and each.kind in kinds:
                own = each.quoted(surfaces[each.surface], market, law).own
                alike[each.kind, each.starts, own.strikes.shape][place] = (
                    own,
                    each.bounds,
                    near and self.model(near, place),
                )
        found: dict[int, SmileModel] = {}
        for (kind, starts, _), requests in alike.items():
            stacked = jax.lax.map(partial(_fit_one, kind, starts), traced_stack(requests.values()))
            found |= {place: row(stacked, number) for number, place in enumerate(requests)}
        return found

    def fit(
        self, surfaces: Sequence[AssetSmiles], market: Market, law: GaussianLaw, near: SmileModels | None
    ) -> tuple[SmileModels, Float[Array, "drivers pieces"]]:
        """With the drivers' volatilities, in which that of given parameters is the root of their mean variance."""
        found: dict[int, list] = {HESTON: [], LOCAL: []}
        edges, volatility = law.edges, law.volatility
        fitted = self.fitted(surfaces, market, law, near, HESTON, LOCAL)
        for place, each in enumerate(self.fits):
            if each.given is None:
                found[each.kind].append(fitted[place])
            else:
                found[HESTON].append(heston := Heston(*market[0][each.given]))
                means = jnp.diff(heston._total_variance(edges)) / jnp.diff(edges)
                volatility = volatility.at[each.drivers.own].set(jnp.sqrt(maximum(means, 1e-16)))
        rows = max((len(each.expiries) for each in found[LOCAL]), default=0)
        padded = [row(each, np.minimum(np.arange(rows), len(each.expiries) - 1)) for each in found[LOCAL]]
        hestons, locals_ = (traced_stack(own) if own else None for own in (found[HESTON], padded))
        shapes = None if hestons is None else jax.lax.map(future.heston_shapes, hestons)
        return SmileModels(hestons, shapes, locals_, self.links, self.first_track), volatility
