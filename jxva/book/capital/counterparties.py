"""What the book file says of each counterparty, as supervisory weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jxva.book.capital.settings import Counterparty
from jxva.book.charges import CapitalTerms
from jxva.book.settings import Settings
from jxva.errors import Faults, suggestion
from jxva.regulation import weights
from jxva.regulation.basel import rating_band
from jxva.regulation.counterparty import missing_keys, sector_of


def entry(settings: Settings, name: str) -> Counterparty:
    """Of a netting set's counterparty."""
    return settings.counterparties.get(settings.netting_sets[name].counterparty, Counterparty())


def is_cleared(settings: Settings, name: str) -> bool:
    return settings.netting_sets[name].cleared or entry(settings, name).kind == "ccp"


def sector(party: Counterparty) -> str:
    return sector_of(party.kind, party.sector)


def check_counterparties(settings: Settings, cva: str, file: str, faults: Faults) -> None:
    """For default-risk capital, and for CVA capital by the method `cva`."""
    for name, party in settings.counterparties.items():
        with faults.collecting(f"{file}, counterparties.{name}.rating"):
            rating_band("unrated" if party.rating is None else party.rating)
        with faults.collecting(f"{file}, counterparties.{name}.sector"):
            weights.ba_cva_weight("other" if party.sector is None else party.sector)
    uncleared = (terms for name, terms in settings.netting_sets.items() if not is_cleared(settings, name))
    for name in dict.fromkeys(terms.counterparty for terms in uncleared):
        for fault in _missing(settings, name, cva):
            faults.add(f"{file}, counterparties.{name}{fault}")


def _missing(settings: Settings, name: str, cva: str) -> Iterator[str]:
    if (party := settings.counterparties.get(name)) is None:
        hint = suggestion(name, settings.counterparties)
        yield f": is missing, and capital needs the counterparty's kind, rating and sector{hint}"
        return
    missing = missing_keys(party.kind, party.rating, party.sector, party.risk_weight is not None, cva)
    yield from (f".{fault}" for fault in missing)


def capital_terms(settings: Settings, name: str) -> CapitalTerms | None:
    if (capital := settings.capital) is None:
        return None
    party, cleared = entry(settings, name), is_cleared(settings, name)
    rating, weight = party.rating or "unrated", party.risk_weight
    if weight is None:
        weight = weights.risk_weight("ccp" if cleared else str(party.kind), rating)
    cva = 0.0 if cleared or capital.cva == "none" else weights.cva_weight(capital.cva, sector(party), rating)
    return CapitalTerms(
        cost=np.array(capital.cost),
        funding_share=np.array(capital.funding_share),
        default_weight=np.array(weights.CAPITAL_RATIO * weight),
        cva_weight=np.array(cva),
        vauhkonen=capital.form == "vauhkonen",
        has_cva=capital.cva != "none",
    )
