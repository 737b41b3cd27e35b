"""What margin and capital see of a netting set, and what they give back."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.models.frame import Frame, Paths
from jxva.models.model import Model
from jxva.trades.positions import Positions, Valuer

Amounts = Float[Array, "dates #paths"]  # on the exposure dates, in the base currency, not discounted


class View(NamedTuple):
    """A netting set on a block of paths."""

    frame: Frame
    paths: Paths
    on: Int[Array, " dates"]  # the exposure dates' places in the timeline
    valuers: tuple[Valuer, ...]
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
        frame: Frame,
        on: Int[Array, " dates"],
        positions: tuple[Positions, ...],
        valuers: tuple[Valuer, ...],
    ) -> Prepared: ...
