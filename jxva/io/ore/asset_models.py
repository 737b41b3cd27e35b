"""The FX and equity parts of ORE's cross-asset model, and all its correlations."""

from __future__ import annotations

import datetime
from itertools import pairwise

from jxva.errors import InputError
from jxva.io.ore.exchange_rates import quoted_pair
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, flag, listed, number, one_of, point
from jxva.market.dates import DAYS_A_YEAR, MAX_YEARS

_UNSIMULATED = 0.1  # the volatility of a model on which no value depends
_ENTRIES = {"fx": "ForeignExchangeModels/*", "equities": "EquityModels/*"}
_CALIBRATIONS = one_of({"Bootstrap": "Bootstrap", "BestFit": "BestFit", "None": "None"})
_IS_CONSTANT = one_of({"Constant": True, "Piecewise": False})


def add_sigma(job: Job, keys: tuple[str, str], name: str, by: Node) -> bool:
    """Fill the table of a pair or an equity from the entry of its foreign currency or name. Whether it is fitted."""
    if job.folder.simulation is None:
        job.draft.table(*keys)["volatility"] = _UNSIMULATED
        job.draft.note(f"there is no simulation, so FX rates and equities get a model volatility of {_UNSIMULATED:.0%}")
        return False
    model, base = job.folder.simulation.child("CrossAssetModel"), job.folder.base_currency
    entries = {each.name: each for each in model.all(_ENTRIES[keys[0]])}
    if (entry := entries.get(name) or entries.get("default")) is None:
        raise by.fault(f"{model.file} has no model of {name} among its {_ENTRIES[keys[0]][:-2]}")
    if entry.tag not in ("CrossCcyLGM", "CrossAssetLGM"):
        raise entry.unsupported("this model")
    if entry.get("DomesticCcy", str, base) != base:
        raise entry.child("DomesticCcy").unsupported(f"a model in another currency than the base, {base},")
    table, sigma = job.draft.table(*keys, origin=entry), entry.child("Sigma")
    way, constant = entry.get("CalibrationType", _CALIBRATIONS), sigma.get("ParamType", _IS_CONSTANT)
    if fitted := sigma.get("Calibrate", flag) and way != "None":
        expiries = list(dict.fromkeys(map(str, entry.get("CalibrationOptions/Expiries", listed(point)))))
        if not expiries or (len(expiries) > 1 and (constant or way == "BestFit")):
            raise entry.unsupported("a volatility that is not bootstrapped to one or more options")
        if {*entry.get("CalibrationOptions/Strikes", listed(str), [])} - {"ATMF"}:
            raise entry.child("CalibrationOptions/Strikes").unsupported("a fit away from the money")
        table["fit_expiries"] = expiries
    else:
        table["volatility"] = _given(sigma, constant, job.folder.today)
    entry.ignore("Currency", "CalibrationOptions", "Sigma/TimeGrid", "Sigma/InitialValue")
    entry.finish()
    return fitted


def _given(sigma: Node, constant: bool, today: datetime.date) -> float | dict[str, float]:
    values, times = (
        sigma.get("InitialValue", listed(number)),
        [] if constant else sigma.get("TimeGrid", listed(_day), []),
    )
    if len(values) != len(times) + 1 or any(first >= second for first, second in pairwise(times)):
        raise sigma.fault("needs a TimeGrid that rises by a day or more, and one InitialValue more than it has times")
    if not times:
        return values[0]
    ends = (today + datetime.timedelta(day) for day in (*times, times[-1] + 1))
    return dict(zip(map(str, ends), values, strict=True))


def _day(text: str) -> int:
    if not 1 / DAYS_A_YEAR <= (years := number(text)) <= MAX_YEARS:
        raise InputError(f"a time must be from a day to {MAX_YEARS} years")
    return round(years * DAYS_A_YEAR)


def add_correlations(job: Job) -> None:
    """Those between the drivers that the book has."""
    simulation, found = job.folder.simulation, dict[frozenset[str], float]()
    for node in simulation.all("CrossAssetModel/InstantaneousCorrelations/Correlation") if simulation else ():
        with job.faults.collecting():
            (first, sign), (second, other) = (_driver(job, node, each) for each in ("1", "2"))
            if not sign * other or first == second:
                continue
            value = sign * other * node.value(number) + 0.0
            if (pair := frozenset([first, second])) not in found:
                found[pair] = job.draft.table("correlations", origin=simulation)[f"{first}:{second}"] = value
            elif found[pair] != value:
                raise node.fault("is given again at another value")


def _driver(job: Job, node: Node, side: str) -> tuple[str, int]:
    """The book's name of a factor, and −1 if the book's runs the other way, or 0 if the book has none."""
    kind, _, name = node.attributes.get(f"factor{side}", "").partition(":")
    if kind not in ("IR", "FX", "EQ", "INF", "CR", "COM", "CrState"):
        raise node.fault(f"factor{side} must be a name such as IR:EUR, FX:USDEUR or EQ:SP5")
    if kind == "FX":
        pair = quoted_pair(job, name)
        return (pair, 1 if pair == name else -1) if pair else (name, 0)
    needs, credit = job.needs, job.draft.settings.get("credit", {})
    simulated = [each for each, table in credit.items() if "volatility" in table]
    known = {"IR": needs.currencies, "EQ": needs.equities, "COM": needs.commodities, "INF": needs.price_indices}
    wanted = name in (simulated if kind == "CR" else known.get(kind, ()))
    if wanted and node.attributes.get(f"index{side}", "0") != "0":
        raise node.unsupported("a second factor")
    return name, int(wanted)
