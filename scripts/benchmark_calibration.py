"""Time the fit of Heston's model to 100 quotes beside QuantLib's, from the same start and to the same objective.

Both minimise the squared errors in Black volatility by Levenberg and Marquardt's method. A first call includes
compiling, unless JXVA_CACHE_DIR is set; a warm time is the least of several.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jxva
from jxva.smiles import Heston, Surface

TODAY = ql.Date(5, 1, 2026)
DAYS = np.array([30, 61, 91, 182, 273, 365, 730, 1095, 1825, 3650])
START = Heston(variance=0.04, long_variance=0.04, reversion=1.0, vol_of_variance=0.5, correlation=-0.5)


def quotes() -> Surface:
    """A skew that no Heston model gives exactly: Gatheral and Jacquier's SSVI."""
    times = DAYS / 365
    variances = (0.05 * times - 0.015 * -np.expm1(-times))[:, None]
    logs, bend = np.linspace(-2.0, 1.5, 10) * np.sqrt(variances), 1.0 / np.sqrt(variances * (1 + variances))
    totals = variances / 2 * (1 - 0.65 * bend * logs + np.sqrt((bend * logs - 0.65) ** 2 + 1 - 0.65**2))
    return Surface(times, 100.0, 100 * np.exp(logs), np.sqrt(totals / times[:, None]))


def quantlib_fit(surface: Surface, engine: Callable[[Any], Any]) -> Heston:
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    v0, theta, kappa, sigma, rho = (float(x) for x in jax.tree.leaves(START))
    model = ql.HestonModel(ql.HestonProcess(flat, flat, ql.makeQuoteHandle(100.0), v0, kappa, theta, sigma, rho))
    pricer, helpers = engine(model), []
    for days, strikes, volatilities in zip(DAYS, surface.strikes, surface.volatilities, strict=True):
        for strike, volatility in zip(strikes.tolist(), volatilities.tolist(), strict=True):
            terms = ql.Period(int(days), ql.Days), ql.NullCalendar(), 100.0, strike, ql.makeQuoteHandle(volatility)
            helpers.append(ql.HestonModelHelper(*terms, flat, flat, ql.BlackCalibrationHelper.ImpliedVolError))
            helpers[-1].setPricingEngine(pricer)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))
    return Heston(model.v0(), model.theta(), model.kappa(), model.sigma(), model.rho())


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The result, the seconds of the first call, and the least of the later ones."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, choices=range(1, 101), default=5, metavar="N")
    repeats = parser.parse_args().repeats
    jax.config.update("jax_enable_x64", True)
    ql.Settings.instance().evaluationDate = TODAY
    surface = quotes()
    fits = {
        "jxva, one start": lambda: jxva.fit_smile(START, surface, starts=1).fitted,
        "jxva, four starts": lambda: jxva.fit_smile(START, surface).fitted,
        "QuantLib, its default 144 points": lambda: quantlib_fit(surface, ql.AnalyticHestonEngine),
        "QuantLib, 64 points": lambda: quantlib_fit(surface, lambda model: ql.AnalyticHestonEngine(model, 64)),
    }
    print("| fit | root mean square error, bp | first call, s | warm, s | times jxva's |\n|---|--:|--:|--:|--:|")
    ours = None
    for name, fit in fits.items():
        model, first, warm = timed(fit, repeats)
        error = np.sqrt(np.mean(np.square(model.volatilities(surface) - surface.volatilities)))
        ours = ours or warm
        print(f"| {name} | {1e4 * error:.4f} | {first:.1f} | {warm:.4f} | {warm / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
