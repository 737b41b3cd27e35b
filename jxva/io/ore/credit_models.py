"""The credit part of ORE's cross-asset model."""

from __future__ import annotations

from typing import Any

from jxva.io.ore.asset_models import add_correlations
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, Unsupported, flag, listed, number
from jxva.io.ore.rate_models import FORMS
from jxva.io.ore.xva_analytic import left_out


def add_credit_models(job: Job, xva: Node | None, parties: list[str]) -> None:
    """Of the names of CDS that the simulation has, and under `dynamicCredit` of the `parties` too."""
    simulation, dynamic = job.folder.simulation, bool(xva and xva.get("dynamicCredit", flag, False))
    listed_names = simulation.values("CrossAssetModel/CreditNames/CreditName", str) if simulation else []
    entries = {each.name: each for each in simulation.all("CrossAssetModel/CreditModels/*")} if simulation else {}
    found = {name: entry for name in listed_names if (entry := entries.get(name) or entries.get("default"))}
    if xva and dynamic and (lacking := [name for name in parties if name not in found]):
        left_out(job, xva.child("dynamicCredit"), f"a simulated credit state without a model of {lacking[0]}")
    wanted = [name for name in dict.fromkeys([*job.needs.references, *parties * dynamic]) if name in found]
    for name in wanted:
        try:
            job.draft.table("credit", name, origin=found[name]).update(_gaussian(found[name]))
        except Unsupported:
            left_out(job, found[name], "any credit model but an LGM with one given volatility and reversion")
    if not dynamic and {*wanted} & {*parties}:
        job.draft.note("a party that is also the name of a CDS has its simulated hazard rate, as under dynamicCredit")
    if wanted:
        job.draft.note("a name's survival is that along each path, so its wrong-way risk can be far less than ORE's")
        add_correlations(job)


def _gaussian(entry: Node) -> dict[str, Any]:
    parts = "Volatility", "Reversion"
    if entry.tag != "LGM":
        raise entry.unsupported()
    fitted = entry.get("CalibrationType", str) != "None" and any(entry.get(f"{x}/Calibrate", flag) for x in parts)
    volatilities, reversions = ({*entry.get(f"{each}/InitialValue", listed(number))} for each in parts)
    if fitted or len(volatilities) > 1 or len(reversions) > 1 or entry.get("Reversion/ReversionType", FORMS) == "hagan":
        raise entry.unsupported()
    keys = {"volatility": volatilities.pop(), "mean_reversion": reversions.pop()}
    return keys | {"model": "normal", "volatility_form": entry.get("Volatility/VolatilityType", FORMS)}
