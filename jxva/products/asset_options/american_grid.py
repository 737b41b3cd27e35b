"""An American option's premium over the European one, by backward induction in the price and both legs' short rates.

The numeraire is the strike, paid on expiry. The forward price is then a martingale, nothing is discounted, and the
rates enter only through what an exercise delivers. The state, which is the forward's logarithm and the two rates, is
Gaussian, and its Cholesky factor turns it into three independent standard normals. A *table* holds a function of those:
on an even grid in the first, and as a polynomial through a few nodes in each of the others, for which a step is exact.

Two factors count as one rate, by `as_one_rate`. The forward's variance is then exact, and the rate's is approximate.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float
from numpy.polynomial import hermite_e

from jxva.models import volatility
from jxva.models.model import Model
from jxva.models.on_grid import AnyArray
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.kinks import normal_cdf, normal_pdf
from jxva.numerics.safe import decay_integral, safe_divide, safe_sqrt
from jxva.numerics.triangular import cholesky, lower_inverse
from jxva.products.asset_options.vanilla import Vanilla, black

# Today's value is extrapolated from exercise at all of these shares of the option's life, and at every second one.
# They crowd towards today, which keeps delta and vega accurate next to the exercise boundary.
TODAYS_SHARES = np.square(np.linspace(0.0, 1.0, 97))
NODES = np.linspace(-5.4, 5.4, 145)
SPACING, CENTRE = float(NODES[1] - NODES[0]), len(NODES) // 2
RATES = 5  # nodes for each short rate, which do for a value and its derivatives
BOUNDARY_RATES = 9  # and those for the exercise boundary, to which a value is insensitive and an exposure is not
_BELOW, _ABOVE = (np.pad(np.eye(len(NODES), len(NODES) - 2, -k), ((0, 0), (1, 1))) for k in (0, 2))
_GRADIENT = (_ABOVE - _BELOW) / (2 * SPACING)  # along the nodes, and zero at their ends
_CURVATURE = (_ABOVE + _BELOW - np.diag((_ABOVE + _BELOW).sum(0))) / SPACING**2
_LEVELS = np.linspace(-3.0, 3.0, 25)  # of a rate, at which a boundary is kept: it runs off as the rate gets low
_LEAST_VARIANCE = 1e-12  # a year, of each driver
_ROUNDING = 0.5  # of a kink, in cells
_FAR = 5.5  # standard deviations: a boundary that no path reaches
_REACH = 3.5  # standard deviations of a rate, past which a table is flat

Table = Float[Array, "*columns rates rates nodes"]


class _Rule(NamedTuple):
    """Polynomials in the two rates' normals, by their values at Gauss and Hermite's nodes."""

    nodes: Float[np.ndarray, " rates"]
    pairs: Float[np.ndarray, "2 rates rates"]
    weights: Float[np.ndarray, "rates rates"]
    to_powers: Float[np.ndarray, "rates rates"]
    curvatures: Float[np.ndarray, "2 2 rates**2 rates**2"]  # the second derivatives

    def lagrange(self, x: Float[ArrayLike, "*batch"]) -> Float[Array, " rates *batch"]:
        """Each node's weight in the value at x."""
        return jnp.tensordot(self.to_powers.T, jnp.stack([x**power for power in range(len(self.nodes))]), 1)


@cache
def _rule(rates: int) -> _Rule:
    nodes, weights = hermite_e.hermegauss(rates)
    powers = np.vander(nodes, increasing=True)
    to_powers, identity = np.linalg.inv(powers), np.eye(rates)
    slope = powers @ np.diag(np.arange(1.0, rates), 1) @ to_powers
    slopes = np.stack([np.kron(slope, identity), np.kron(identity, slope)])
    pairs = np.stack(np.meshgrid(nodes, nodes, indexing="ij"))
    return _Rule(nodes, pairs, np.outer(weights, weights) / weights.sum() ** 2, to_powers, slopes[:, None] @ slopes)


