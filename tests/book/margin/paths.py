"""A netting set's margin path by path, and the market that a path has reached."""

import datetime
from typing import NamedTuple

import numpy as np
import pytest

import jxva
from jxva.engine.chunks import chunks_of
from jxva.engine.preparation import prepare
from jxva.engine.simulation import Simulation
from jxva.engine.stages import fit
from jxva.engine.tasks import _valued
from jxva.products.positions import MARGIN
from tests.books import TODAY

PILLARS = 32


class OnPaths(NamedTuple):
    """Exposure dates are the first axis, and paths the last."""

    posted: np.ndarray
    held: np.ndarray
    states: np.ndarray
    prices: np.ndarray  # of each unit in the base currency, with dividends reinvested
    parts: np.ndarray  # of both margins by margin type, along a further first axis, if the netting set has them


def on_paths(book, values=None):
    """Of the book's first netting set, on 64 paths."""
    fitted, own = fit(book, None if values is None else jxva.Quotes(values, book.quotes.keys), 1), book.sets[0]
    simulation = Simulation(fitted.model, book.packer.sampler, 1, False, 1)
    chunk = prepare(chunks_of([own], 1)[0], fitted, simulation.dtype).prepared
    with _valued(simulation, chunk, 0) as task, task.on_block(chunk.sets[0], chunk.roots[0]) as (block, _):
        margins = np.array(block.roots[MARGIN][..., :64])
        tracks = [task.track(unit, None) for unit in range(len(fitted.model.spots))]
    on, currencies = own.agreements.exposure_dates, len(book.inputs.universe.drivers.currencies)
    states, logs = (np.stack([np.array(getattr(x, part))[on, :64] for x in tracks], 1) for part in ("state", "log"))
    prices = np.array(fitted.model.spots)[:, None] * np.exp(logs)
    prices[:, :currencies] *= np.exp(own.timelines[0].discounts(np.array(fitted.model.log_discount_factors)))[
        on, :, None
    ]
    margins /= prices[:, 0]
    return OnPaths(*margins[:2], states[:, :currencies], prices / prices[:, :1], margins[2:])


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
