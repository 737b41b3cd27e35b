"""ORE's Dodgson–Kainth model of a price index, as the nearest Hull–White rate of inflation.

In ORE a shock at s moves the logarithm of the level of T by α(s) (H(T) − H(s)). The two models are the same where the
reversion is one constant.
"""

from __future__ import annotations

import datetime
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.errors import warn
from jxva.io.ore.inflation_floors import Floors, Forwards
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, flag
from jxva.io.ore.rate_models import FITS, FORMS, IS_PIECEWISE, pieces
from jxva.market.dates import DAYS_A_YEAR

Pieces = tuple[Float[np.ndarray, " pieces-1"], Float[np.ndarray, " pieces"]]  # the times of its changes, and its values
Steps = Float[np.ndarray, " steps"]

_PARTS = "Volatility", "Reversion"
_STEPS = 24  # a year
_SPEEDS = [n / 100 for n in (*range(30), *range(30, 201, 10))]  # the mean reversions that are tried
_CLOSE = 0.01  # of a floor's standard deviation


def model_of(job: Job, name: str, currency: str) -> DodgsonKainth | None:
    """None if the folder does not simulate the index."""
    if (simulation := job.folder.simulation) is None:
        return None
    model = simulation.child("CrossAssetModel")
    entries = {each.name: each for each in model.all("InflationIndexModels/*")}
    entry = entries.get(name) or entries.get("default")
    if entry is None or name not in model.values("InflationIndices/InflationIndex", str):
        warn(f"{simulation.file} has no model of {name} among its InflationIndices, so its forecasts never move")
        return None
    if entry.tag not in ("LGM", "DodgsonKainth"):
        raise entry.unsupported("any model of inflation but Dodgson and Kainth's")
    entry.only("Currency", str, currency)
    return DodgsonKainth(job, name, entry)


