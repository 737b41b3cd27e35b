"""A netting set's trades as the regulation sees them: hedging sets, adjusted notionals and directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jxva.book.capital.notionals import ALWAYS, Steps
from jxva.errors import Faults
from jxva.market.legs import Coupons
from jxva.models.universe import Universe
from jxva.numerics.rows import Rows
from jxva.numerics.sizes import ranks
from jxva.products.positions import Instruments
from jxva.products.swap import terms, with_notionals
from jxva.products.table import Context, Trades
from jxva.products.types import in_class
from jxva.regulation import cem

Column = Int[np.ndarray, " trades"]


@dataclass(frozen=True, eq=False)
class Classified(Rows):
    """A hedging set is named by `is_rate`, `unit` and `key`."""

    is_rate: Bool[np.ndarray, " trades"]
    unit: Column  # the currency or equity that the notional is counted in
    key: Column  # FX: the other currency. Rates: zero, or a number for the two indices of a basis swap
    notional: Float[np.ndarray, " trades"]
    other_leg: Float[np.ndarray, " trades"]  # per unit of notional, if both currencies are foreign; else zero
    sign: Float[np.ndarray, " trades"]
    sides: Int[np.ndarray, "trades 2"]  # FX and equity: what is priced, and the currency of its price
    last: Column  # the day of the last payment; zero if it is past


def classify(trades: Trades, instruments: Sequence[Instruments], universe: Universe) -> Classified:
    def currencies(indices: np.ndarray) -> np.ndarray:
        found = {name: universe.curves.legs(name).currency if name else 0 for name in set(indices.tolist())}
        return np.array([found[name] for name in indices.tolist()], int)

    two_legs = in_class(trades, "two_legs")
    sides = np.stack([currencies(trades.index), currencies(trades.other_index)], -1)
    for name in set(trades.underlying.tolist()) - {""}:
        sides[trades.underlying == name] = universe.drivers.sides(name)
    is_basis = two_legs & (sides[:, 0] == sides[:, 1])
    is_rate = in_class(trades, "rates") | is_basis
    is_fx = ~is_rate & ~in_class(trades, "equity")

    # A pair is counted in its later currency, which is never the base. Who pays the first leg is short its currency.
    turned = is_fx & (sides[:, 0] < sides[:, 1])
    second = np.where(two_legs, trades.other_notional, trades.notional * np.abs(trades.strike))
    notional, other = np.where(turned, second, trades.notional), np.where(turned, trades.notional, second)
    key, sign = sides.min(-1) * is_fx, trades.sign * np.where(turned ^ two_legs, -1, 1)
    other_leg = np.divide(other, notional, out=np.zeros(len(trades)), where=(key > 0) & (notional > 0))
    if is_basis.any():
        names, places = np.unique([trades.index[is_basis], trades.other_index[is_basis]], return_inverse=True)
        paid, received = places.reshape(2, -1)
        key[is_basis] = 1 + np.minimum(paid, received) * len(names) + np.maximum(paid, received)
        sign[is_basis] *= np.sign(received - paid)

    last = np.zeros(len(trades), int)
    for rows in instruments:
        np.maximum.at(last, np.searchsorted(trades.number, rows.trade), rows.last_days().astype(int))
    return Classified(is_rate, np.where(turned, sides[:, 1], sides[:, 0]), key, notional, other_leg, sign, sides, last)


def notional_steps(trades: Trades, found: Classified, universe: Universe) -> Steps:
    """Of all trades, in their order. The `owner` is the trade."""
    context, count = _context(universe), len(trades)
    is_equity = in_class(trades, "equity")
    kinds = {"floating_floating": found.is_rate & (found.key > 0), "rates": found.is_rate, "equity": is_equity}
    plain = Steps(
        trade=np.arange(count),
        owner=np.arange(count),
        notional=found.notional,
        since=np.full(count, -ALWAYS),
        until=np.full(count, ALWAYS),
        sign=found.sign,
        start=context.days(np.where(trades.index != "", trades.start, universe.today)).astype(int),
        end=context.days(trades.maturity).astype(int),
        last=found.last,
        whole=np.ones(count, bool),
        cem_class=np.select(list(kinds.values()), [cem.CLASSES.index(kind) for kind in kinds], cem.CLASSES.index("fx")),
        exchanged=in_class(trades, "two_legs"),
    )
    varying = (trades.amortisation != 0) | trades.notional_schedule.astype(bool)
    if not varying.any():
        return plain
    periods = coupons(trades, varying, universe, fixed=False)
    first, final = (np.diff(periods.leg, **{end: -1}) != 0 for end in ("prepend", "append"))
    stepped = replace(
        plain.take(periods.leg),
        notional=periods.notional,
        since=np.where(first, -ALWAYS, context.days(periods.start).astype(int)),
        until=np.where(final, ALWAYS, context.days(periods.end).astype(int)),
    )
    steps = Steps.join([plain.take(~varying), stepped])
    return steps.take(np.argsort(steps.trade, kind="stable"))


def coupons(trades: Trades, chosen: Bool[np.ndarray, " trades"], universe: Universe, fixed: bool) -> Coupons:
    """The unpaid coupons of one leg of at least one trade, in order of `leg`, which is the place among `trades`."""
    context, parts = _context(universe), []
    for some, legs in context.by_index(trades.take(chosen)):
        periods = (legs.fixed_coupons if fixed else legs.floating_coupons)(terms(some, legs))
        periods = with_notionals(periods, some, legs, np.ones(len(some)), context)
        parts.append(replace(periods, leg=np.searchsorted(trades.number, some.number[periods.leg])))
    joined = Coupons.join(parts)
    return joined.take(np.argsort(joined.leg, kind="stable"))


def matches(keys: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a place in `keys` and a place in `among`, which is sorted, that hold the same number."""
    first = np.searchsorted(among, keys)
    place, rank = ranks(np.searchsorted(among, keys, "right") - first)
    return place, first[place] + rank


def _context(universe: Universe) -> Context:
    """The trades have been resolved before, so no fault is left to find."""
    return Context(universe, None, str, Faults())
