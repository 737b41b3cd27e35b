"""The sum of the trades' own positive values on each path, for CEM's net-to-gross ratio.

A bought option is never negative and a sold one never positive, so the bought ones are valued together. Other trades,
and swaps that an exercise delivered, are valued one by one. Only where a currency has many swaps are they summed on the
grid of its short rate's states instead, which takes a running coupon as if it had been fixed in that state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.capital.notionals import Weights
from jxva.book.capital.rate_options import decisions, delivery_of
from jxva.book.overlay import View
from jxva.market.flows import Flows
from jxva.models import flow_series
from jxva.models.flow_series import PathSeries, Series
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.numerics import hermite, state_grid
from jxva.numerics.extremes import maximum
from jxva.numerics.sizes import pad, round_up
from jxva.products.bermudan import Bermudans
from jxva.products.cash import Cash, CashRows
from jxva.products.european_rates import Europeans
from jxva.products.exercise import grid_states, state_stdev
from jxva.products.forward import Deliveries, ShareRows, Shares
from jxva.products.positions import Instruments, Ledger, Packing, Positions, Valuer
from jxva.products.table import Trades
from jxva.products.types import has_delta, in_class

MOST_ON_PATHS = 32  # swaps in one currency
_ON_PATHS, _ON_GRID = 8, 32  # trades at once

Discounted = Float[Array, "dates paths"]


class _Chunk(NamedTuple):
    trade: Int[np.ndarray, " trades"]
    flows: Flows
    sizes: Float[np.ndarray, " flows"]
    owner: Int[np.ndarray, " flows"]  # the place in the chunk
    currency: Int[np.ndarray, " flows"]  # the place among the currencies
    shares: tuple[Float[np.ndarray, " trades"], Deliveries] | None


class _Linear(eqx.Module):
    """Trades that are cash flows and shares, each kept apart."""

    chunks: _Chunk
    currencies: Int[np.ndarray, " currencies"]
    terms: int = eqx.field(static=True)
    on_grid: bool = eqx.field(static=True)

    @staticmethod
    def of(cash: CashRows, shares: ShareRows | None, numbers: np.ndarray, packing: Packing, on_grid: bool) -> _Linear:
        cash, width = cash.take(np.argsort(cash.trade, kind="stable")), _ON_GRID if on_grid else _ON_PATHS
        (trades, owner), (currencies, currency) = (
            np.unique(x, return_inverse=True) for x in (cash.trade, cash.currency)
        )
        count = round_up(-(-len(trades) // width), 1)
        edges = np.searchsorted(owner, width * np.arange(count + 1))
        size, places = round_up(int(np.diff(edges).max()), 512), pad(np.searchsorted(numbers, trades), count * width)
        amounts, units, days = np.zeros(len(places)), np.zeros(len(places), int), np.zeros(len(places), int)
        if shares is not None:
            slots = np.searchsorted(trades, shares.trade)
            amounts[slots], units[slots], days[slots] = shares.amount, shares.unit, shares.pay

        def chunk(number: int) -> _Chunk:
            rows, own = np.arange(*edges[number : number + 2]), slice(number * width, (number + 1) * width)
            padded = pad(rows, size)
            flows = cash.take(padded).resolve(packing.universe.curves.pillars, size)
            held = None if shares is None else (amounts[own], Deliveries.of(packing.universe, units[own], days[own]))
            return _Chunk(
                places[own], flows, pad(cash.amount[rows], size), owner[padded] % width, currency[padded], held
            )

        chunks = jax.tree.map(lambda *parts: np.stack(parts), *map(chunk, range(count)))
        return _Linear(chunks, currencies.astype(int), packing.terms, on_grid)

    def prepare(self, model: Model, grid: ModelOnGrid, on: Array, _: tuple[Positions, ...], weights: Weights) -> _Part:
        def accumulate(sums: Series, currency: ArrayLike) -> Series:
            return flow_series.accumulate(sums, model, grid, currency)

        def on_paths(chunk: _Chunk) -> tuple[Series, tuple[Array, Array] | None]:
            series = jax.vmap(accumulate)(self._sums(chunk, model, grid), self.currencies)
            if chunk.shares is None:
                return series, None
            amounts, legs = chunk.shares
            due = (amounts * legs.values(model))[:, None] * (legs.times[:, None] > grid.timeline.cutoffs)
            return series, (due, jnp.asarray(legs.units))

        if not self.on_grid:
            series, shares = lax.map(on_paths, self.chunks)
            return _OnPaths(weights[self.chunks.trade], series, shares, self.currencies)
        stdev = state_stdev(grid.variance[on, self.currencies[0], None])
        basis = jnp.stack(hermite.polynomials(stdev * state_grid.NODES, stdev * stdev, self.terms), 1)

        @jax.checkpoint
        def add(table: Array, chunk: _Chunk) -> tuple[Array, None]:
            bonds, *fixings = (part[0] for part in self._sums(chunk, model, grid))
            series = accumulate(Series(bonds, *map(jnp.zeros_like, fixings)), self.currencies[0])
            values = jnp.einsum("tdk,dkg->dtg", series.bonds[:, on], basis)
            return table + jnp.einsum("dtg,t->dg", maximum(values, 0.0), weights[chunk.trade]), None

        return _OnGrid(lax.scan(add, jnp.zeros_like(basis[:, 0]), self.chunks)[0], self.currencies[0])

    def _sums(self, chunk: _Chunk, model: Model, grid: ModelOnGrid) -> Series:
        """By currency and trade."""
        count, width, flows = len(self.currencies), len(chunk.trade), chunk.flows
        values, reversion = (
            chunk.sizes * flows.values(model.log_discount_factors),
            model.reversion[self.currencies][chunk.currency],
        )
        owner = chunk.currency * width + chunk.owner
        sums = flow_series.gather(flows, values, reversion, owner, count * width, grid.timeline, self.terms)
        return jax.tree.map(lambda part: part.reshape(count, width, *part.shape[1:]), sums)


class _OnGrid(eqx.Module):
    held: Float[Array, "dates nodes"]
    currency: Int[ArrayLike, ""]

    def __call__(self, view: View) -> Discounted:
        values = state_grid.interpolate(self.held, grid_states(view.grid, view.paths, self.currency)[view.on])
        return maximum(values, 0.0) * flow_series.deflator(view.grid, view.paths, self.currency)[view.on]


class _OnPaths(eqx.Module):
    held: Float[Array, "chunks trades"]
    series: Series  # chunks × currencies × trades
    shares: tuple[Float[Array, "chunks trades timeline"], Int[Array, "chunks trades"]] | None  # and of which equity
    currencies: Int[np.ndarray, " currencies"]

    def __call__(self, view: View) -> Discounted:
        def positive(weights: Array, series: Series, shares: tuple[Array, Array] | None) -> Array:
            values = jax.vmap(_values, (None, 0, 0))(view, series, self.currencies).sum(0)
            if shares is not None:
                values += shares[0][..., None] * jnp.exp(view.paths.logs[:, shares[1]]).swapaxes(0, 1)
            return (weights[:, None, None] * maximum(values, 0.0)).sum(0)

        return _summed(view, positive, (self.held, self.series, self.shares))


class _Options(eqx.Module):
    trade: Int[np.ndarray, " slots"]
    amounts: Float[np.ndarray, " slots"]
    place: int = eqx.field(static=True)  # among the positions

    def prepare(
        self, model: Model, grid: ModelOnGrid, on: Array, positions: tuple[Positions, ...], weights: Weights
    ) -> _Part:
        own, scale = positions[self.place], weights[self.trade]
        bought = eqx.tree_at(lambda each: each.amounts, own, scale * maximum(self.amounts, 0.0))
        sizes = scale * jnp.abs(self.amounts) if isinstance(own, Europeans | Bermudans) else None
        return _PreparedOptions(bought.prepare(model, grid)[1], sizes, self.place)


class _PreparedOptions(eqx.Module):
    bought: Valuer
    sizes: Float[Array, " slots"] | None  # of options that deliver a swap
    place: int = eqx.field(static=True)

    @property
    def held(self) -> Any:
        return self.bought.held, self.sizes

    def __call__(self, view: View) -> Discounted:
        """A delivered swap's negative value is a gain if the option was sold, and is taken out if it was bought."""
        value = self.bought(view.grid, view.paths)[view.on]
        if self.sizes is None:
            return value
        delivery = delivery_of(view, self.place)
        reached, chosen = decisions(delivery, view, len(self.sizes))
        weights = jnp.repeat(self.sizes, len(chosen) // len(self.sizes))[:, None] * reached * chosen

        def negative(weights: Array, series: Series) -> Array:
            return (weights[:, None] * maximum(-_values(view, series, delivery.currency), 0.0)).sum(0)

        chunks = jax.tree.map(lambda part: part.reshape(-1, _ON_PATHS, *part.shape[1:]), (weights, delivery.series))
        return value + _summed(view, negative, chunks)


_Part = _OnGrid | _OnPaths | _PreparedOptions


def gross_parts(
    trades: Trades, instruments: Sequence[Instruments], packed: Sequence[tuple[Positions, Ledger]], packing: Packing
) -> Iterator[_Linear | _Options]:
    """Once prepared, each gives its trades' discounted positive values on the exposure dates."""
    for place, (positions, ledger) in enumerate(packed):
        if not isinstance(positions, Cash | Shares):
            size = len(positions.amounts)
            yield _Options(pad(np.searchsorted(trades.number, ledger.trade), size), pad(ledger.amount, size), place)
    shares = next((rows for rows in instruments if isinstance(rows, ShareRows) and len(rows)), None)
    for cash in (rows for rows in instruments if isinstance(rows, CashRows) and len(rows)):
        is_swap, rest = (
            (in_class(trades, "rates") & has_delta(trades, "linear"))[np.searchsorted(trades.number, cash.trade)],
            np.ones(len(cash), bool),
        )
        for currency in np.unique(cash.currency):
            swaps = is_swap & (cash.currency == currency)
            if len(np.unique(cash.trade[swaps])) > MOST_ON_PATHS:
                rest &= ~swaps
                yield _Linear.of(cash.take(swaps), None, trades.number, packing, on_grid=True)
        if rest.any():
            yield _Linear.of(cash.take(rest), shares, trades.number, packing, on_grid=False)


def _values(view: View, series: Series, currency: ArrayLike) -> Float[Array, "owners timeline paths"]:
    track = view.paths.track(currency, view.grid.timeline.lags).whole()
    return jax.vmap(lambda one: one(track))(PathSeries.of(series, view.grid, currency))


def _summed(view: View, function: Callable[..., Array], chunks: tuple[Any, ...]) -> Discounted:
    """Over the chunks, of a function on the timeline."""
    add = jax.checkpoint(lambda total, chunk: (total + function(*chunk), None))
    return lax.scan(add, jnp.zeros_like(view.discount), chunks)[0][view.on]
