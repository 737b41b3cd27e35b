"""Tao's equation by his own kind of scheme, implicit Euler on an even grid, with nothing from jxva."""

import numpy as np
from scipy.linalg import solve_banded

CELLS, STEPS = 1200, 1000


def value(spot, payoff, hazards, fraction=0.5, borrow=0.007, lend=0.004):
    """`hazards` are at spots of 0, 100 and 300. The risk-free rate is `lend`, and the funding spread is explicit."""
    spots, nodes = np.linspace(0, 300, CELLS + 1), np.arange(CELLS + 1)
    hazard = np.interp(spots, [0, 100, 300], hazards)
    discount = lend + 0.6 * (1 - fraction) * (hazard - 0.02) + fraction * (0.002 - lend)
    diffusion, drift = 0.4**2 / 2 * nodes**2, lend / 2 * nodes
    above, below = -(diffusion + drift) / STEPS, -(diffusion - drift) / STEPS
    bands = np.array([np.roll(above, 1), 1 + (2 * diffusion + discount) / STEPS, np.roll(below, -1)])
    bands[1, -1], bands[2, -2] = 1, 0  # default at 300
    values = payoff(spots)
    for _ in range(STEPS):
        borrowed = np.maximum((1 - fraction) * values - spots * np.gradient(values, spots[1]), 0)
        values = values - (borrow - lend) * borrowed / STEPS
        values[-1] = 0.4 * payoff(300) / (1 - 0.6 * fraction)
        values = solve_banded((1, 1), bands, values)
    return np.interp(spot, spots, values)
