"""Bounds on the two-rate call spread on the largest of independent assets, with no BSDE solver and no JAX.

The hedger's cost is the largest discounted payoff over all rates a(t) between lending at r and borrowing at R,
where a is both the assets' drift and the discount rate. With A = ∫a dt and M the largest driftless asset at
maturity, that payoff is (M − K₁e^(−A))⁺ − 2 (M − K₂e^(−A))⁺. Lending for an instant, in place of borrowing to the
end, gains at the rate (R − r) ψ, where

    ψ(t, A) = e^(−A) (2 K₂ P_t[M e^A > K₂] − K₁ P_t[M e^A > K₁])

and both probabilities follow from products of normal distributions. So the cost is the price at R, which is one
integral, plus the largest expected ∫(R − a) ψ dt. Lending whenever ψ > 0 gives a lower bound. The most that each
term of ψ can be, over the values that A can reach, gives an upper bound.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr


class Bounds(NamedTuple):
    lower: float
    upper: float
    standard_error: float


def bounds(
    assets: int = 100,
    maturity: float = 0.5,
    lend: float = 0.04,
    borrow: float = 0.06,
    strikes: tuple[float, float] = (120.0, 150.0),
    paths: int = 8000,
    steps: int = 50,
) -> Bounds:
    """Every asset starts at 100 and has a volatility of 20%."""
    spot, volatility, (low, high) = 100.0, 0.2, strikes
    spread, most, step = borrow - lend, borrow * maturity, maturity / steps

    def above(strike: float, growth: np.ndarray, moves: np.ndarray, time: float) -> np.ndarray:
        room = np.log(strike / spot) + volatility**2 / 2 * maturity - growth[:, None] - volatility * moves
        return 1 - ndtr(room / (volatility * np.sqrt(maturity - time))).prod(axis=1)

    def call(strike: float) -> float:
        return quad(lambda level: above(level, np.array([most]), np.zeros((1, assets)), 0.0)[0], strike, 10 * spot)[0]

    random = np.random.default_rng(0)
    moves, growth, lower, upper = np.zeros((paths, assets)), np.full(paths, most), np.zeros(paths), np.zeros(paths)
    for n in range(steps):
        time = (n + 0.5) * step
        moves += random.normal(size=moves.shape) * np.sqrt(step if n else step / 2)
        gain = np.exp(-growth) * (2 * high * above(high, growth, moves, time) - low * above(low, growth, moves, time))
        lower += spread * step * np.maximum(gain, 0)
        growth -= spread * step * (gain > 0)
        ends = np.full(paths, most), np.full(paths, most - spread * time)
        best = 2 * high * above(high, ends[0], moves, time) - low * above(low, ends[1], moves, time)
        upper += spread * step * np.exp(-ends[1]) * np.maximum(best, 0)
    borrowing = np.exp(-most) * (call(low) - 2 * call(high))
    return Bounds(borrowing + lower.mean(), borrowing + upper.mean(), upper.std() / np.sqrt(paths))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    print("100 assets: from {:.4f} to {:.4f}, standard error {:.4f}".format(*bounds()))
