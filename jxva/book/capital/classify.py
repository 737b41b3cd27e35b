"""A netting set's trades as the regulation sees them: hedging sets, adjusted notionals and directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jxva.errors import Faults
from jxva.market.dates import days_from
from jxva.market.legs import basis_frequency
from jxva.models.universe import Universe
from jxva.products.capital.context import Classified, HedgingSet
from jxva.products.capital.entities import subclass_of
from jxva.products.capital.notionals import ALWAYS, Steps
from jxva.products.legs import unpaid_coupons
from jxva.products.linear.cash import CashRows
from jxva.products.positions import Instruments
from jxva.products.table import Trades
from jxva.products.types import TYPES
from jxva.regulation import cem

_ADJUSTMENT = 7  # days: a trade that ends sooner than this before its maturity does not do so for a holiday


def classify(trades: Trades, instruments: Sequence[Instruments], universe: Universe) -> Classified:
    others = filter(None, (rows.classified(universe) for rows in instruments))
    found = Classified.join([_by_type(trades, universe), *others])
    return found.take(np.argsort(found.trade))


def _by_type(trades: Trades, universe: Universe) -> Classified:
    drivers = universe.drivers

    def currencies(indices: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Of one leg: its index's, or else the one that is given, or the base."""
        numbers = {name: number for number, name in enumerate(drivers.currencies)}
        known = {**universe.curves.indices, **drivers.inflation}
        found = {name: numbers[known[name].currency] for name in set(indices.tolist()) if name}
        return np.array([found.get(x, numbers.get(y, 0)) for x, y in zip(indices, given, strict=True)], int)

    asset_class, delta = (
        np.array([getattr(TYPES[x], term) for x in trades.type], object) for term in ("asset_class", "delta")
    )
    sides = np.stack(
        [currencies(trades.index, trades.currency), currencies(trades.other_index, trades.other_currency)], -1
    )
    entity = np.where((asset_class == "credit") | (asset_class == "commodity"), trades.underlying, "")
    for name in set(trades.underlying[entity == ""].tolist()) - {""}:
        sides[(trades.underlying == name) & (entity == "")] = drivers.sides(name)
    for name in set(entity[asset_class == "commodity"].tolist()):
        sides[entity == name] = drivers.currencies.index(drivers.commodities[name].currency)
    # A digital option's notional is its payout, which is that of so many units at the strike.
    trades = replace(trades, notional=trades.notional / np.where(delta == "digital", trades.strike, 1.0))
    domestic = (asset_class == "payment") & (sides[:, 0] == 0)
    second = np.where(asset_class == "two_legs", trades.other_notional, trades.notional * np.abs(trades.strike))
    found = Classified.of(
        np.where(domestic, "rates", asset_class),
        sides,
        (trades.notional * ~domestic, second),
        trades.sign,
        entity,
        trade=trades.number,
        delta=delta.astype(str),
        strike=trades.strike,
        option_type=trades.option_type,
        start=days_from(universe.today, np.where(np.isnat(trades.start), universe.today, trades.start)).astype(int),
        end=days_from(universe.today, trades.maturity).astype(int),
    )
    found = _with_resets(found, (trades.notional, second), trades.resets)
    if (is_basis := found.is_rate & found.exchanged).any():
        names, places = np.unique([trades.index[is_basis], trades.other_index[is_basis]], return_inverse=True)
        paid, received = places.reshape(2, -1)
        found.other[is_basis] = 1 + np.minimum(paid, received) * len(names) + np.maximum(paid, received)
        found.sign[is_basis] *= np.sign(received - paid)
    turn = np.where(found.is_swap, np.sign(trades.gearing), 1.0)
    return replace(found, notional=found.notional * _leverage(trades, found), sign=found.sign * turn)


def _with_resets(found: Classified, legs: Sequence[np.ndarray], resets: np.ndarray) -> Classified:
    """A leg whose notional is reset is as large as the other, which then counts alone."""
    constant = np.where(resets > 0, found.sides[:, 1], found.sides[:, 0])
    follows = (resets != 0) & (constant != found.unit) & (found.notional > 0)
    ratio = np.where(resets > 0, legs[1], legs[0]) / np.where(follows, found.notional, 1.0)
    return replace(found, own_leg=1.0 * ~follows, other_leg=np.where(resets != 0, ratio * follows, found.other_leg))


