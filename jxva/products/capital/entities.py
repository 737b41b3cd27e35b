"""Where SA-CCR's table has a book's currencies, equities, credit names and commodities."""

from __future__ import annotations

from jxva.errors import InputError
from jxva.models.universe import Universe
from jxva.products.capital.context import HedgingSet
from jxva.regulation.basel import rating_band
from jxva.regulation.saccr.trades import SUPERVISORY, Supervisory


def subclass_of(name: HedgingSet, universe: Universe) -> tuple[str, str]:
    """The asset class and the subclass of anything but rates. An `InputError` names the key that the book lacks."""
    drivers, where = universe.drivers, universe.file
    if commodity := drivers.commodities.get(name.entity):
        if commodity.subclass is None:
            known = ", ".join(subclass for kind, subclass in SUPERVISORY if kind == "CO")
            raise InputError(
                f"{where}, commodities.{name.entity}.subclass: is missing, and capital needs one of {known}"
            )
        return "CO", commodity.subclass
    if name.entity:
        if (credit := universe.credit_settings.get(name.entity)) is None or credit.rating is None:
            cause = 'is missing, and capital needs it for a CDS on the name; write "unrated" if there is none'
            raise InputError(f"{where}, credit.{name.entity}.rating: {cause}")
        return "CR", rating_band(credit.rating)
    equity = drivers.equities.get(drivers.units[name.unit])
    return ("FX", "") if equity is None else ("EQ", "index" if equity.index else "single")


def supervisory(name: HedgingSet, universe: Universe) -> Supervisory:
    """The factor, the correlation and the option volatility."""
    return SUPERVISORY[subclass_of(name, universe)]
