"""ORE's commodity curves, volatilities and models."""

from __future__ import annotations

import datetime

from jxva.errors import warn
from jxva.io.ore import names as words
from jxva.io.ore.asset_quotes import add_dated, on_grid
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, currency, flag, listed, number
from jxva.io.ore.text_data import Datum

_STEM = "COMMODITY_OPTION/RATE_LNVOL/"


def configured(job: Job, kind: str, name: str, by: Node) -> Node:
    """A commodity's configuration among `CommodityCurves` or `CommodityVolatilities`."""
    entry = job.folder.entry(kind, name, by)
    return job.folder.configured(kind, entry.text, entry)


def add_commodity(job: Job, name: str, by: Node) -> None:
    """Its prices, its model, and its volatilities if an option or the model needs them."""
    node, market = configured(job, "CommodityCurves", name, by), job.folder.market
    table = job.draft.table("commodities", name, origin=node)
    table |= {"currency": node.get("Currency", currency), **_model(job, name)}
    data = market.listed(node)
    _check_names(node, data, "COMMODITY_FWD/PRICE/", 5)
    rows = [(each.parts[-1], "", each) for each in data]
    if spot := node.get("SpotQuote", str, ""):
        rows.append((str(job.folder.today + datetime.timedelta(1)), "", market.require(spot, node)))
        job.draft.note(
            "a commodity's spot price counts as that for tomorrow, and past its last quote the price is flat"
        )
    add_dated(job, "commodity", name, rows, "NONE", node)
    node.only("InterpolationMethod", str, "Linear", "LinearFlat")
    node.ignore("DayCounter", "Extrapolation")
    node.finish()
    if name in job.needs.commodity_options or "volatility" not in table:
        table |= _volatilities(job, name, job.needs.commodity_options.get(name, by))


def _model(job: Job, name: str) -> dict[str, float]:
    """Schwartz's, with its mean reversion given."""
    simulation = job.folder.simulation
    entries = {each.name: each for each in simulation.all("CrossAssetModel/CommodityModels/*")} if simulation else {}
    if (entry := entries.get(name) or entries.get("default")) is None:
        if simulation:
            warn(f"{simulation.file} has no model of {name} among its CommodityModels, so its prices never move")
        return {"volatility": 0.0, "mean_reversion": 0.0}
    if entry.tag != "CommoditySchwartz":
        raise entry.unsupported("any model but Schwartz's")
    calibrated = entry.get("CalibrationType", str) != "None"
    if entry.get("Kappa/Calibrate", flag) and calibrated:
        raise entry.child("Kappa").unsupported("a fitted mean reversion")
    seasons = entry.get("Seasonality/InitialValue", listed(number), [])
    if any(seasons) or (entry.get("Seasonality/Calibrate", flag, False) and calibrated):
        raise entry.child("Seasonality").unsupported("a seasonal volatility")
    keys = {
        "volatility": entry.get("Sigma/InitialValue", number),
        "mean_reversion": entry.get("Kappa/InitialValue", number),
    }
    if entry.get("Sigma/Calibrate", flag) and calibrated:
        del keys["volatility"]
        job.draft.note(
            "a commodity's volatility is fitted to each quoted expiry, where ORE fits one number to them all"
        )
    entry.ignore("Currency", "CalibrationType", "Calibration", "CalibrationOptions", "DriftFreeState", "Seasonality")
    entry.finish()
    return keys


def _volatilities(job: Job, name: str, by: Node) -> dict[str, str | bool]:
    """At the money, or by strike. Returns the keys that say how options read them."""
    node = configured(job, "CommodityVolatilities", name, by)
    forms = (node.find("VolatilityConfig") or node).children
    form = next((each for each in forms if each.tag in ("Constant", "Curve", "StrikeSurface")), None)
    if form is None or len(node.all("VolatilityConfig/*")) > 1:
        raise node.unsupported("anything but one Constant, Curve or StrikeSurface")
    form.read = True
    form.only("QuoteType", str, "ImpliedVolatility")
    form.only("VolatilityType", str, "Lognormal")
    if form.tag == "StrikeSurface":
        stem = f"{_STEM}{node.name}/{node.get('Currency', currency)}"
        rows = on_grid(job, stem, form.get("Expiries", listed(str)), form.get("Strikes", listed(str)), form)
        for axis in "Time", "Strike":
            form.only(f"{axis}Interpolation", str, "Linear")
            form.only(f"{axis}Extrapolation", str, "Flat", "None")
    else:
        data = job.folder.market.listed(form, "Quote" if form.tag == "Constant" else "Quotes/Quote")
        _check_names(form, data, _STEM, 7)
        rows = [("1Y" if form.tag == "Constant" else each.parts[4], "", each) for each in data]
        form.only("Interpolation", str, "Linear", "Flat")
    form.ignore("Extrapolation", "EnforceMontoneVariance")
    add_dated(job, "commodity_vol", name, rows, node.get("Calendar", job.names.calendar, "NONE"), node)
    node.only("DayCounter", words.day_count, "ACT/365F")
    node.ignore("Currency", "OneDimSolverConfig", "PreferOutOfTheMoney", "PriceCurveId", "YieldCurveId")
    node.finish()
    return {"on_surface": True, "smile": "linear_variance"}


def _check_names(node: Node, data: list[Datum], stem: str, parts: int) -> None:
    for datum in data:
        if not datum.id.startswith(stem) or len(datum.parts) != parts:
            raise node.unsupported(f"the quote {datum.id}, in place of one that is named {stem}…,")
