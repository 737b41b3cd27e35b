"""The CDS that hedge CVA capital: their faults, and what is left of them on each date."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.book.capital.counterparties import is_cleared, sector
from jxva.book.capital.settings import Constituent, Counterparty, IndexHedge, SingleNameHedge
from jxva.book.cva_hedges import CvaHedges
from jxva.book.settings import Settings
from jxva.errors import Faults, InputError, suggestion, warn
from jxva.market.dates import DAYS_A_YEAR, date_of, days_from, horizon, point_of
from jxva.models.on_grid import Days
from jxva.regulation import weights
from jxva.regulation.basel import BASEL, rating_band

_BASIC = BASEL["cva"]["basic"]


def check_hedges(settings: Settings, file: str, faults: Faults) -> None:
    """Adds every fault of the book's hedges, under its key."""
    capital, parties = settings.capital, _uncleared_sets(settings)
    assert capital is not None
    for table in "single_name_hedges", "index_hedges":
        if getattr(capital, table) and (capital.cva == "none" or not parties):
            cause = 'cva = "none"' if capital.cva == "none" else "every netting set is cleared"
            faults.add(f"{file}, capital.{table}: there is no CVA capital to hedge, as {cause}")
            continue
        for name, hedge in getattr(capital, table).items():
            where = f"{file}, capital.{table}.{name}"
            with faults.collecting(f"{where}.maturity"):
                if _last_day(hedge, settings) <= 0:
                    warn(f"{where}: has matured, and hedges nothing")
            if isinstance(hedge, SingleNameHedge):
                _check_single_name(hedge, settings, parties, where, faults)
            elif not hedge.constituents:
                _check_name(hedge, capital.cva, where, faults)
            else:
                for place, each in enumerate(hedge.constituents):
                    _check_name(each, capital.cva, f"{where}.constituents[{place}]", faults)


class HedgeProfiles(NamedTuple):
    """A book's hedges on some dates, as CVA capital in the base currency."""

    settings: Settings
    days: Days
    single_name: Mapping[str, Float[np.ndarray, "2 dates"]]  # SNH and HMA, by counterparty
    indices: Float[np.ndarray, " dates"]  # IH
    sets: Counter[str]  # each counterparty's uncleared netting sets

    @staticmethod
    def of(settings: Settings, days: Days) -> HedgeProfiles:
        """On these days from the valuation date."""
        capital, rate = settings.capital, BASEL["cva"]["discount_rate"]
        assert capital is not None

        def discounted_notional(hedge: SingleNameHedge | IndexHedge) -> np.ndarray:
            """M × B × DF(M), for the maturity M that is left."""
            left = np.maximum(_last_day(hedge, settings) - days, 0) / DAYS_A_YEAR
            return hedge.notional * -np.expm1(-rate * left) / rate

        single_name: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(days))))
        for hedge in capital.single_name_hedges.values():
            name, correlation = _reference(hedge, settings), _BASIC["hedge_correlations"][hedge.relation]
            amount = weights.hedge_weight(capital.cva, name.sector or "", name.rating) * discounted_notional(hedge)
            single_name[hedge.counterparty] += [correlation * amount, (1 - correlation**2) * amount**2]
        index = sum(
            _index_weight(each, capital.cva) * discounted_notional(each) for each in capital.index_hedges.values()
        )
        return HedgeProfiles(settings, days, dict(single_name), index + np.zeros(len(days)), _uncleared_sets(settings))

    def of_set(self, name: str, last_day: int) -> CvaHedges:
        """For a netting set whose trades end on the `last_day`."""
        assert self.settings.capital is not None
        party, covered = self.settings.netting_sets[name].counterparty, not is_cleared(self.settings, name)
        single_name, misalignment = self.single_name.get(party, np.zeros((2, len(self.days))))
        shares = np.array([covered / max(self.sets[party], 1), covered / self.sets.total()])
        floor = _BASIC["unhedged_share"] if self.settings.capital.cva == "ba-cva" else 0.0
        live = 1.0 * covered * (self.days < last_day)
        return CvaHedges(single_name, np.sqrt(misalignment), self.indices, live, shares, np.array(floor))


def _uncleared_sets(settings: Settings) -> Counter[str]:
    return Counter(x.counterparty for name, x in settings.netting_sets.items() if not is_cleared(settings, name))


def _last_day(hedge: SingleNameHedge | IndexHedge, settings: Settings) -> int:
    today = np.datetime64(settings.valuation_date, "D")
    if (date := date_of(point_of(hedge.maturity), today)) > horizon(today):
        raise InputError(f"must be no later than {horizon(today)}")
    return int(days_from(today, date))


def _reference(hedge: SingleNameHedge, settings: Settings) -> Constituent:
    """The name that the hedge is on, with the counterparty's sector and rating where it gives none."""
    party = settings.counterparties.get(hedge.counterparty, Counterparty())
    return Constituent(hedge.rating or party.rating or "unrated", hedge.sector or sector(party))


def _index_weight(hedge: IndexHedge, method: str) -> float:
    names = hedge.constituents or [Constituent(str(hedge.rating), hedge.sector)]
    own = [weights.hedge_weight(method, each.sector or "", each.rating) for each in names]
    mean = float(np.average(own, weights=[each.share for each in names]))
    return mean * (_BASIC["index_scalar"] if method == "ba-cva" else 1.0)


def _check_single_name(
    hedge: SingleNameHedge, settings: Settings, parties: Counter[str], where: str, faults: Faults
) -> None:
    assert settings.capital is not None
    name, own_sector = hedge.counterparty, sector(settings.counterparties.get(hedge.counterparty, Counterparty()))
    if name not in parties:
        cause = f"{name!r} is the counterparty of no uncleared netting set{suggestion(name, parties)}"
        faults.add(f"{where}.counterparty: {cause}")
    elif hedge.relation == "direct":
        for key in (key for key in ("rating", "sector") if getattr(hedge, key) is not None):
            faults.add(
                f"{where}.{key}: a direct hedge has that of [counterparties.{name}]; leave it out, or give a relation"
            )
    elif settings.capital.cva == "standardised":
        faults.add(f"{where}.relation: the standardised charge recognises only a hedge on the counterparty itself")
    elif hedge.rating is None:
        faults.add(
            f'{where}.rating: is missing, and a hedge on another name needs it; write "unrated" if there is none'
        )
    elif hedge.relation == "sector_and_region" and own_sector and hedge.sector not in (None, own_sector):
        faults.add(f"{where}.sector: must be that of {name}, which is {own_sector!r}, for this relation")
    elif hedge.relation == "legally_related" or own_sector:
        known = own_sector if hedge.relation == "sector_and_region" else hedge.sector
        _check_name(Constituent(hedge.rating, known), settings.capital.cva, where, faults)


def _check_name(name: Constituent | IndexHedge, method: str, where: str, faults: Faults) -> None:
    with faults.collecting(f"{where}.rating"):
        (weights.standardised_cva_weight if method == "standardised" else rating_band)(str(name.rating))
    with faults.collecting(f"{where}.sector"):
        if name.sector is not None:
            weights.ba_cva_weight(name.sector)
        elif method == "ba-cva":
            raise InputError("is missing, and BA-CVA needs it")
