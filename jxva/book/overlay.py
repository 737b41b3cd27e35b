"""What margin and capital see of a netting set, and what they give back."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.products.positions import Positions, Valuer

Amounts = Float[Array, "dates #paths"]  # on the exposure dates, in the base currency, not discounted


class View(NamedTuple):
    """A netting set on a block of paths."""

    grid: ModelOnGrid
    paths: Paths
    on: Int[Array, " dates"]  # the exposure dates' places in the timeline
    valuers: tuple[Any, ...]  # each a `Valuer`, or None for cash flows and shares
    values: Float[Array, "timeline paths"]  # discounted
    discount: Float[Array, "timeline paths"]


class Margins(NamedTuple):
    posted: Amounts
    held: Amounts


class Margin(eqx.Module):
    held: eqx.AbstractVar[Any]  # all of it that depends on any amounts

    @abstractmethod
    def __call__(self, view: View) -> Margins: ...


class ExposureAtDefault(eqx.Module):
    held: eqx.AbstractVar[Any]

    @abstractmethod
    def __call__(self, view: View, margins: Margins | None) -> Callable[[Amounts], tuple[Amounts, Amounts]]:
        """From the collateral held, without initial margin, to EAD and the effective maturity in years."""


Prepared = TypeVar("Prepared", Margin, ExposureAtDefault)


class Overlay(eqx.Module, Generic[Prepared]):
    """Like `Positions`, it may have amounts of its own, with a ledger that ties them to trades."""

    amounts: eqx.AbstractVar[Float[np.ndarray, " slots"]]

    @abstractmethod
    def prepare(
        self,
        model: Model,
        grid: ModelOnGrid,
        on: Int[Array, " dates"],
        positions: tuple[Positions, ...],
    ) -> Prepared: ...


class OverlayPlans(eqx.Module):
    """A netting set's initial margin and capital, with all of its trades packed together for them."""

    positions: tuple[Positions, ...]
    margin: Overlay[Margin] | None
    capital: Overlay[ExposureAtDefault] | None

    def amounts(self) -> list[Float[np.ndarray, " slots"]]:
        positions = self.positions if isinstance(self.positions, tuple) else ()  # `tree_at` wraps an empty tuple
        return [part.amounts for part in (*positions, self.margin, self.capital) if part is not None]

    def prepare(self, model: Model, grid: ModelOnGrid, on: Int[Array, " dates"]) -> Overlays:
        return Overlays(
            grid,
            tuple(None if each.netted else each.prepare(model, grid)[1] for each in self.positions),
            None if self.margin is None else self.margin.prepare(model, grid, on, self.positions),
            None if self.capital is None else self.capital.prepare(model, grid, on, self.positions),
        )


class Overlays(eqx.Module):
    grid: ModelOnGrid
    valuers: tuple[Valuer | None, ...]
    margin: Margin | None
    capital: ExposureAtDefault | None

    def held(self) -> list[Any]:
        return [part.held for part in (*self.valuers, self.margin, self.capital) if part is not None]

    def __call__(
        self, paths: Paths, on: Array, values: Float[Array, "timeline paths"], discount: Float[Array, "timeline paths"]
    ) -> tuple[Margins | None, Callable[[Amounts], tuple[Amounts, Amounts]] | None]:
        view = View(self.grid, paths, on, self.valuers, values, discount)
        margins = None if self.margin is None else self.margin(view)
        return margins, None if self.capital is None else self.capital(view, margins)
