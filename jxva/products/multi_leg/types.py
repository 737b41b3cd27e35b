"""The types of trade whose terms are in the legs file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jxva.products.multi_leg.flows import leg_groups
from jxva.products.multi_leg.options import options
from jxva.products.multi_leg.table import LegRows, legs_of
from jxva.products.positions import Instruments
from jxva.products.table import Context, Trades
from jxva.products.trade_type import LONG, TradeType

_BATCH = 5000  # trades whose periods are held at once


def resolve_legs(trades: Trades, context: Context) -> Iterator[Instruments]:
    for some, legs, owner in _batches(trades):
        paid, signed = ~legs.exercise_fee, replace(legs, sign=legs.sign * some.sign[owner])
        for group in leg_groups(some, signed.take(paid), owner[paid], context):
            yield from group.instruments()


def resolve_options(trades: Trades, context: Context) -> Iterator[Instruments]:
    """The legs are as the holder gets them. Those that are lists of payments are premiums, and are paid in any case."""
    for some, legs, owner in _batches(trades):
        paid = legs.is_payments & ~legs.exercise_fee
        premiums = replace(legs, sign=legs.sign * some.sign[owner]).take(paid)
        yield from (group.payments() for group in leg_groups(some, premiums, owner[paid], context))
        yield from options(some, legs, owner, context)


def resolve_callables(trades: Trades, context: Context) -> Iterator[Instruments]:
    """The legs are the bank's, whoever holds the right to cancel those that have periods."""
    yield from resolve_legs(replace(trades, sign=np.ones(len(trades))), context)
    for some, legs, owner in _batches(trades):
        held = legs.sign * some.sign[owner]
        yield from options(some, replace(legs, sign=np.where(legs.exercise_fee, held, -held)), owner, context)


def _batches(trades: Trades) -> Iterator[tuple[Trades, LegRows, np.ndarray]]:
    for first in range(0, len(trades), _BATCH):
        some = trades.take(slice(first, first + _BATCH))
        yield some, *legs_of(some)


MULTI_LEG = TradeType(resolve_legs, "rates", "linear", LONG, (), has_legs=True)
_EXERCISE = "exercise", "broken_periods"
MULTI_LEG_OPTION = TradeType(
    resolve_options, "rates", "option", LONG, ("exercise_dates",), (*_EXERCISE, "settlement"), has_legs=True
)
CALLABLE_SWAP = replace(MULTI_LEG_OPTION, resolve=resolve_callables, optional=_EXERCISE)
