"""Early exercise and barriers under Heston's model, against QuantLib's PDE. Rates and dividends are flat."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

from jxva.smiles import Heston
from jxva.smiles.exotics import exercise_premium, surviving_shares
from tests import oracle
from tests.books import TODAY

MODEL, RATE, DIVIDEND, STDEV = Heston(0.05, 0.07, 1.4, 0.7, -0.65), 0.05, 0.01, 0.23
TIMES = 1 - np.square(np.linspace(1, 0, 65))


def quantlib(option, engine):
    oracle.start()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(oracle.date(TODAY), x, oracle.DAYS)) for x in (RATE, DIVIDEND))
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(1.0), 0.05, 1.4, 0.07, 0.7, -0.65)
    option.setPricingEngine(engine(ql.HestonModel(process), 50, 150, 40))
    return option.NPV()


def terms(side, american=False):
    today = oracle.date(TODAY)
    exercise = ql.AmericanExercise(today, today + 365) if american else ql.EuropeanExercise(today + 365)
    return ql.PlainVanillaPayoff(side, 1.0), exercise


@jax.jit
def premium(model):
    return exercise_premium(model, jnp.asarray(TIMES), jnp.exp(-np.outer(TIMES, [DIVIDEND, RATE])), -1.0, STDEV)


@jax.jit
def share(model, level, side):
    found = surviving_shares(model, jnp.asarray(TIMES), (RATE - DIVIDEND) * TIMES, level, jnp.sign(level), side, STDEV)
    return jnp.interp(found.distances.place(jnp.abs(level)), np.arange(len(found.today)), found.today)


def test_the_premium_of_an_american_put():
    american, european = (quantlib(ql.VanillaOption(*terms(-1, x)), ql.FdHestonVanillaEngine) for x in (True, False))
    assert premium(MODEL) == pytest.approx(american - european, abs=0.003 * european)


@pytest.mark.parametrize(("barrier", "side"), [(1.3, 1), (0.85, 1), (0.7, -1), (1.15, -1)])
def test_the_share_that_a_knock_out_keeps(barrier, side):
    option = ql.BarrierOption(ql.Barrier.UpOut if barrier > 1 else ql.Barrier.DownOut, barrier, 0.0, *terms(side))
    whole = quantlib(ql.VanillaOption(*terms(side)), ql.FdHestonVanillaEngine)
    expected = quantlib(option, ql.FdHestonBarrierEngine) / whole
    assert share(MODEL, np.log(barrier), 1.0 * side) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@pytest.mark.gradient
def test_the_premiums_gradient_is_that_of_central_differences():
    up, down = (premium(jax.tree.map(lambda x, step=step: x * (1 + step), MODEL)) for step in (1e-6, -1e-6))
    slopes = jax.tree.map(jnp.multiply, jax.jit(jax.grad(premium))(MODEL), MODEL)
    assert sum(jax.tree.leaves(slopes)) == pytest.approx(float(up - down) / 2e-6, rel=1e-3)