class Law(NamedTuple):
    """One option's legs and state at some times. The underlying comes first, then the strike."""

    times: Float[Array, "*points"]
    logs: Float[Array, "*points 2"]  # of today's value of each leg, delivered then
    durations: Float[Array, "*points 2"]  # of each leg, from then to expiry
    decay: Float[Array, "*points 3"]  # what is left on expiry of a move in the state then
    covariance: Float[Array, "*points 3 3"]

    @staticmethod
    def of(
        model: Model, contract: Vanilla, times: Array, logs: Float[Array, "points 2"], scale: ArrayLike = 1.0
    ) -> Law:
        """The price's own volatility is multiplied by `scale`."""
        dynamics, factors = model.dynamics, len(model.reversion)
        units, expiry = contract.legs.units, contract.expiry
        factor, is_cash = dynamics.factors_of(units), units < dynamics.currencies
        reversion, fx_triangulation = model.reversion[factor[:, 0]], jnp.asarray(dynamics.fx_triangulation)[units]
        drivers = model.volatility.T[..., None] * dynamics.root
        price = scale * (fx_triangulation[0] - fx_triangulation[1]) @ drivers[:, factors:]
        own = jnp.concatenate([price[:, None], *jnp.unstack(drivers[:, factor] * is_cash[:, None, None], axis=2)], 1)
        rates = own @ own.mT + _LEAST_VARIANCE * np.eye(own.shape[1])

        def to_expiry(times: Array) -> tuple[Array, Array]:
            left = (expiry - times)[..., None]
            return decay_integral(reversion, left) * is_cash, jnp.exp(-jnp.pad(reversion, (1, 0)) * left)

        def integral(start: Array, end: Array, rates: Array) -> Array:
            durations, decay = to_expiry(nodes := start[:, None] + (end - start)[:, None] * volatility.NODES)
            loadings = decay[..., None] * np.eye(3) + _forward_loadings(durations)[..., None, :] * np.eye(3)[:, :1]
            if dynamics.width == 2:
                seconds = loadings[..., 1:] * as_one_rate(model, contract, nodes)[..., None, :, 1]
                loadings = jnp.concatenate([loadings, seconds], -1)
            products = jnp.einsum("tqia,tab,tqjb,q->tij", loadings, rates, loadings, volatility.WEIGHTS)
            return products * (end - start)[:, None, None]

        edges = minimum(model.edges, expiry)
        piece = (times[:, None] >= model.edges[1:-1]).sum(-1)
        parts = integral(
            jnp.append(edges[:-1], edges[piece]), jnp.append(edges[1:], times), jnp.concatenate([rates, rates[piece]])
        )
        whole, (durations, decay) = parts[: len(rates)], to_expiry(times)
        passed = (jnp.cumsum(whole, 0) - whole)[piece] + parts[len(rates) :]
        # The European option's variance is linear between a few dates, and the grid's must be the same.
        total = contract.total_variance(model) + _LEAST_VARIANCE * expiry
        match = safe_sqrt(total / whole[:, 0, 0].sum()) if isinstance(scale, float) else 1.0
        sizes = (1 / decay).at[:, 0].set(match)
        covariance = passed * sizes[:, None] * sizes[..., None] + 1e-3 * _LEAST_VARIANCE * np.eye(3)
        return Law(times, logs, durations, decay, covariance)

    def take(self, points: ArrayLike | slice) -> Law:
        return Law(*(part[points] for part in self))

    def on_fixed_rates(self) -> Law:
        """With the same variance of the spot price at each time, and rates that move neither it nor the legs."""
        covariance = self.covariance.at[:, 0].set(0.0).at[:, :, 0].set(0.0)
        covariance = covariance.at[:, 0, 0].set(self.spot_variance(self.covariance))
        return self._replace(durations=jnp.zeros_like(self.durations), covariance=covariance)

    def spot_variance(self, covariance: Float[Array, "points 3 3"]) -> Float[Array, " points"]:
        """Of the logarithm of the spot price, under this covariance of the state."""
        spot = np.array([1.0, 0.0, 0.0]) - _forward_loadings(self.durations)
        return jnp.einsum("ti,tij,tj->t", spot, covariance, spot)

    @property
    def root(self) -> Float[Array, "*points 3 3"]:
        return cholesky(self.covariance)

    @property
    def whitening(self) -> Float[Array, "*points 3 3"]:
        """The inverse of the `root`."""
        return lower_inverse(self.root)

    def mean(self, expiry: Law) -> Float[Array, "points 3"]:
        """Of the logarithm of the forward price over the strike, and of the two tracks' states."""
        own = jnp.diagonal(self.covariance, axis1=-2, axis2=-1)
        rates = -self.durations * own[:, 1:] - self.covariance[:, 0, 1:] * np.array([1.0, 0.0])
        return jnp.concatenate([expiry.logs[0] - expiry.logs[1] - own[:, :1] / 2, rates], -1)


