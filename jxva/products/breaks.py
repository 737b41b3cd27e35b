"""Break clauses: any trade may end early at its value, which leaves that value alone and removes what follows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths, Window
from jxva.models.universe import Universe
from jxva.numerics.trees import AnyArray
from jxva.products.channels import BucketContext
from jxva.products.positions import Bundle, Instruments, Packing, Payments, Positions, Priced, Pricer, Values

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext
    from jxva.products.margin.context import MarginContext


@dataclass(frozen=True, eq=False)
class BrokenRows(Instruments):
    """The rows of another family, and the day on which each one's trade ends."""

    until: Int[np.ndarray, " rows"]
    rows: Instruments

    @property
    def family(self) -> tuple[type, ...]:
        return BrokenRows, *self.rows.family

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.trade[rows], self.until[rows], self.rows.take(rows))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        rows = type(parts[0].rows).join([part.rows for part in parts])
        return cls(rows.trade, np.concatenate([part.until for part in parts]), rows)

    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        for own in self.groups(self.until):
            day = int(own.until[0])
            yield from _ended(own.rows.bundles(packing), np.array(day / DAYS_A_YEAR), packing.dates_before(day))

    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        for own in self.groups(self.until):
            yield from own._in_buckets(own.rows.sensitivities(context), context)

    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        for own in self.groups(self.until):
            yield from own._in_buckets(own.rows.notionals(context), context)

    def last_days(self) -> np.ndarray:
        return np.minimum(self.rows.last_days(), self.until)

    def payments(self, universe: Universe) -> list[Payments]:
        """All that would have been paid later is paid on the break."""
        return [
            each._replace(day=np.minimum(each.day, own.until[0]))
            for own in self.groups(self.until)
            for each in own.rows.payments(universe)
        ]

    def units(self, universe: Universe) -> np.ndarray:
        return self.rows.units(universe)

    def references(self) -> Iterable[str]:
        return self.rows.references()

    def simulated_until(self) -> int:
        return self.rows.simulated_until()

    def longest_coupon(self) -> int:
        return self.rows.longest_coupon()

    def _in_buckets(self, bundles: Iterable[Bundle], context: BucketContext) -> Iterator[Bundle]:
        return _ended(bundles, context.days < self.until[0], context.span(self.until[0]).stop)


def _ended(bundles: Iterable[Bundle], end: np.ndarray, dates: int) -> Iterator[Bundle]:
    """The bundles with nothing left after so many `dates`."""
    for each in bundles:
        own: Any = each.positions
        positions = _NettedUntil(replace(own, amounts=None), end, own.amounts) if own.netted else _Until(own, end)
        spans = (range(span.start, min(span.stop, dates)) for span in each.spans)
        yield Bundle(positions, each.ledger, each.tracks, spans, each.buckets, each.shared)


def _alive(end: AnyArray, grid: ModelOnGrid) -> Bool[AnyArray, " dates"]:
    """`end` is a time; or for a bucket, already the answer."""
    return end if end.ndim else grid.timeline.cutoffs < end


class _NettedUntil(Positions):
    """The pricers keep their kind, so that they still add up with those of trades that have no break."""

    positions: Any
    end: np.ndarray
    amounts: Float[np.ndarray, " slots"]
    netted: ClassVar[bool] = True
    effort: ClassVar[int] = 1

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        values, pricers = replace(self.positions, amounts=self.amounts).prepare(model, grid, *shared)

        def ended(pricer: Pricer) -> Pricer:
            held = jax.tree.map(lambda part: (part.T * _alive(self.end, grid)).T, pricer.dated.held)
            return replace(pricer, dated=pricer.dated._replace(held=held))

        return values, tuple(map(ended, pricers))


class _Until(Positions):
    positions: Any
    end: np.ndarray

    @property
    def amounts(self) -> Float[np.ndarray, " slots"]:
        return self.positions.amounts

    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        values, pricers = self.positions.prepare(model, grid, *shared)
        return values, tuple(_UntilPricer((x.dated, _alive(self.end, grid)), replace(x, dated=None)) for x in pricers)


class _UntilPricer(Pricer):
    dated: tuple[Any, Bool[AnyArray, " dates"]]
    pricer: Pricer

    def observed_dates(self) -> Int[Array, " points"] | None:
        return self.pricer.observed_dates()

    def remember(self, observed: Paths) -> Any:
        return self.pricer.remember(observed)

    def value(self, tracks: Sequence[Window], memory: Any, first: Array) -> Values:
        return replace(self.pricer, dated=self.dated[0]).value(tracks, memory, first) * self.dated[1][:, None]
