"""A netting set's trades as the regulation sees them: hedging sets, adjusted notionals and directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jxva.market.dates import days_from
from jxva.models.universe import Universe
from jxva.products.capital.context import Classified
from jxva.products.capital.notionals import ALWAYS, Steps
from jxva.products.linear.swap import unpaid_coupons
from jxva.products.positions import Instruments
from jxva.products.table import Trades
from jxva.products.types import TYPES
from jxva.regulation import cem


def classify(trades: Trades, instruments: Sequence[Instruments], universe: Universe) -> Classified:
    others = filter(None, (rows.classified(universe) for rows in instruments))
    found = Classified.join([_by_type(trades, universe), *others])
    return found.take(np.argsort(found.trade))


def _by_type(trades: Trades, universe: Universe) -> Classified:
    def currencies(indices: np.ndarray) -> np.ndarray:
        found = {name: universe.curves.legs(name).currency if name else 0 for name in set(indices.tolist())}
        return np.array([found[name] for name in indices.tolist()], int)

    asset_class, delta = (
        np.array([getattr(TYPES[x], term) for x in trades.type], str) for term in ("asset_class", "delta")
    )
    sides = np.stack([currencies(trades.index), currencies(trades.other_index)], -1)
    for name in set(trades.underlying.tolist()) - {""}:
        sides[trades.underlying == name] = universe.drivers.sides(name)
    second = np.where(asset_class == "two_legs", trades.other_notional, trades.notional * np.abs(trades.strike))
    found = Classified.of(
        asset_class,
        sides,
        (trades.notional, second),
        trades.sign,
        trade=trades.number,
        delta=delta,
        strike=trades.strike,
        option_type=trades.option_type,
        start=days_from(universe.today, np.where(trades.index != "", trades.start, universe.today)).astype(int),
        end=days_from(universe.today, trades.maturity).astype(int),
    )
    if (is_basis := found.is_rate & found.exchanged).any():
        names, places = np.unique([trades.index[is_basis], trades.other_index[is_basis]], return_inverse=True)
        paid, received = places.reshape(2, -1)
        found.other[is_basis] = 1 + np.minimum(paid, received) * len(names) + np.maximum(paid, received)
        found.sign[is_basis] *= np.sign(received - paid)
    return found


def notional_steps(trades: Trades, found: Classified, instruments: Sequence[Instruments], universe: Universe) -> Steps:
    """Of the trades that have a payment to come, in their order."""
    count, last = len(found), np.zeros(len(found), int)
    for rows in instruments:
        np.maximum.at(last, np.searchsorted(found.trade, rows.trade), rows.last_days().astype(int))
    is_equity = found.unit >= len(universe.drivers.currencies)
    kinds = {"floating_floating": found.is_rate & (found.other > 0), "rates": found.is_rate, "equity": is_equity}
    steps = Steps(
        trade=found.trade,
        notional=found.notional,
        since=np.full(count, -ALWAYS),
        until=np.full(count, ALWAYS),
        sign=found.sign,
        start=found.start,
        end=found.end,
        last=last,
        whole=np.ones(count, bool),
        cem_class=np.select(list(kinds.values()), [cem.CLASSES.index(kind) for kind in kinds], cem.CLASSES.index("fx")),
        exchanged=found.exchanged,
    )
    if len(varying := trades.take((trades.amortisation != 0) | trades.notional_schedule.astype(bool))):
        periods = unpaid_coupons(varying, universe, fixed=False)
        first, final = (np.diff(periods.leg, **{end: -1}) != 0 for end in ("prepend", "append"))
        stepped = replace(
            steps.take(np.searchsorted(found.trade, periods.leg)),
            notional=periods.notional,
            since=np.where(first, -ALWAYS, days_from(universe.today, periods.start).astype(int)),
            until=np.where(final, ALWAYS, days_from(universe.today, periods.end).astype(int)),
        )
        steps = Steps.join([steps.take(~np.isin(found.trade, varying.number)), stepped])
        steps = steps.take(np.argsort(steps.trade, kind="stable"))
    return steps.take(steps.last > 0)
