"""How many terms a book's Hermite series need, and the volatilities that are too high to simulate."""

from __future__ import annotations

import numpy as np

from jxva.book.book import Inputs
from jxva.errors import InputError
from jxva.market.dates import DAYS_A_YEAR
from jxva.models.hazard import MAX_DEVIATION
from jxva.models.model import Model
from jxva.numerics import hermite

MAX_TERMS = 96
MAX_PRICE_DEVIATION = 4.0  # of the logarithm of a price index or of a commodity's price


def terms_needed(inputs: Inputs, model: Model, last_day: int, headroom: float) -> int:
    """The length of the Hermite series, from the largest deviation that any bond's logarithm reaches."""
    drivers, times = inputs.universe.drivers, np.linspace(0, last_day / DAYS_A_YEAR, 41)
    reversion, volatility, edges = (np.asarray(each) for each in (model.reversion, model.volatility, model.edges))
    # As `Model.variance`, but on the host, since compiling it would cost more than all of this.
    speed = np.where(np.abs(reversion) < 1e-6, 1e-6, reversion)[:, None]
    decayed = np.exp(-2 * speed[..., None] * (times[:, None] - np.minimum(edges, times[:, None])))
    stdev = np.sqrt((np.diff(decayed) * volatility[: len(speed), None] ** 2).sum(-1) / (2 * speed))
    reach = (stdev * np.maximum(-np.expm1(-speed * (times[-1] - times)) / speed, 1.0)).max(-1)
    most = 0
    for factor, name in enumerate(drivers.factors):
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
        elif (terms := hermite.terms_needed(headroom * reach[factor], MAX_TERMS)) is None:
            cause = f"the logarithms of bond prices reach a deviation of {reach[factor]:.1f}, too much to simulate"
            raise InputError(f"{inputs.file}, rates.{name}: {cause}; lower the volatility or raise mean_reversion")
        else:
            most = max(most, terms)
    return most