def as_one_rate(model: Model, contract: Vanilla, times: Float[Array, "*batch"]) -> Float[Array, "*batch 2 width"]:
    """For each leg, the weights of its factors in the one rate that moves its bond to expiry as they do."""
    reversion = model.reversion[model.dynamics.factors_of(contract.legs.units)]
    if reversion.shape[-1] == 1:
        return jnp.ones((*times.shape, 2, 1))
    means = decay_integral(reversion * (contract.expiry - times)[..., None, None], 1.0)
    return means / means[..., :1]


def _forward_loadings(durations: Float[Array, "*points 2"]) -> Float[Array, "*points 3"]:
    """Of the logarithm of the forward over the spot price, on the state."""
    return jnp.concatenate([jnp.zeros_like(durations[..., :1]), durations * np.array([-1.0, 1.0])], -1)


class _Step(NamedTuple):
    """From the standard normals at one time to those at a later one."""

    kept: Float[Array, ""]  # of the price's normal
    stdev: Float[Array, ""]  # of the forward's logarithm at the later time
    with_later: Float[Array, " 2"]  # the rates' normals' loadings on the price's later normal, and
    with_earlier: Float[Array, " 2"]  # on its earlier one
    among: Float[Array, "2 2"]  # their loadings on their own earlier values
    residual: Float[Array, "2 2"]  # and the covariance of the rest

    @staticmethod
    def between(early: Law, late: Law) -> _Step:
        """For arrays of times."""
        carried = late.whitening @ ((early.decay / late.decay)[..., None] * early.root)
        fresh, kept = jnp.eye(3) - carried @ carried.mT, carried[:, 0, 0]
        slope = fresh[:, 1:, 0] / (jnp.abs(fresh[:, :1, 0]) + 1e-6)
        residual = fresh[:, 1:, 1:] - slope[:, None] * slope[..., None] * fresh[:, :1, :1]
        earlier = carried[:, 1:, 0] - slope * kept[:, None]
        return _Step(kept, late.root[:, 0, 0], slope, earlier, carried[:, 1:, 1:], residual)

    def __call__(self, later: Table, with_vega: bool = False) -> Table:
        """The conditional expectation. `with_vega`, the second column gains the first's derivative by the logarithm of
        the forward's volatility in this step.
        """
        later = _shifted(later, self.with_later)
        tables = _diffused(later, self.kept)
        if with_vega:
            differences = _CURVATURE - self.stdev * _GRADIENT
            tables = tables.at[1].add((1 - self.kept**2) * _diffused(later[0] @ differences, self.kept))
        tables = _shifted(tables, self.with_earlier)
        rule = _rule(rates := later.shape[-2])
        generator = jnp.tensordot(self.residual / 2, rule.curvatures, 2)
        first, second = rule.lagrange(jnp.tensordot(self.among, rule.pairs, 1)).reshape(rates, 2, -1).swapaxes(0, 1)
        matrix = term = (first[:, None] * second).reshape(rates**2, -1).T
        for order in range(1, rates):
            term = term @ generator / order
            matrix += term
        return (matrix @ tables.reshape(*tables.shape[:-3], rates**2, -1)).reshape(tables.shape)


