"""What a regression learns."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jxva.bsde.fit import AbstractFactorFit, Factors, PathValues
from jxva.bsde.process import Scalar
from jxva.numerics.extremes import clip
from jxva.numerics.precision import has_x64
from jxva.numerics.regression import Basis, Scaling, solve_normal_equations

Coefficients = Float[Array, "*steps equations terms"]
_RIDGES = {True: 1e-9, False: 2e-5}  # in 64-bit floats, and in 32


class Combinations(NamedTuple):
    """Two combinations of the basis for each equation: one is Y, and the gradient of the other gives Z."""

    scaling: Scaling
    levels: Coefficients
    slopes: Coefficients

    def __call__(self, basis: Basis, factors: Factors) -> tuple[PathValues, list[Factors]]:
        x = list(self.scaling(factors.T))
        gradient = jax.grad(lambda x, row: basis.combine(row, x).sum())
        held = jnp.stack([basis.combine(row, x) for row in self.levels], axis=1)
        return held, [jnp.stack(gradient(x, row), axis=1) * self.scaling.inverse_deviation for row in self.slopes]


class RegressionFit(AbstractFactorFit):
    """The combinations at each node. They are added to the `prior` fit, if there is one."""

    basis: Basis
    prior: AbstractFactorFit | None
    shares: Float[Array, " steps"]  # of the maturity, at the start of each step
    nodes: Combinations

    def __call__(self, node: Int[Array, ""], factors: Factors) -> tuple[PathValues, list[Factors]]:
        own = jax.tree.map(lambda part: part[node], self.nodes)(self.basis, factors)
        return own if self.prior is None else jax.tree.map(jnp.add, own, self.prior(node, factors))

    def at(self, share: Scalar, factors: Factors) -> tuple[PathValues, list[Factors]]:
        """Linear between the nodes, and flat in the last step."""
        last = len(self.shares) - 1
        place = jnp.interp(share, self.shares, jnp.arange(last + 1.0))
        node = place.astype(int)
        earlier, later = self(node, factors), self(clip(node + 1, 0, last), factors)
        return jax.tree.map(lambda a, b: a + (place - node) * (b - a), earlier, later)


def regressed(
    gram: Float[Array, "terms terms"], design: Float[Array, "terms paths"], targets: PathValues
) -> Coefficients:
    """On a design whose first term is one. The means are kept clear of the ridge, which would leak them into slopes."""
    means = targets.mean(0)
    return solve_normal_equations(gram, (design @ (targets - means)).T, _RIDGES[has_x64()]).at[:, 0].add(means)
