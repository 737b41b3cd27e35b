"""Scripted payoffs in SA-CCR and CEM, by the terms that they declare."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np

from jxva.errors import Faults, InputError
from jxva.models.universe import Universe
from jxva.products.capital.context import Classified
from jxva.products.scripted.payoff import PayoffRows
from jxva.products.scripted.product import RegulatoryTerms

_OPTION_TYPES = {None: 0.0, "call": 1.0, "put": -1.0}


def classified(rows: PayoffRows, universe: Universe) -> Classified:
    faults, columns = Faults(), []
    for payoff in rows.payoff:
        with faults.collecting(f"payoff {payoff.id!r}, regulatory_terms"):
            columns.append(_checked(payoff.regulatory_terms, universe))
    faults.raise_any()
    asset_class, sides, notional, strike, option_type = map(np.array, zip(*columns, strict=True))
    return Classified.of(
        asset_class,
        sides,
        (np.abs(notional), np.abs(notional) * strike),
        np.sign(notional),
        np.full(len(rows), "", object),
        trade=rows.trade,
        delta=np.where(option_type, "option", "linear"),
        strike=strike,
        option_type=option_type,
        start=np.zeros(len(rows), int),
        end=rows.last_day,
    )


def _checked(terms: RegulatoryTerms | None, universe: Universe) -> tuple[str, tuple[int, int], float, float, float]:
    drivers = universe.drivers
    if not isinstance(terms, RegulatoryTerms):
        raise InputError("capital needs the notional and the asset class, as a jxva.RegulatoryTerms")
    if not _is_number(terms.notional):
        raise InputError(f"notional must be a finite number, not {terms.notional!r}")
    if terms.option_type not in _OPTION_TYPES:
        raise InputError(f"option_type must be call or put, not {terms.option_type!r}")
    if terms.underlying in drivers.currencies:
        if terms.option_type or terms.strike is not None:
            raise InputError("a product on rates counts as a swap; give its notional times its supervisory delta")
        return "rates", (drivers.units.index(terms.underlying),) * 2, float(terms.notional), 0.0, 0.0
    sides, asset_class = drivers.sides(terms.underlying), "equity" if terms.underlying in drivers.equities else "fx"
    strike = terms.strike or 0.0
    if (terms.option_type or asset_class == "fx" or strike) and not (_is_number(strike) and strike > 0):
        raise InputError(f"strike must be above zero for FX and for options, not {terms.strike!r}")
    return asset_class, sides, float(terms.notional), float(strike), _OPTION_TYPES[terms.option_type]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