def _kernel(kept: Array) -> Float[Array, "nodes nodes"]:
    """One that is too narrow for the grid is widened, and a Hermite term takes the added variance out again."""
    variance = 1 - kept * kept
    width = maximum(variance, (0.8 * SPACING) ** 2)
    distance = jnp.square(NODES[:, None] - kept * NODES) / width
    weights = jnp.exp(-0.5 * distance) * (1 - 0.5 * (1 - variance / width) * (distance - 1))
    return weights / (np.ones(len(NODES)) @ weights)


@jax.custom_jvp
def _diffused(tables: Table, kept: Array) -> Table:
    """The expectation over the price's later normal, which keeps this much of the earlier one."""
    return tables @ _kernel(kept)


@_diffused.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The kernel depends on one number, so its derivative is far cheaper forwards than in reverse."""
    tables, kept = primals
    kernel, slope = jax.jvp(_kernel, (kept,), (jnp.ones_like(kept),))
    return tables @ kernel, tangents[0] @ kernel + (tables @ slope) * tangents[1]


def _shifted(tables: Table, slopes: Float[Array, " 2"]) -> Table:
    """At rates that are moved by these multiples of the price's normal."""
    rule = _rule(tables.shape[-2])
    weights = rule.lagrange(rule.nodes[:, None] + slopes[:, None, None] * NODES)
    tables = (weights[:, 0, :, None] * tables[..., :, None, :, :]).sum(-4)
    return (weights[:, 1] * tables[..., None, :]).sum(-3)


class _Exercise(NamedTuple):
    """What exercising at one time gives, in the numeraire."""

    legs: Float[Array, "2 rates rates nodes"]  # with the holder's signs
    forward: Float[Array, " nodes"]  # the logarithm, over the strike
    variance: Float[Array, ""]  # still to come
    side: AnyArray

    @staticmethod
    def at(law: Law, root: Float[Array, "3 3"], expiry: Law, side: AnyArray, rates: int) -> _Exercise:
        loadings = jnp.stack([root[0] + law.durations[0] * root[1], law.durations[1] * root[2]])
        means = law.logs - expiry.logs[1] - jnp.square(loadings).sum(-1) / 2
        of_rates = jnp.exp(means[:, None, None] + jnp.tensordot(loadings[:, 1:], _rule(rates).pairs, 1))
        of_price = side * np.array([[1.0], [-1.0]]) * jnp.exp(loadings[:, :1] * NODES)
        forward = expiry.logs[0] - expiry.logs[1] + root[0, 0] * (NODES - root[0, 0] / 2)
        variance = expiry.covariance[0, 0] - law.covariance[0, 0]
        return _Exercise(of_rates[..., None] * of_price[:, None, None], forward, variance, side)

    @property
    def gain(self) -> Table:
        """Over the European option."""
        return self.legs.sum(0) - black(self.forward, jnp.zeros(()), self.variance, self.side)


def european_slopes(forward: Array, variance: Array, side: AnyArray) -> tuple[Array, Array]:
    """Of Black's value for a strike of one: by the `forward`, which is a logarithm, and by that of the volatility."""
    stdev = jnp.sqrt(maximum(variance, 1e-20))
    upper = forward / stdev + stdev / 2
    return side * jnp.exp(forward) * normal_cdf(upper * side), jnp.exp(forward) * normal_pdf(upper) * stdev


