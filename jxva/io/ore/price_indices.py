"""ORE's price indices. Their models come last, since a fit needs the curves of the book as it is written."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import recorded_warnings
from jxva.io.book_file import read_inputs
from jxva.io.ore.inflation_curves import add_curves
from jxva.io.ore.inflation_floors import Numbers
from jxva.io.ore.inflation_models import DodgsonKainth, model_of
from jxva.io.ore.job import Job
from jxva.market.curve_plan import CurvePlan
from jxva.market.dates import add_months, days_from
from jxva.models.model import padded
from jxva.models.universe import Universe
from jxva.numerics.programs import BriefProgram


def add_price_indices(job: Job) -> dict[str, DodgsonKainth]:
    """Each has no volatility so far. Returns the models of those that are simulated."""
    models = {}
    for name, by in job.needs.price_indices.items():
        with job.faults.collecting():
            add_curves(job, name, by)
            (table := job.draft.table("inflation", name))["volatility"] = 0.0
            if model := model_of(job, name, table["currency"]):
                models[name] = model
    return models


def add_models(job: Job, models: Mapping[str, DodgsonKainth], book: Path) -> None:
    """`book` is the file that has all else."""
    written = _Written(book)
    for name, model in models.items():
        job.draft.table("inflation", name).update(model.keys(partial(written.forwards, name)))


@BriefProgram
def _knots(plan: CurvePlan, quotes: Float[Array, " quotes"]) -> Float[Array, " knots"]:
    return plan.fit(quotes)[0]


class _Written:
    """It is read only if a model is to be fitted."""

    def __init__(self, book: Path) -> None:
        self._book = book

    @cached_property
    def _universe(self) -> Universe:
        with recorded_warnings(lambda _: None):  # They are given when it is read for good.
            return read_inputs(self._book).universe

    def forwards(self, name: str, curve: str | None, years: Numbers) -> tuple[Numbers, Numbers]:
        """An index's growth over so many years, and a curve's discount factors; without a curve, ones."""
        universe, index = self._universe, self._universe.price_indices[name]
        dates = add_months(np.repeat(universe.today, len(years)), np.round(12 * years).astype(int))
        quotes = jnp.asarray(padded(np.array([each.value for each in universe.sheet.quotes])))
        growth = np.exp(index.levels(index.months(dates), np.asarray).logs(quotes)) / index.base_level
        if curve is None:
            return growth, np.ones(len(years))
        curves = universe.curves
        lookup = curves.pillars.lookup(curves.number(curve), days_from(universe.today, dates))
        return growth, np.exp(lookup(_knots(curves.plan, quotes)))
