"""A netting set's margin path by path, and the market that a path has reached."""

import datetime
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jxva
from jxva.models.model import fit_model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import simulate_paths
from jxva.numerics.programs import Program
from tests.books import TODAY

PILLARS = 32


class OnPaths(NamedTuple):
    """Exposure dates are the first axis, and paths the last."""

    posted: np.ndarray
    held: np.ndarray
    states: np.ndarray
    prices: np.ndarray  # of each unit in the base currency, with dividends reinvested


@Program
def _on_paths(plan, timeline, sampler, model):
    grid, on = ModelOnGrid.of(model, timeline), plan.exposure_dates
    paths = simulate_paths(model, np.arange(len(model.spots)), timeline.steps, sampler.draw(1, 0, 64))
    value = sum(each.prepare(model, grid)[1](grid, paths) for each in plan.overlays.positions)
    discount = grid.discount(paths)
    posted, held = plan.overlays.prepare(model, grid, on)(paths, on, value, discount)[0]
    prices = grid.spots[:, None] * jax.numpy.exp(paths.logs) / discount[:, None]
    prices = prices.at[:, : grid.discounts.shape[1]].multiply(grid.discounts[..., None])
    return OnPaths(posted, held, paths.states[on, : grid.discounts.shape[1]], prices[on])


def on_paths(book, values=None):
    model, (own, *_) = fit_model(book.plan, book.quotes.values if values is None else values), book.sets
    return jax.device_get(_on_paths(own.costs, own.timelines[0], book.packer.sampler, model))


def assert_gradient(book, steps=None):
    """Of MVA and CVA by the quotes, against central differences in a random direction for each kind of quote."""
    values, keys = np.asarray(book.quotes.values), book.quotes.keys
    gradients = jxva.run(book, paths=512, sensitivities=["mva", "cva"]).sensitivities
    random = np.random.default_rng(1)
    for kind in dict.fromkeys(key.kind for key in keys):
        step = (steps or {}).get(kind, 1e-7)
        move = step * np.maximum(values, 1.0) * random.uniform(0.5, 1.5, len(keys)) * [k.kind == kind for k in keys]
        up, down = (jxva.run(book, jxva.Quotes(values + by, keys), paths=512).adjustments for by in (move, -move))
        for measure, gradient in gradients.items():
            expected = (up[measure] - down[measure]) / (2 * step)
            assert gradient.values @ move / step == pytest.approx(expected, rel=1e-3, abs=0.01), (kind, measure)


def simm_of_crif(book, usd_rate):
    """Posted and held, in the base currency."""
    crif = jxva.crif(book)
    return [float(jxva.simm(crif, side=side).total[0]) / usd_rate for side in ("post", "call")]


def years(date, since=TODAY):
    return (date - since).days / 365


def bond(log_discount, reversion, volatility, date, state):
    """Hull and White's log discount factors on a date, by maturity, from today's."""
    variance = volatility**2 * -np.expm1(-2 * reversion * years(date)) / (2 * reversion)

    def later(maturity):
        duration = -np.expm1(-reversion * years(maturity, date)) / reversion
        return log_discount(maturity) - log_discount(date) - duration * state - duration**2 * variance / 2

    return later


def zero_quotes(name, log_discount, date, kinks=()):
    """Always as many, so that books share their programs."""
    dates = {kink for kink in kinks if kink > date}
    for step in range(1, 2 * PILLARS):
        if len(dates) < PILLARS:
            dates.add(date + datetime.timedelta(120 * step))
    return {("zero", name, str(each)): -log_discount(each) / years(each, date) for each in sorted(dates)}