def _leverage(trades: Trades, found: Classified) -> np.ndarray:
    """A geared rate counts as so many times the notional."""
    gearing = np.maximum(np.abs(trades.gearing), np.abs(trades.other_gearing) * found.exchanged)
    return np.where(found.is_rate, gearing, 1.0)


def notional_steps(trades: Trades, found: Classified, instruments: Sequence[Instruments], universe: Universe) -> Steps:
    """Of the trades that have a payment to come, in their order."""
    count, last = len(found), np.zeros(len(found), int)
    for rows in instruments:
        places = np.searchsorted(found.trade, rows.trade)
        is_premium = found.is_option[places] & (CashRows in rows.family)
        np.maximum.at(last, places, rows.last_days().astype(int) * ~is_premium)
    is_equity = found.unit >= len(universe.drivers.currencies)
    kinds = {"floating_floating": found.is_rate & (found.other > 0), "rates": found.is_rate, "equity": is_equity}
    classes = np.select(list(kinds.values()), [cem.CLASSES.index(kind) for kind in kinds], cem.CLASSES.index("fx"))
    faults = Faults()
    for name in sorted(set(found.entity.tolist()) - {""}):
        with faults.collecting():
            classes[found.entity == name] = cem.class_of(*subclass_of(HedgingSet(False, 0, 0, name), universe), name)
    faults.raise_any()
    steps = Steps(
        trade=found.trade,
        notional=found.notional,
        since=np.full(count, -ALWAYS),
        until=np.full(count, ALWAYS),
        sign=found.sign,
        start=found.start,
        end=found.end,
        maturity=np.where(last < found.end - _ADJUSTMENT, last, found.end),
        last=last,
        whole=np.ones(count, bool),
        cem_class=classes,
        exchanged=found.exchanged,
    )
    fx_swaps, parts = trades.take(trades.type == "fx_swap"), [steps]
    if len(varying := trades.take((trades.amortisation != 0) | trades.notional_schedule.astype(bool))):
        parts = [steps.take(~np.isin(found.trade, varying.number)), _by_period(varying, found, steps, universe)]
    steps = Steps.join([*parts, _near_legs(fx_swaps, found, steps)])
    steps = steps.take(np.argsort(steps.trade, kind="stable"))
    return steps.take(steps.last > 0)


def _by_period(trades: Trades, found: Classified, steps: Steps, universe: Universe) -> Steps:
    """Of trades whose notional changes. `steps` has a row for each of the `found`."""
    frequency, indices = trades.fixed_frequency.copy(), universe.curves.indices
    for n in np.flatnonzero((trades.other_index != "") & (frequency == "")):
        frequency[n] = basis_frequency(indices[trades.index[n]], indices[trades.other_index[n]])
    periods = unpaid_coupons(replace(trades, fixed_frequency=frequency), universe, fixed=False)
    first, final = (np.diff(periods.leg, **{end: -1}) != 0 for end in ("prepend", "append"))
    leverage = _leverage(trades, found.take(np.searchsorted(found.trade, trades.number)))
    return replace(
        steps.take(np.searchsorted(found.trade, periods.leg)),
        notional=periods.notional * leverage[np.searchsorted(trades.number, periods.leg)],
        since=np.where(first, -ALWAYS, days_from(universe.today, periods.start).astype(int)),
        until=np.where(final, ALWAYS, days_from(universe.today, periods.end).astype(int)),
    )


def _near_legs(fx_swaps: Trades, found: Classified, steps: Steps) -> Steps:
    """Each is a forward of its own, the other way."""
    places = np.searchsorted(found.trade, fx_swaps.number)
    far, in_strikes = steps.take(places), (found.unit != found.sides[:, 0])[places]
    notional = fx_swaps.notional * np.where(in_strikes, np.abs(fx_swaps.near_strike), 1.0)
    ends = np.minimum(far.start, far.last)
    return replace(far, notional=notional, sign=-far.sign, end=ends, maturity=ends, last=ends)
