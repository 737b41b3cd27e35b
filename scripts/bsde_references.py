"""Reference values of three bundled BSDEs, with no BSDE solver and no JAX."""

import argparse

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import log_ndtr


def allen_cahn(cells: int = 1000, steps: int = 600, dimension: int = 100, maturity: float = 0.3) -> float:
    """In s = |x|², u_t + 4s u_ss + 2d u_s + u − u³ = 0. Strang splitting of the exact reaction and Crank–Nicolson."""
    s, width = np.linspace(0, 8 * dimension * maturity, cells + 1, retstep=True)
    length, spread, drift = maturity / steps, 4 * s / width**2, dimension / width
    below, middle, above = spread - drift, -2 * spread, spread + drift
    below[-1] = middle[-1] = 0.0
    operator = np.zeros((4, cells + 1))  # by diagonals, from the second above to the first below
    operator[1, 1:], operator[2], operator[3, :-1] = above[:-1], middle, below[1:]
    operator[2, 0], operator[1, 1], operator[0, 2] = -3 * drift, 4 * drift, -drift  # one-sided at the centre
    implicit = -length / 2 * operator
    implicit[2] += 1

    def react(u: np.ndarray) -> np.ndarray:
        return u * np.exp(length / 2) / np.sqrt(1 + u**2 * np.expm1(length))

    u = 1 / (2 + 0.4 * s)
    for _ in range(steps):
        u = react(u)
        u = react(2 * solve_banded((1, 2), implicit, u) - u)
    return float(u[0])


def default_risk(paths: int = 2000, steps: int = 40, assets: int = 100, seed: int = 1) -> tuple[float, float]:
    """The value, and its standard error.

    The expected smallest asset w(t, x) is an integral of normal distributions. Letting the driver act on that number
    alone gives φ(T − t, w), which misses the equation by ½ φ'' |σᵀ∇w|². That defect is small, so
    adding its discounted mean over paths leaves an error of the order of its square.
    """
    levels, nodes = np.linspace(20.0, 100.0, 1601), np.linspace(0, 1, steps + 1)

    def driver(y: np.ndarray) -> np.ndarray:
        return -(np.interp(y, (50, 70), (0.2, 0.02)) / 3 + 0.02) * y

    flows, fine = [levels], 1 / (8 * steps)
    for _ in range(8 * steps):
        flows.append(flows[-1] + fine * driver(flows[-1] + fine / 2 * driver(flows[-1])))

    def expected_least(left: float, logs: np.ndarray) -> np.ndarray:
        if not left:
            return np.exp(logs.min(1))
        deviation = 0.2 * left**0.5
        points = logs.min(1, keepdims=True) + deviation * np.linspace(-7, 5, 49)
        survival = np.exp(log_ndtr((logs[:, None] - points[..., None]) / deviation).sum(-1))
        heights = (survival[:, :-1] - survival[:, 1:]) * np.exp((points[:, 1:] + points[:, :-1]) / 2)
        return heights.sum(1) / (1 + (deviation / 4) ** 2 / 24)  # Sheppard's correction

    random, logs = np.random.default_rng(seed), np.full((paths, assets), np.log(100.0))
    least, defects, discount = expected_least(1.0, logs), np.zeros(paths), np.ones(paths)
    guess = np.interp(least[0], levels, flows[-1])
    for step in range(1, steps + 1):
        logs += 0.2 * random.standard_normal(logs.shape) / steps**0.5
        before, least = least, expected_least(1 - nodes[step], logs)
        flow = flows[8 * (steps - step) + 4]  # in the middle of the step
        value = np.interp(before, levels, flow)
        discount *= np.exp((driver(value + 1e-4) - driver(value - 1e-4)) / 2e-4 / steps)
        slope = np.interp(before, levels, np.gradient(flow, levels))
        defects += discount * (np.interp(least, levels, flow) - value - slope * (least - before))  # w is a martingale
    return float(guess + defects.mean()), float(defects.std() / paths**0.5)


def american(steps: int = 20_000) -> float:
    """The geometric mean of five assets is one asset with a dividend. This is its binomial tree."""
    volatility, rate = 0.4 / 5**0.5, 0.08
    up = np.exp(volatility / steps**0.5)
    chance = (np.exp((rate - 0.4**2 / 2 + volatility**2 / 2) / steps) - 1 / up) / (up - 1 / up)
    payoffs = np.maximum(1 - up ** np.arange(-steps, steps + 1.0), 0)
    values = payoffs[::2]
    for back in range(1, steps + 1):
        held = np.exp(-rate / steps) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, payoffs[back:-back:2])
    return float(values[0])


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(f"allen-cahn: {(4 * allen_cahn(4000, 1200) - allen_cahn(2000, 600)) / 3:.8f}")
    print("default-risk: {:.4f}, with a standard error of {:.4f}".format(*default_risk()))
    print(f"american: {(american() + american(20_001)) / 2:.7f}")
