"""Volatility surfaces of FX pairs, equities, swaptions and caps: their quotes, and where an option reads them.

A surface is a list of *slices*, the quotes of one expiry (and for swaptions, one term). An option's volatility is that
at the money, interpolated between all slices, times a ratio that is interpolated between those that have a smile.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.market.kinds import DELTA_FORMS, SURFACE_KINDS
from jxva.market.sheet import ZERO, Quote, QuoteSheet
from jxva.market.smile import Smile
from jxva.numerics.extremes import maximum
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.trees import row

MAX_STRIKES = 127  # of one slice
LEAST_VOLATILITY = 1e-8


class Slices(NamedTuple):
    """Of one surface, or of all of them end to end."""

    at_the_money: Float[Array, " slices"]
    smiles: Smile  # of the ratio to that

    @staticmethod
    def of(
        strikes: Float[Array, "slices nodes"],
        volatilities: Float[Array, "slices nodes"],
        count: np.ndarray,
        money: Array,
    ) -> Slices:
        """`money` has the strike at the money of each."""
        smiles = jax.vmap(Smile.of)(strikes, jnp.log(maximum(volatilities, LEAST_VOLATILITY)), count)
        logs = jax.vmap(Smile.__call__)(smiles, money)
        return Slices(jnp.exp(logs), smiles._replace(logs=smiles.logs - logs[:, None]))

    def through_lone_quotes(self, own: SurfacePoint) -> Slices:
        """A slice of one quote takes its neighbours' smile, which must then meet it. `own` has each slice's point."""
        logs = jax.vmap(SurfacePoint.log_ratio, (0, None, 0))(own, self.smiles, self.smiles.strikes[:, 0])
        return self._replace(at_the_money=self.at_the_money * jnp.exp(-logs * (self.smiles.size == 1)))


class SurfacePoint(eqx.Module):
    """One option's weights on four slices at the money, and on four smiles. Without weights it is on no surface."""

    slices: Int[np.ndarray, "*options 2 4"]
    weights: Float[np.ndarray, "*options 2 4"]
    stretch: Float[np.ndarray, "*options 4"]  # from the option's moneyness to each smile's

    def volatility(self, slices: Slices, moneyness: Float[ArrayLike, ""], in_variance: bool) -> Float[Array, ""]:
        """Of a single option. At the money the weights are on volatilities, or on their squares."""
        levels, weights = slices.at_the_money[self.slices[0]], self.weights
        level = jnp.sqrt(weights[0] @ jnp.square(levels)) if in_variance else weights[0] @ levels
        return level * jnp.exp(self.log_ratio(slices.smiles, moneyness))

    def log_ratio(self, smiles: Smile, moneyness: Float[ArrayLike, ""]) -> Float[Array, ""]:
        """Of a single option's volatility to that at the money."""
        return self.weights[1] @ jax.vmap(Smile.__call__)(row(smiles, self.slices[1]), self.stretch * moneyness)


def sliced(sheet: QuoteSheet, kind: str, name: str) -> list[list[int]]:
    """The places of each slice's quotes, in order of expiry. One at the money comes first."""
    found = defaultdict(list)
    for place in sheet.find(kind, name):
        found[sheet.quotes[place].pillar[:-1]].append(place)
    return [sorted(places, key=lambda place: sheet.quotes[place].strike.form != "ATM") for places in found.values()]


def has_smile(quotes: Sequence[Quote]) -> bool:
    """Whether any lies away from the money."""
    return any(quote.strike.form != "ATM" for quote in quotes)


def with_smiles(counts: Int[np.ndarray, " slices"]) -> Bool[np.ndarray, " slices"]:
    """By their counts of quotes, the slices whose smiles are read. If none has a smile, all serve as flat ones."""
    return (counts > 1) | (counts == 1).all()


def node_count(sheet: QuoteSheet) -> int:
    """Room for the strikes of any slice, so that all surfaces stack."""
    sizes = (len(each) for kind in SURFACE_KINDS for name in sheet.names(kind) for each in sliced(sheet, kind, name))
    return power_of_two(max(sizes, default=0) + 1, 8)


class Nodes(eqx.Module):
    """The quotes of one surface, by slice."""

    places: Int[np.ndarray, "slices nodes"]
    count: Int[np.ndarray, " slices"]
    forms: dict[str, np.ndarray]  # where each form of `Strike` stands
    strikes: Float[np.ndarray, "slices nodes"]  # their values

    @staticmethod
    def of(sheet: QuoteSheet, slices: Sequence[Sequence[int]], nodes: int) -> Nodes:
        strikes = [[sheet.quotes[place].strike for place in each] for each in slices]
        forms = {
            form: np.array([pad([strike.form == form for strike in each], nodes) for each in strikes])
            for form in ("level", *DELTA_FORMS)
        }
        values = np.array([pad([float(strike.value) for strike in each], nodes, None) for each in strikes])
        return Nodes(
            np.array([pad(each, nodes, ZERO) for each in slices]), np.array(list(map(len, slices))), forms, values
        )


def linear_weights(
    nodes: np.ndarray, points: np.ndarray, extended: bool = False
) -> tuple[Int[np.ndarray, "n 2"], Float[np.ndarray, "n 2"]]:
    """The two of the rising `nodes` around each point, and their weights. Outside them, the nearest has it all.

    Or the lines at both ends are `extended`.
    """
    if extended and len(nodes) > 1 and np.diff(nodes).all():
        line = Lookup.between(nodes, points)
        return line.left[:, None] + np.arange(2), np.stack([1 - line.share, line.share], -1)
    place = np.interp(points, nodes, np.arange(len(nodes)))
    left = np.floor(place).astype(int)
    return np.stack([left, np.minimum(left + 1, len(nodes) - 1)], -1), np.stack([1 + left - place, place - left], -1)