class DodgsonKainth:
    """As the folder gives it. A shift or a scaling of the state changes no value, so neither is read."""

    def __init__(self, job: Job, name: str, node: Node) -> None:
        self._job, self._name, self._node, way = job, name, node, node.get("CalibrationType", FITS)
        self._hagan = [node.get(f"{part}/{part}Type", FORMS) == "hagan" for part in _PARTS]
        if self._hagan == [False, True]:
            raise node.unsupported("a reversion of the type Hagan beside a volatility of another type")
        self._parts: list[Pieces] = [
            (np.array(x), np.array(y)) for x, y in (pieces(node.child(each)) for each in _PARTS)
        ]
        self._free = [n for n, part in enumerate(_PARTS) if node.get(f"{part}/Calibrate", flag) and way != "None"]
        if self._free[1:]:
            raise node.unsupported("fitting both the volatility and the reversion")
        self._floors = Floors(job, name, node) if self._free else None
        if self._floors and way == "Bootstrap" and node.get(f"{_PARTS[self._free[0]]}/ParamType", IS_PIECEWISE):
            times = np.unique(self._floors.basket.years)
            self._parts[self._free[0]] = times[:-1], np.full(len(times), self._parts[self._free[0]][1][0])
        node.ignore("CalibrationBaskets", "CalibrationCapFloors", "CalibrationStrategy", "ParameterTransformation")
        node.finish()

    def keys(self, forwards: Forwards) -> dict[str, Any]:
        """Those of the index's table."""
        job, floors = self._job, self._floors
        lasts = [
            (day - job.folder.today).days / DAYS_A_YEAR for name, day in job.needs.price_ends if name == self._name
        ]
        years = max(math.ceil(max(lasts)), 1)
        if floors:
            self._fit(floors, forwards)
        (changes, volatilities), (speed, *others) = self._parts[0], {*self._parts[1][1].tolist()}
        if not others and self._hagan[1]:
            return {"mean_reversion": 0.0, "volatility": self._table(changes, np.abs(volatilities * speed))}
        if not others and 0 <= speed <= _SPEEDS[-1] and not (speed and self._hagan[0]):
            return {"mean_reversion": speed, "volatility": self._table(changes, np.abs(volatilities))}
        is_exact, ends = not others and 0 <= speed <= _SPEEDS[-1], np.arange(4, 4 * years + 1) / 4
        # The ends of the legs, where most is paid, weigh as much as all dates together.
        weights = 1 + len(ends) / len(lasts) * np.bincount(np.searchsorted(ends, lasts), minlength=len(ends))
        nearest_with = partial(_nearest, self._loadings(self._parts, _times(years), ends), ends, weights)
        nearest = min(map(nearest_with, [speed] if is_exact else _SPEEDS), key=lambda each: each.error)
        if not is_exact:
            job.draft.note(
                f"{self._name} has the nearest model with one mean reversion. From a year to the end of its legs, a "
                f"level's standard deviation is {nearest.gaps.min():+.0%} to {nearest.gaps.max():+.0%} from ORE's"
            )
        return {"mean_reversion": nearest.speed, "volatility": self._table(np.arange(1, years), nearest.volatilities)}

    def _fit(self, floors: Floors, forwards: Forwards) -> None:
        """By the least relative errors in price, as in ORE."""
        from scipy.optimize import least_squares

        (options, growth, wanted), (free,) = floors.market(forwards), self._free
        (changes, start), times = self._parts[free], _times(math.ceil(options.years[-1]))

        def stdev(values: np.ndarray) -> np.ndarray:
            parts = [(changes, values) if n == free else each for n, each in enumerate(self._parts)]
            return np.linalg.norm(self._loadings(parts, times, options.years), axis=-1) / np.sqrt(_STEPS) + 1e-12

        value = partial(options.forward_values, growth)
        bounds = (-1.0, 5.0) if free and not self._hagan[1] else (0.0, np.inf)
        found = np.clip(start, bounds[0] + 1e-4, bounds[1])
        for errors in lambda x: stdev(x) / wanted - 1, lambda x: value(stdev(x)) / (value(wanted) + 1e-300) - 1:
            found = least_squares(errors, found, bounds=bounds, x_scale=1.0 if free else 0.01).x
        self._parts[free] = changes, found
        if (gap := np.abs(stdev(found) / wanted - 1).max()) > _CLOSE:
            warn(f"{self._node.where}: its fit misses the volatility of a cap or a floor by {gap:.0%} of itself")
        self._job.draft.note(
            f"{self._name}'s model is fitted as the folder is read, so its risk is by its own parameters, "
            "and not by the quotes of caps and floors"
        )

    def _loadings(self, parts: list[Pieces], times: Steps, ends: np.ndarray) -> Float[np.ndarray, "ends steps"]:
        """α(s) (H(T) − H(s)), and zero after T."""
        volatility, reversion = (_on(each, times) for each in parts)
        slopes = reversion if self._hagan[1] else np.exp(-_integral(reversion))
        at_ends = np.interp(ends, np.arange(len(times) + 1) / _STEPS, np.append(0, np.cumsum(slopes)) / _STEPS)
        alpha = volatility if self._hagan[0] else volatility / slopes
        return alpha * (at_ends[:, None] - _integral(slopes)) * (times < ends[:, None])

    def _table(self, changes: np.ndarray, values: np.ndarray) -> float | dict[str, float]:
        days = np.round(np.append(changes, changes[-1:] + 1) * DAYS_A_YEAR).tolist()
        ends, rounded = (str(self._job.folder.today + datetime.timedelta(x)) for x in days), values.round(8).tolist()
        return dict(zip(ends, rounded, strict=True)) if days else rounded[0]


class _Nearest(NamedTuple):
    speed: float
    volatilities: Float[np.ndarray, " years"]
    error: float
    gaps: Float[np.ndarray, " ends"]  # of each level's standard deviation, as a share


def _nearest(theirs: Float[np.ndarray, "ends steps"], ends: np.ndarray, weights: np.ndarray, speed: float) -> _Nearest:
    """A volatility for each year, by the weighted least squares of the loadings."""
    waits = np.maximum(ends[:, None] - _times(round(ends[-1])), 0.0)
    own = -np.expm1(-speed * waits) / speed if speed else waits
    along, squares = ((weights @ (own * each)).reshape(-1, _STEPS).sum(-1) for each in (theirs, own))
    own = own * np.repeat(volatilities := np.abs(along / squares), _STEPS)
    gaps = (np.linalg.norm(own, axis=-1) + 1e-12) / (np.linalg.norm(theirs, axis=-1) + 1e-12) - 1
    return _Nearest(speed, volatilities, float(weights @ np.sum((own - theirs) ** 2, -1)), gaps)


def _times(years: int) -> Steps:
    """The middle of each step."""
    return (np.arange(years * _STEPS) + 0.5) / _STEPS


def _on(part: Pieces, times: Steps) -> Steps:
    return part[1][np.searchsorted(part[0], times)]


def _integral(values: Steps) -> Steps:
    """Up to the middle of each step."""
    return (np.cumsum(values) - values / 2) / _STEPS
