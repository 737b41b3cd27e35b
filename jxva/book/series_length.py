"""How many terms a book's Hermite series need, and the volatilities that are too high to simulate."""

from __future__ import annotations

import numpy as np

from jxva.book.book import Inputs
from jxva.errors import InputError
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.flow_series import SHEAR_YEARS
from jxva.models.hazard import MAX_DEVIATION
from jxva.models.model import Model
from jxva.numerics import hermite
from jxva.numerics.hermite_plane import Terms

_COLUMNS, _ROWS = range(12, 97, 4), range(4, 17)
MAX_PRICE_DEVIATION = 4.0  # of the logarithm of a price index or of a commodity's price


def terms_needed(inputs: Inputs, model: Model, last_day: int, headroom: float) -> Terms:
    """The size of the Hermite series, from the largest deviation that any bond's logarithm reaches."""
    drivers, times = inputs.universe.drivers, np.linspace(0, last_day / DAYS_A_YEAR, 41)
    reversion, volatility, edges = (np.asarray(each) for each in (model.reversion, model.volatility, model.edges))
    speed, root = np.where(np.abs(reversion) < 1e-6, 1e-6, reversion), np.asarray(model.dynamics.root)

    def covariance(i: int, j: int) -> np.ndarray:
        """As in `ShortRate`, but on the host, since compiling it would cost more than all of this."""
        rate = speed[i] + speed[j] or 1e-6
        decayed = np.exp(-rate * (times[:, None] - np.minimum(edges, times[:, None])))
        return root[i] @ root[j] * np.diff(decayed) @ (volatility[i] * volatility[j]) / rate

    stdev = np.sqrt([covariance(factor, factor) for factor in range(len(speed))])
    reach = (stdev * np.maximum(_durations(speed, times[-1] - times), 1.0)).max(-1)
    across = np.zeros(len(speed))
    for first, name in enumerate(drivers.seconds):
        second = drivers.factors.index(name)
        long, short = _durations(speed[[first, second]], SHEAR_YEARS)
        shear, cross = long @ short / (long @ long), covariance(first, second)
        sheared = np.sqrt(np.abs(stdev[first] ** 2 + shear * (2 * cross + shear * stdev[second] ** 2)))
        long, short = _durations(speed[[first, second]], np.maximum(times[-1] - times, 1.0))
        left = np.maximum.accumulate(np.abs(short - shear * long)[::-1])[::-1] * stdev[second]
        reach[first], across[first] = (long * sheared + left).max(), left.max()
    most = Terms(0)
    for factor, name in enumerate(drivers.factors[: len(speed) - len(drivers.seconds)]):
        if name in drivers.inflation or name in drivers.commodities:
            key, widest = (
                ("inflation", reach[factor]) if name in drivers.inflation else ("commodities", stdev[factor].max())
            )
            if widest > MAX_PRICE_DEVIATION:
                cause = f"the logarithm of its level reaches a deviation of {widest:.1f}, too much to simulate"
                raise InputError(f"{inputs.file}, {key}.{name}: {cause}; lower the volatility or raise mean_reversion")
        elif name in drivers.hazards:
            if stdev[factor].max() > MAX_DEVIATION:
                cause = f"the hazard rate's logarithm reaches a deviation of {stdev[factor].max():.1f}"
                raise InputError(
                    f"{inputs.file}, credit.{name}: {cause}, past the limit of {MAX_DEVIATION}; raise mean_reversion"
                )
        elif factor < len(drivers.currencies):
            columns = hermite.terms_needed(headroom * reach[factor], _COLUMNS)
            rows = hermite.terms_needed(headroom * across[factor], _ROWS) if drivers.seconds else 1
            if columns is None or rows is None:
                cause = f"the logarithms of bond prices reach a deviation of {reach[factor]:.1f}, too much to simulate"
                raise InputError(f"{inputs.file}, rates.{name}: {cause}; lower the volatility or raise mean_reversion")
            most = most.at_least(Terms(columns, rows))
    return most


def _durations(speeds: np.ndarray, waits: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.outer(speeds, waits)) / speeds[:, None]
