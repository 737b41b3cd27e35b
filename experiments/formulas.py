"""Textbook formulas, written apart from jxva so that they can check it."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

NORMAL = NormalDist()
Times = Float[np.ndarray, " times"]
Numbers = Float[np.ndarray, "..."] | float


def exchange(receive: float, pay: float, deviation: float) -> float:
    """The mean of (X − Y)⁺ for lognormal X and Y, from their means and the standard deviation of ln X/Y."""
    high = math.log(receive / pay) / deviation + deviation / 2
    return receive * NORMAL.cdf(high) - pay * NORMAL.cdf(high - deviation)


def black_scholes(
    sign: float, spot: Numbers, strike: float, years: Numbers, rate: float, volatility: float
) -> tuple[Numbers, Numbers]:
    """The value and delta of a call if `sign` is 1, and of a put if it is −1."""
    deviation, cash = volatility * np.sqrt(years), strike * np.exp(-rate * years)
    high = np.log(spot / cash) / deviation + deviation / 2
    delta = sign * ndtr(sign * high)
    return spot * delta - sign * cash * ndtr(sign * (high - deviation)), delta


def annuity(rate: float, years: Numbers) -> Numbers:
    """Today's value of 1 a year, paid continuously."""
    return -np.expm1(-rate * years) / rate if rate else years


def normal_nodes(count: int) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """Points and weights for a mean over a standard normal. They are evenly spaced, which suits kinks."""
    points = np.linspace(-7, 7, count)
    weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


def time_nodes(start: float, end: float, count: int = 16) -> tuple[Times, Times]:
    """Gauss and Legendre's points and weights for an integral over time."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return start + (end - start) * (points + 1) / 2, weights * (end - start) / 2


def vasicek_bonds(
    times: Times, short_rate: Numbers, long_term_rate: float, mean_reversion: float, volatility: float
) -> tuple[Times, Times]:
    """Zero-coupon bonds' prices, and their durations with respect to the short rate."""
    durations = annuity(mean_reversion, times)
    drift = (long_term_rate - (volatility / mean_reversion) ** 2 / 2) * (durations - times)
    return np.exp(drift - (volatility * durations) ** 2 / (4 * mean_reversion) - short_rate * durations), durations