def _choose(excess: Table) -> tuple[Table, Table]:
    """max(excess, 0) and its slope, rounded so that sums over the grid do not depend on where in a cell the kink is."""
    width = _ROUNDING * jnp.sqrt(jnp.square(jnp.gradient(excess, axis=-1)) + 1e-30)  # type: ignore[arg-type]
    z = clip(excess / width, -10.0, 10.0)
    return excess * normal_cdf(z) + 0.5 * width * normal_pdf(z), normal_cdf(z) + 0.5 * z * normal_pdf(z)


def value_today(law: Law, side: AnyArray, fixed_rates: bool) -> Float[Array, ""]:
    """In the base currency, from the law at `TODAYS_SHARES` of the option's life."""
    law = law.on_fixed_rates() if fixed_rates else law
    expiry, early, count = law.take(-1), law.take(slice(-1)), len(law.times) - 1
    allowed = (np.arange(count)[:, None] % np.array([1, 2]) == 0) & (np.arange(count)[:, None] > 0)

    @jax.checkpoint
    def back(later: Table, inputs: tuple[_Step, Law, Array, Array]) -> tuple[Table, None]:
        step, now, root, allowed = inputs
        waiting = step(later)
        gained = _choose(_Exercise.at(now, root, expiry, side, RATES).gain - waiting)[0]
        return waiting + allowed[:, None, None, None] * gained, None

    inputs = _Step.between(early, law.take(slice(1, None))), early, early.root, allowed
    waiting = lax.scan(back, jnp.zeros((2, RATES, RATES, len(NODES))), inputs, reverse=True)[0]
    european = black(expiry.logs[0], expiry.logs[1], expiry.covariance[0, 0], side)
    held = european + jnp.exp(expiry.logs[1]) * waiting[:, RATES // 2, RATES // 2, CENTRE]
    fine, coarse = maximum(held, side * (jnp.exp(law.logs[0, 0]) - jnp.exp(law.logs[0, 1])))
    return 2 * fine - coarse


def greeks_today(
    model: Model, contract: Vanilla, times: Float[Array, " points"], logs: Float[Array, "points 2"], fixed_rates: bool
) -> tuple[Float[Array, "points 2"], Float[Array, ""]]:
    """The gradient of `value_today` by the `logs`, and by a parallel shift of the Black volatilities."""
    law = Law.of(model, contract, times, logs)

    def value(logs: Array, covariance: Array) -> Array:
        return value_today(law._replace(logs=logs, covariance=covariance), contract.side, fixed_rates)

    by_logs, by_covariance = jax.grad(value, (0, 1))(law.logs, law.covariance)

    # A shift scales the price's own volatility, and so its covariance with the rates, and meets each Black variance.
    one = jnp.ones(())
    scaled = jax.jvp(lambda scale: Law.of(model, contract, times, logs, scale).covariance, (one,), (one,))[1]
    variance, moved = law.spot_variance(law.covariance), law.spot_variance(scaled)
    shift = scaled.at[:, 0, 0].add(2 * variance - moved) * safe_sqrt(times / variance)[:, None, None]
    return by_logs, (by_covariance * shift).sum()


def induct(
    exercises: Law, allowed: Bool[Array, " exercises"], side: AnyArray, dates: Law, coming: Array, greeks: bool
) -> tuple[Float[Array, "exercises 2 levels levels"], Float[Array, "dates nodes terms columns"]]:
    """The exercise boundaries, and on the `dates` the premium from the `coming` exercise on, for `on_paths`.

    The last of the `exercises` is the expiry. With `greeks`, the premium's column is followed by its derivatives: by
    the logarithm of the volatility, by that of the price, and by each leg's logarithm times the time that is left to
    expiry when it is delivered, then times the square of that time.
    """
    expiry, count = exercises.take(-1), len(allowed)
    rule = _rule(rates := RATES if greeks else BOUNDARY_RATES)

    @jax.checkpoint
    def back(later: Table, inputs: tuple[_Step, Law, Array, Array]) -> tuple[Table, tuple[Array, Table]]:
        step, now, root, allowed = inputs
        waiting, exercise = step(later, greeks), _Exercise.at(now, root, expiry, side, rates)
        excess = exercise.gain - waiting[0]
        gained, chosen = _choose(excess)
        change = gained[None]
        if greeks:
            delta, vega = european_slopes(exercise.forward, exercise.variance, side)
            legs, left = exercise.legs, expiry.times - now.times
            slopes = jnp.stack([jnp.broadcast_to(-vega, excess.shape), legs[0] - delta, *left * legs, *left**2 * legs])
            change = jnp.concatenate([change, chosen * (slopes - waiting[1:])])
        premium = waiting + allowed * change
        return premium, (_boundaries(excess), premium)

    steps = _Step.between(exercises, exercises.take(np.minimum(np.arange(count) + 1, count - 1)))
    start = jnp.zeros((7 if greeks else 1, rates, rates, len(NODES)))
    boundaries, premiums = lax.scan(back, start, (steps, exercises, exercises.root, allowed), reverse=True)[1]

    @jax.checkpoint
    def on_date(inputs: tuple[_Step, Table]) -> Array:
        step, later = inputs
        return jnp.einsum("cabn,abt->ntc", step(later, greeks), _quadratics(*rule.pairs) * rule.weights[..., None])

    return boundaries, lax.map(on_date, (_Step.between(dates, exercises.take(coming)), premiums[coming]))


def _boundaries(excess: Table) -> Float[Array, "2 levels levels"]:
    """The price's normal from which exercising pays, and minus that up to which it does, at the rates' levels."""
    weights = _rule(len(excess)).lagrange(_LEVELS)
    excess = jnp.einsum("sabn,ax,by->sxyn", jnp.stack([excess, excess[..., ::-1]]), weights, weights) - 1e-9
    pays = excess > 0
    first = maximum(jnp.argmax(pays, -1), 1)[..., None]
    low, high = (jnp.take_along_axis(excess, first + k, -1)[..., 0] for k in (-1, 0))
    inside = NODES[0] + SPACING * (first[..., 0] - safe_divide(high, high - low))
    return jnp.where(pays[..., 0], -_FAR, jnp.where(pays.any(-1), inside, _FAR))


def _quadratics(first: ArrayLike, second: ArrayLike) -> Float[Array, "*batch terms"]:
    """Orthonormal polynomials of the two rates' normals."""
    x, y = jnp.asarray(first), jnp.asarray(second)
    return jnp.stack([jnp.ones_like(x), x, y, x * y, (x * x - 1) / 2**0.5, (y * y - 1) / 2**0.5], -1)


def on_paths(
    table: Float[Array, "nodes terms columns"], normals: Float[Array, "3 paths"]
) -> Float[Array, "columns paths"]:
    """One date's premium: linear between the price's nodes, and quadratic in the rates."""
    place = clip(normals[0] / SPACING + CENTRE, 0.0, len(NODES) - 1.001)
    cell = jnp.floor(lax.stop_gradient(place))
    low, high = (table.at[cell.astype(jnp.int32) + k].get(mode="promise_in_bounds") for k in (0, 1))
    rows = low + (place - cell)[:, None, None] * (high - low)
    return (rows * _quadratics(*clip(normals[1:], -_REACH, _REACH))[..., None]).sum(1).T


def within_boundaries(
    boundaries: Float[Array, "2 levels levels"], normals: Float[Array, "3 paths"]
) -> Float[Array, "2 paths"]:
    """How far each path is inside one date's two boundaries, which are linear between the rates' levels."""
    ramps = clip((normals[1:, None] - _LEVELS[:-1, None]) / np.diff(_LEVELS)[:, None], 0.0, 1.0)
    first, second = jnp.pad(ramps, ((0, 0), (1, 0), (0, 0)), constant_values=1.0)
    rises = jnp.diff(jnp.diff(boundaries, axis=1, prepend=0.0), axis=2, prepend=0.0)
    return jnp.stack([normals[0], -normals[0]]) - (first * (rises @ second)).sum(1)
