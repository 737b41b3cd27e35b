"""ORE's simulation: its dates, paths and seed."""

from __future__ import annotations

import datetime
import re

import numpy as np

from jxva.book.dates import MAX_DATES
from jxva.book.settings import MIN_PATHS
from jxva.errors import InputError
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, Unsupported, flag, integer, listed, point, shown, tenor
from jxva.io.ore.xva_analytic import finish_analytic, refuse_files
from jxva.market.dates import Calendar, date_of, horizon, split_tenor

_NAMED_GRIDS = {  # in months
    "ALPHA": [*range(3, 120, 3), *range(120, 360, 12), *range(360, 1201, 60)],
    "BETA": [*range(1, 119), *range(120, 240, 3), *range(240, 600, 12), *range(600, 1201, 60)],
}
_METHOD = "Discretization", "Sequence", "Scenario", "Ordering", "DirectionIntegers", "TimeStepsPerYear", "DayCounter"
_UNSUPPORTED_FILES = {
    "scenarioFile": "a file of scenarios",
    "amcPathDataInput": "a file of paths",
    "crossAssetModelData": "a model in a file of its own",
    "scenarioGeneratorData": "a grid in a file of its own",
}
# Of the analytic: what it stores and writes, and how it values trades on paths.
_IDLE = (
    r"active|baseCurrency|simulationConfigFile|pricingEnginesFile|observationModel|disableEvaluationDateObservation"
    r"|store.*|write.*|.*[cC]ubeFile|.*[dD]ump|.*ScenarioData.*|amc.*|xvaCg.*|.*SensiGrid|nettingSetId"
    r"|allowPartialScenarios|cubeNpvOverlay|salvageCorrelationMatrix|useXvaRunner"
)


def add_simulation(job: Job) -> None:
    """Without one, the book keeps jxva's own grid and paths."""
    if job.folder.simulation is None:
        return
    analytic, parameters = job.folder.analytics["simulation"], job.folder.simulation.child("Parameters")
    if not job.folder.active("simulation"):
        job.draft.note("the simulation is switched off; jxva simulates, and reads no saved cube")
    job.draft.note(
        "jxva takes exact steps on its own Sobol points, so the simulation's Sequence and the like are not read"
    )
    parameters.ignore(*_METHOD, "CloseOutLag", "MporMode")
    table, today = job.draft.table("simulation", origin=parameters), np.datetime64(job.folder.today, "D")
    calendar = job.names.business_days(parameters.get("Calendar", job.names.calendar))
    table["grid"] = parameters.get("Grid", lambda text: grid_dates(text, today, calendar))
    table["seed"], samples = parameters.get("Seed", integer, 1), parameters.get("Samples", integer)
    table["paths"] = max(min(samples, analytic.get("maxScenario", integer, samples)), MIN_PATHS)
    table |= {"include_due_flows": True} if _includes_due_flows(job, analytic) else {}
    refuse_files(job, analytic, _UNSUPPORTED_FILES)
    finish_analytic(analytic, _IDLE)
    parameters.finish()


def _includes_due_flows(job: Job, analytic: Node) -> bool:
    """The simulation inherits the `Setup`'s setting for flows, but not its setting for events."""
    events = analytic.get("includeReferenceDateEvents", flag, False)
    flows = analytic.get("includeTodaysCashFlows", flag, job.folder.setup.get("includeTodaysCashFlows", flag, events))
    if flows != events:
        job.draft.note("an option that expires on a date of the grid counts as a flow of that date")
    return flows


def grid_dates(text: str, today: np.datetime64, calendar: Calendar) -> list[datetime.date]:
    """Of a count and a step, such as `81,3M`, or of three or more tenors. Each is rolled to the next open day."""
    count, *rest = listed(str)(text) or [""]
    if text in _NAMED_GRIDS:
        points = [f"{months}M" for months in _NAMED_GRIDS[text]]
    elif len(rest) > 1:
        points = listed(point)(text)  # type: ignore[assignment]
    elif not (digits := re.match(r"0*([1-9]\d{0,8})", count, re.ASCII)):
        raise InputError(f"{shown(text)} is no grid such as 80,3M")
    else:
        months, days = split_tenor(tenor(rest[0]) if rest else "1Y")
        steps = range(1, min(int(digits[1]), MAX_DATES + 1) + 1)
        if (months, days) == (0, 1):
            return _within_limits(calendar.advance(today, np.array(steps)), today)
        if max(months * 31, days) * len(steps) > 40_000:
            raise Unsupported(f"a grid past {horizon(today)} is not supported")
        points = [f"{months * step}M{days * step}D" for step in steps]
    return _within_limits(calendar.adjust(np.array([date_of(each, today) for each in points]), "following"), today)


def _within_limits(dates: np.ndarray, today: np.datetime64) -> list[datetime.date]:
    if len(dates := np.unique(dates)) > MAX_DATES or dates[-1] > horizon(today):
        raise Unsupported(f"a grid of over {MAX_DATES:,} dates, or past {horizon(today)}, is not supported")
    return dates.tolist()
