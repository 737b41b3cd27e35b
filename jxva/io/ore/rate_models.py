"""ORE's linear Gauss–Markov model of each currency's rates, and the surfaces that its options read."""

from __future__ import annotations

import datetime
from itertools import pairwise
from typing import Any

from jxva.io.ore.cap_volatilities import add_cap_surfaces
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, flag, listed, number, one_of, point
from jxva.io.ore.swaption_volatilities import FORMS, SwaptionSurfaces
from jxva.market.dates import DAYS_A_YEAR

FITS = one_of({"Bootstrap": "Bootstrap", "BestFit": "BestFit", "None": "None"})
IS_PIECEWISE = one_of({"Constant": False, "Piecewise": True})
_STAND_IN = ["1Yx10Y", "2Yx10Y", "5Yx10Y", "10Yx10Y", "20Yx10Y"]
_LAST_YEAR = 100.0


def add_rate_models(job: Job) -> None:
    """To each `[rates.CCY]`, which has its `discount` already."""
    surfaces, simulation = SwaptionSurfaces(job), job.folder.simulation
    surfaces.serve_trades()
    add_cap_surfaces(job)
    for currency in job.needs.currencies:
        with job.faults.collecting():
            if simulation is None:
                job.draft.table("rates", currency).update(_stand_in(job, currency, surfaces))
            else:
                node = _model_of(simulation.child("CrossAssetModel/InterestRateModels"), currency)
                keys = _model(job, node, currency if node.name == "default" else node.name, surfaces)
                job.draft.table("rates", currency).update(keys)
                job.draft.key_origins["rates", currency] = node.where


def _stand_in(job: Job, currency: str, surfaces: SwaptionSurfaces) -> dict[str, Any]:
    job.draft.note(
        "The folder has no simulation, so its rate models are stand-ins: today's values hold, and exposures and "
        "adjustments mean nothing"
    )
    if name := surfaces.of_trades.get(currency):
        return {"mean_reversion": 0.0, "surface": name, "swaptions": _STAND_IN, "best_fit": True}
    return {"mean_reversion": 0.0, "volatility": 0.005 * any(name[:3] == currency for name in job.needs.caplets)}


def _model_of(models: Node, currency: str) -> Node:
    """That of the currency or of one of its indices, or else the default."""
    own = [each for each in models.children if each.name.partition("-")[0] == currency]
    if not (found := own or [each for each in models.children if each.name == "default"]):
        raise models.fault(f"has no model of {currency}, and no default")
    if found[-1].tag != "LGM":
        raise found[-1].unsupported("a model other than LGM")
    return found[-1]


def _model(job: Job, node: Node, key: str, surfaces: SwaptionSurfaces) -> dict[str, Any]:
    """A shift or a scaling of the state changes no value, so neither is read."""
    way, volatility, reversion = node.get("CalibrationType", FITS), node.child("Volatility"), node.child("Reversion")
    form, speeds = volatility.get("VolatilityType", FORMS), {*pieces(reversion)[1]}
    if reversion.get("Calibrate", flag) and way != "None":
        raise reversion.child("Calibrate").unsupported("fitting the reversion")
    if len(speeds) > 1:
        raise reversion.unsupported("a reversion that changes with time")
    keys: dict[str, Any] = {"mean_reversion": (speed := speeds.pop())} | (
        {"volatility_form": form} if form == "hagan" else {}
    )
    scale = 1.0
    if reversion.get("ReversionType", FORMS) == "hagan":  # H is then a straight line of this slope
        if form != "hagan" or not speed:
            raise reversion.fault("of the type Hagan must not be zero, and needs a volatility of that type")
        keys, scale = {"mean_reversion": 0.0}, speed
    if volatility.get("Calibrate", flag) and way != "None":
        is_piecewise = volatility.get("ParamType", IS_PIECEWISE)
        if is_piecewise != (way == "Bootstrap") and (not is_piecewise or pieces(volatility)[0]):
            raise volatility.unsupported(f"{way} of a {'piecewise' if is_piecewise else 'constant'} volatility")
        keys["swaptions"] = _swaptions(node.child("CalibrationSwaptions"))
        keys["surface"] = surfaces.need(key, node, "lgmcalibration", any("@" in each for each in keys["swaptions"]))
        keys |= {"best_fit": True} if way == "BestFit" else {}
    else:
        keys["volatility"] = _given(job.folder.today, volatility, scale)
    volatility.ignore("TimeGrid", "InitialValue")
    node.ignore("CalibrationSwaptions", "ParameterTransformation", "FloatSpreadMapping")
    node.finish()
    return keys


def pieces(node: Node) -> tuple[list[float], list[float]]:
    """The times in years at which a parameter changes, and its values."""
    times, values = node.get("TimeGrid", listed(number), []), node.get("InitialValue", listed(number))
    if not node.get("ParamType", IS_PIECEWISE):
        times = []
    if len(values) != len(times) + 1:
        raise node.fault(f"has {len(values)} initial values, and needs {len(times) + 1}")
    if not all(earlier < later for earlier, later in pairwise([0.0, *times, _LAST_YEAR])):
        raise node.child("TimeGrid").fault(f"must rise, from above 0 to below {_LAST_YEAR:g}")
    return times, values


def _given(today: datetime.date, volatility: Node, scale: float) -> float | dict[str, float]:
    times, values = pieces(volatility)
    if not times:
        return abs(values[0] * scale)
    ends = (today + datetime.timedelta(round(time * DAYS_A_YEAR)) for time in [*times, times[-1] + 1])
    return {str(end): abs(value * scale) for end, value in zip(ends, values, strict=True)}


def _swaptions(node: Node) -> list[str]:
    expiries, terms = node.get("Expiries", listed(point)), node.get("Terms", listed(point))
    strikes = node.get("Strikes", listed(_strike), []) or [""] * len(expiries)
    if not len(expiries) == len(terms) == len(strikes):
        raise node.fault("must have as many Terms, and as many Strikes if any, as Expiries")
    return [f"{expiry}x{term}{strike}" for expiry, term, strike in zip(expiries, terms, strikes, strict=True)]


def _strike(text: str) -> str:
    return "" if text.upper() == "ATM" else f"@{number(text)!r}"
