"""The sensitivities of any cash flows that are a function of prices on some dates, by automatic differentiation.

One reverse pass gives each path's derivative of the discounted flows by every observation. A shock on an earlier date
moves all later observations in a known way, so its derivative on a path is a sum of those. The conditional expectation
of that sum, by regression, is the sensitivity on that date.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float, Int

from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Paths
from jxva.numerics.extremes import maximum, minimum
from jxva.numerics.kinks import smooth_step
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt

KINK_WIDTH = 0.05  # over which the slope of a kink turns, in standard deviations of its argument over the paths


class Observed(NamedTuple):
    """What some cash flows read on each of their dates."""

    units: tuple[int, ...]  # by their discounted values; the base currency, which discounts the flows, is the first
    bonds: tuple[tuple[int, float], ...]  # zero-coupon bonds, by currency and years to run
    assets: tuple[tuple[int, int], ...]  # each further unit, with the earlier one against which it has a volatility

    @staticmethod
    def of(prices: Sequence[tuple[int, int]], bonds: Iterable[tuple[int, float]], currencies: int) -> Observed:
        """From each price's unit and currency. They link the units into a tree, whose root is the base currency.

        A price that follows from earlier ones has no volatility of its own, and a currency that no price links to the
        base currency is linked to it directly.
        """
        bonds = tuple(dict.fromkeys(bonds))
        cash = {unit for price in prices for unit in price if unit < currencies} | {each for each, _ in bonds}
        links = [link for price in prices for link in (price, price[::-1])] + [(each, 0) for each in sorted(cash)]
        parents = {0: 0}
        while link := next((link for link in links if link[0] not in parents and link[1] in parents), None):
            parents[link[0]] = link[1]
        return Observed(tuple(parents), bonds, tuple(parents.items())[1:])

    @property
    def rates(self) -> tuple[int, ...]:
        """The currencies of the bonds."""
        return tuple(dict.fromkeys(currency for currency, _ in self.bonds))

    def moved(self) -> Float[np.ndarray, "assets units"]:
        """One where a unit's value in the base currency goes through an asset's price."""
        fx_triangulation = np.eye(len(self.units))
        for place, (_, parent) in enumerate(self.assets, 1):
            fx_triangulation[place] += fx_triangulation[self.units.index(parent)]
        return fx_triangulation.T[1:]


class Shocks(NamedTuple):
    """To the logarithms of the observations, or derivatives by those."""

    units: Float[Array, "units dates paths"]
    bonds: Float[Array, "bonds dates paths"]


class PathDerivatives(NamedTuple):
    """Of the sum of the discounted flows, on each path."""

    observed: Observed
    dates: Int[Array, " dates"]  # the observations' places in the timeline
    by: Shocks
    # By the bonds again, with each flow weighted by its durations, in the bond's currency, from the observation.
    delayed: Float[Array, "bonds width dates paths"]

    @staticmethod
    def of(
        flows: Callable[[Shocks], Float[Array, "dates paths"]],
        observed: Observed,
        dates: Int[Array, " dates"],
        grid: ModelOnGrid,
        paths: Paths,
    ) -> PathDerivatives:
        """`flows` are in the base currency, and discounted along the `paths`."""
        shape = len(dates), len(paths.spare)
        none = Shocks(*(jnp.zeros((len(each), *shape)) for each in (observed.units, observed.bonds)))
        values, pull = jax.vjp(_with_rounded_kinks(flows, none), none)
        reversion, times = grid.reversions(np.array(observed.rates, int))[..., None], jnp.asarray(grid.times)[dates]
        durations = decay_integral(reversion, times)
        weights = jnp.concatenate([jnp.ones((1, len(dates))), durations.reshape(-1, len(dates))])
        (slopes,) = jax.vmap(lambda each: pull(jnp.ones_like(values) * each[:, None]))(weights)
        by, rate = Shocks(slopes.units[0], slopes.bonds[0]), _places(observed.rates, observed.bonds)
        own = 1 + grid.dynamics.width * rate[:, None] + np.arange(grid.dynamics.width)
        weighted = slopes.bonds[own, np.arange(len(rate))[:, None]] - durations[rate, ..., None] * by.bonds[:, None]
        return PathDerivatives(observed, dates, by, weighted * jnp.exp(reversion * times)[rate, ..., None])

    def vegas(
        self, model: Model, grid: ModelOnGrid, paths: Paths, date: Int[Array, ""]
    ) -> Float[Array, "assets+rates dates paths"]:
        """On a `date` of the timeline, by expiry: ∂V/∂σ of each asset's Black volatility, then σ ∂V/∂σ of each rate's.

        A volatility scales the move of its price or its rate away from the forward. The drifts follow, so that every
        discounted value stays a martingale.
        """
        observed, times, width = self.observed, jnp.asarray(grid.times), model.dynamics.width
        units, rates = np.array(observed.units), np.array(observed.rates, int)
        waits = maximum(times[self.dates] - times[date], 0.0)
        maturities, reversion = times[date] + waits, grid.reversions(rates)[..., None]

        # The covariance, given the date, of the units' logarithms and then the rates' factors on each observation's.
        states, count, factors_of = jnp.eye(model.covariance.shape[-1]), len(units), model.dynamics.factors_of
        later = states[jnp.append(2 * len(model.reversion) + units, factors_of(rates))]
        durations, decay = grid.bond_durations(date, units[:, None], maturities), jnp.exp(-reversion * waits)
        of_units = later[:count, None] - durations @ states[factors_of(units)]
        of_factors, steps = decay.reshape(-1, len(waits), 1) * later[count:, None], grid.timeline.steps
        expected = jnp.concatenate([of_units, of_factors])
        covariance = jnp.einsum("is,kst,jt->ijk", later, model.covariance[steps[self.dates]], later)
        covariance -= jnp.einsum("iks,st,jkt->ijk", expected, model.covariance[steps[date]], expected)
        variances = jnp.diagonal(covariance).T[..., None]

        rate, currency = _places(observed.rates, observed.bonds), _places(observed.units, observed.bonds)
        terms, own = np.array([years for _, years in observed.bonds]), count + width * rate[:, None] + np.arange(width)
        tenors = decay_integral(reversion[rate], terms[:, None, None])[..., None]
        logs = paths.logs[self.dates[None], units[:, None]] - grid.bond_logs(paths, date, units[:, None], maturities)
        logs += variances[:count] / 2
        vegas = []
        for place, (moved, (_, parent)) in enumerate(zip(observed.moved(), observed.assets, strict=True), 1):
            other = observed.units.index(parent)
            with_price = (covariance[place] - covariance[other])[..., None]
            of_logs = self.by.units * (logs[place] - logs[other] - with_price[:count])
            of_bonds = self.by.bonds * (tenors * with_price[own]).sum(1)
            slope = jnp.tensordot(moved, of_logs, 1) + jnp.tensordot(moved[currency], of_bonds, 1)
            vegas.append(slope * safe_sqrt(safe_divide(waits[:, None], with_price[place] - with_price[other])))

        drift = grid.covariance[date, rates] @ decay_integral(reversion, waits)
        now = paths.states[date, rates, :, None] + drift[..., None]
        moves = (paths.states[self.dates[None], rates[:, None]].swapaxes(1, 2) - decay[..., None] * now)[rate]
        with_bond = (covariance[own[..., None], own[:, None], :, None] * tenors[:, None]).sum(2)
        of_rates = (with_bond * self.delayed - tenors * (moves + with_bond) * self.by.bonds[:, None]).sum(1)
        vegas.extend(of_rates[rate == each].sum(0) for each in range(len(rates)))
        return jnp.array(vegas).reshape(-1, *self.by.units.shape[1:]) * (waits > 0)[:, None]


def _places(currencies: Sequence[int], bonds: Sequence[tuple[int, float]]) -> Int[np.ndarray, " bonds"]:
    return np.array([currencies.index(currency) for currency, _ in bonds], int)


def _with_rounded_kinks(flows: Callable[[Shocks], Array], shocks: Shocks) -> Callable[[Shocks], Array]:
    """The same values, but the slope of each maximum, minimum and absolute value across paths turns smoothly.

    A slope that jumps has no derivative on any path, so the gradient of a margin would miss the flows' gamma.
    """
    paths = shocks.units.shape[-1]

    def rewritten(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
        return core.ClosedJaxpr(closed.jaxpr.replace(eqns=list(map(rounded, closed.jaxpr.eqns))), closed.consts)

    def rounded(equation: Any) -> Any:
        name, inputs = equation.primitive.name, [each.aval for each in equation.invars]
        if name in ("jit", "pjit", "scan"):
            return equation.replace(params=equation.params | {"jaxpr": rewritten(equation.params["jaxpr"])})
        if name in _KINKS and (out := equation.outvars[0].aval).shape[-1:] == (paths,) and out.dtype.kind == "f":
            (call,) = jax.make_jaxpr(jax.jit(_KINKS[name]))(*inputs).eqns
            return call.replace(invars=equation.invars, outvars=equation.outvars)
        return equation

    function = core.jaxpr_as_fun(rewritten(jax.make_jaxpr(flows)(shocks)))
    return lambda shocks: function(*shocks)[0]


@jax.custom_jvp
def _rounded(value: Array, x: Array, y: Array, excess: Array) -> Array:
    """A `value` that is x where the `excess` is positive, and y elsewhere."""
    return value


@_rounded.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    excess = primals[3]
    share = smooth_step(excess / (KINK_WIDTH * safe_sqrt(excess.var(-1, keepdims=True)) + 1e-15))
    return primals[0], share * tangents[1] + (1 - share) * tangents[2]


_KINKS: dict[str, Callable[..., Array]] = {
    "max": lambda x, y: _rounded(maximum(x, y), x, y, x - y),
    "min": lambda x, y: _rounded(minimum(x, y), x, y, y - x),
    "abs": lambda x: _rounded(jnp.abs(x), x, -x, x),
}
