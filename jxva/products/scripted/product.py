"""The interfaces for a product of one's own: what it must say, and what it sees of the model."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float


class AbstractModel(ABC):
    """A model as a product sees it: the market on some dates, on each path. Prices have the shape (dates, paths)."""

    @property
    @abstractmethod
    def times(self) -> Float[np.ndarray, " dates"]:
        """In years of 365 days from the valuation date."""

    @abstractmethod
    def spot(self, underlying: str) -> Float[Array, "dates paths"]:
        """Of an equity in its own currency, or of any pair of currencies."""

    @abstractmethod
    def bond(self, currency: str, years: float) -> Float[Array, "dates paths"]:
        """The price of a zero-coupon bond with this long to run, on the currency's discount curve."""


@dataclass(frozen=True)
class RegulatoryTerms:
    """What SA-CCR and CEM count a product as: a swap, a forward or a European option that ends on its last date.

    The `underlying` decides the asset class: a currency for rates, an FX pair, or an equity. The `notional` is in
    units of that currency, of the pair's first currency, or in shares. It is positive for a bought option, and
    otherwise if the product gains when the underlying rises. FX and options need the `strike`.
    """

    underlying: str
    notional: float
    _: KW_ONLY
    strike: float | None = None
    option_type: Literal["call", "put"] | None = None


class AbstractProduct(eqx.Module):
    """A trade whose cash flows are a function of the market on its `dates`, for the `payoffs` of `load_book`.

    A subclass gives `dates`, `drivers` and `regulatory_terms` as fields or properties, and the method `cash_flows`.
    Its value on a path is regressed on the `drivers` (currencies, FX pairs and equities) and on its `memory`.
    """

    id: str
    netting_set: str
    dates: eqx.AbstractVar[Sequence[str | datetime.date]]
    drivers: eqx.AbstractVar[Sequence[str]]
    regulatory_terms: eqx.AbstractVar[RegulatoryTerms]

    @abstractmethod
    def cash_flows(self, model: AbstractModel) -> Float[Array, "dates paths"]:
        """What the bank receives, in the base currency. A flow may depend on its own date and earlier ones only."""

    def memory(self, model: AbstractModel) -> Float[Array, "dates *k paths"] | None:
        """What a path must remember after each date, such as a running average."""
        return None


@dataclass(frozen=True, eq=False)
class Payoff:
    """An `AbstractProduct` that is made of plain functions. Only capital needs its `regulatory_terms`.

    `cash_flows(market)` gives what the bank receives on each date, in the base currency, with shape (dates, paths).
    `memory(market)` has the shape (dates, paths) or (dates, k, paths).
    """

    id: str
    netting_set: str
    dates: Sequence[str | datetime.date]
    cash_flows: Callable[[AbstractModel], Float[Array, "dates paths"]]
    drivers: Sequence[str]
    memory: Callable[[AbstractModel], Float[Array, "dates *k paths"]] | None = None
    regulatory_terms: RegulatoryTerms | None = None


Product = AbstractProduct | Payoff
