"""The model as a function of the quotes: curves, volatilities, correlations, and the law of its state."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jxva.market.cap_grid import CapStrip
from jxva.market.credit import CreditCurve, CreditPlan
from jxva.market.curve_plan import CurvePlan
from jxva.market.surfaces import Slices
from jxva.models.basket_fit import BasketFit
from jxva.models.black_fit import BlackFit
from jxva.models.commodity_fit import CommodityFit
from jxva.models.dynamics import Dynamics
from jxva.models.rates_part import GaussianLaw
from jxva.models.short_rate import ShortRate
from jxva.models.smiles import SmilePlan, fit_smiles
from jxva.models.swaption_fit import SwaptionFit
from jxva.models.volatility import from_hagan, variance_weights
from jxva.numerics.correlation import lower_root
from jxva.numerics.lookup import Lookup
from jxva.numerics.programs import Program
from jxva.numerics.safe import safe_sqrt
from jxva.numerics.sizes import power_of_two
from jxva.numerics.trees import AnyArray

if TYPE_CHECKING:
    from jxva.models.smile_models import SmileModels, SmilePlans


class ModelPlan(eqx.Module):
    """How quotes become a `Model`. Arrays of integers are places in the vector of quotes, unless said otherwise."""

    curves: CurvePlan
    edges: Float[np.ndarray, " pieces+1"]  # every volatility is constant between two of these times
    reversions: Int[np.ndarray, " factors"]
    volatilities: Int[np.ndarray, "factors pieces"]
    swaptions: tuple[SwaptionFit | None, ...]  # for each currency
    black: BlackFit | None
    correlations: Int[np.ndarray, "drivers drivers"]
    spots: Int[np.ndarray, " assets"]
    spot_dates: Lookup | None  # assets × 2: the curves of a pair that is quoted for delivery on its spot date
    smiles: list[SmilePlan]
    fx_triangulation: Float[np.ndarray, "units assets"]
    lengths: Float[np.ndarray, " steps"]  # of the simulation's steps; the first, to today, is zero
    pieces: Int[np.ndarray, " steps"]  # the piece in which each step lies
    shared: Int[np.ndarray, " shared"]  # as in `Universe`, and last the constant zero
    baskets: tuple[BasketFit | None, ...]  # for each currency
    caps: list[CapStrip]
    commodities: list[CommodityFit]
    references: list[CreditPlan]  # of the names that trades refer to; those of one convention are stacked
    hagan: tuple[int, ...] = eqx.field(static=True)  # the factors whose volatility has that form
    between_factors: Int[np.ndarray, " currencies"] | None  # the correlations of their two, if any has two
    smiling: SmilePlans | None


class Model(eqx.Module):
    quotes: Float[Array, " shared"]  # those of the plan's `shared`, so that nothing here grows with the counterparties
    log_discount_factors: Float[Array, " knots"]  # the knots of all curves, which `Pillars.lookup` reads
    spots: Float[Array, " units"]  # the value of one unit in the base currency
    smiles: Slices | None  # of the surfaces on which options are priced
    caplets: Float[Array, " nodes"] | None  # the normal volatilities of the `cap_surfaces`, end to end
    credit: CreditCurve | None  # of the plan's `references`, along a first axis
    edges: Float[Array, " pieces+1"]
    volatility: Float[Array, "drivers pieces"]
    times: Float[Array, " steps"]
    dynamics: Dynamics
    covariance: Float[Array, "steps states states"]
    smiling: SmileModels | None  # the assets that have these keep a volatility above, for what is Gaussian in them
    seed: UInt32[ArrayLike, ""]  # of the run, for the paths that regressions are trained on

    @property
    def reversion(self) -> Float[Array, " factors"]:
        return self.dynamics.reversion

    @property
    def law(self) -> GaussianLaw:
        return GaussianLaw(self.edges, self.volatility, self.reversion, self.dynamics.root)

    def variance(self, factor: ArrayLike, times: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        """Of one factor, at any times."""
        return variance_weights(self.reversion[factor], self.edges, times) @ jnp.square(self.volatility[factor])

    def short_rate(self, currency: ArrayLike) -> ShortRate:
        factors, root = self.dynamics.factors_of(currency), self.dynamics.root
        correlation = root[factors[0]] @ root[factors[1]] if len(factors) == 2 else 1.0
        return ShortRate(self.reversion[factors], self.volatility[factors], correlation, self.edges)

    def ratio_moments(
        self, steps: AnyArray, units: Int[AnyArray, " 2"], durations: Float[Array, "*batch 2 width"] | None = None
    ) -> tuple[Float[Array, "*batch"], Float[Array, "*batch 2 width"]]:
        """Of the logarithm of the ratio of two units' bonds: its variance, and its covariance with their factors.

        Without `durations`, the bonds are due at once.
        """
        signs, shape = np.array([1.0, -1.0]), (*np.shape(steps), 2, self.dynamics.width)
        states = jnp.append(2 * len(self.reversion) + units, self.dynamics.factors_of(units))
        on_factors = jnp.zeros(shape) if durations is None else -signs[:, None] * durations
        loadings = jnp.concatenate([jnp.broadcast_to(signs, shape[:-1]), on_factors.reshape(*shape[:-2], -1)], -1)
        covariance = self.covariance[steps[..., None, None], states[:, None], states]
        with_states = (covariance * loadings[..., None, :]).sum(-1)
        return (with_states * loadings).sum(-1), with_states[..., 2:].reshape(shape)

    def on_steps(self, lengths: Float[AnyArray, " steps"], pieces: Int[AnyArray, " steps"]) -> Model:
        """For a simulation on other dates."""
        old = self.dynamics
        new = Dynamics.of(
            lengths, old.reversion, self.volatility.T[pieces], old.root, old.fx_triangulation, old.currencies, old.width
        )
        return replace(self, times=jnp.cumsum(lengths), dynamics=new, covariance=new.covariance())

    def seeded(self, seed: ArrayLike) -> Model:
        return replace(self, seed=seed.astype(np.uint32) if isinstance(seed, Array) else np.array(seed, np.uint32))


def padded(values: Float[ArrayLike, " quotes"]) -> Float[AnyArray, " padded"]:
    """With at least one zero at the end, and in few sizes, so that one more counterparty compiles nothing."""
    zeros = np.zeros(power_of_two(np.size(values) + 1, 256) - np.size(values))
    return jnp.append(values, zeros) if isinstance(values, jax.core.Tracer) else np.append(values, zeros)


def fit_model(plan: ModelPlan, values: Float[ArrayLike, " quotes"]) -> Model:
    return fit_padded(plan, padded(values))[0]


def calibrated(
    plan: ModelPlan, quotes: Float[AnyArray, " padded"], log_discounts: Array | None = None, near: Model | None = None
) -> tuple[Model, Float[Array, " padded"]]:
    """The model, and the quotes with curve instruments and volatilities as it gives them back.

    With `log_discounts` the curves are taken as they are, and their instruments are given back as quoted. A model
    that is `near` gives the longer searches their start.
    """
    quotes = jnp.asarray(quotes)
    implied = quotes
    if log_discounts is None:
        log_discounts, instruments = plan.curves.fit(quotes)
        implied = quotes.at[plan.curves.solved_places].set(instruments)
    settling = 0.0 if plan.spot_dates is None else plan.spot_dates(log_discounts) @ np.array([-1.0, 1.0])
    spots = jnp.exp(plan.fx_triangulation @ (jnp.log(quotes[plan.spots]) + settling))
    smiles, at_the_money = None, quotes
    if plan.smiles:
        smiles, at_the_money, missed = fit_smiles(plan.smiles, quotes, log_discounts, spots)
        implied += missed
    reversion, volatility = quotes[plan.reversions], quotes[plan.volatilities]
    between, currencies = None if plan.between_factors is None else quotes[plan.between_factors], len(plan.swaptions)
    for currency, swaptions in enumerate(plan.swaptions):
        if swaptions is not None:
            own = np.array([currency, currency - currencies])[: swaptions.width]
            given = reversion[own], 1.0 if between is None else between[currency]
            rate, normal = swaptions.fit(
                quotes, log_discounts, *given, None if near is None else near.short_rate(currency)
            )
            own_piece = (plan.edges[:-1, None] >= swaptions.edges[1:]).sum(-1)
            reversion, volatility = (
                reversion.at[own].set(rate.reversion),
                volatility.at[own].set(rate.volatility[:, own_piece]),
            )
            if between is not None and swaptions.width == 2:
                between = between.at[currency].set(rate.correlation)
            implied = implied.at[swaptions.places].set(normal)
    for currency, basket in enumerate(plan.baskets):
        if basket is not None:
            pieces = basket.fit(quotes[plan.shared], log_discounts, reversion[currency])
            volatility = volatility.at[currency].set(pieces[(plan.edges[:-1, None] >= basket.edges[1:]).sum(-1)])
    for factor in plan.hagan:
        volatility = volatility.at[factor].set(volatility[factor] * from_hagan(reversion[factor], plan.edges))
    for commodity in plan.commodities:
        pieces, missed = commodity.fit(at_the_money, reversion[commodity.factor], plan.edges)
        volatility, implied = volatility.at[commodity.factor].set(pieces), implied.at[commodity.places].add(missed)
    names = [jax.vmap(CreditPlan.fit, (0, None, None))(each, quotes, log_discounts) for each in plan.references]
    credit = jax.tree.map(lambda *parts: jnp.concatenate(parts), *names) if names else None
    caplets = jnp.concatenate([each.fit(quotes, log_discounts).ravel() for each in plan.caps]) if plan.caps else None
    correlation = quotes[plan.correlations] + jnp.eye(len(plan.correlations))
    root = lower_root(correlation)
    if between is not None:
        seconds = slice(len(reversion) - currencies, len(reversion))
        own_part = safe_sqrt(1 - between * between)[:, None] * root[seconds]
        root = root.at[seconds].set(between[:, None] * root[:currencies] + own_part)
        correlation = root @ root.T
    if plan.black is not None:
        assets, black = plan.black.fit(at_the_money, plan.edges, reversion, volatility, correlation)
        volatility = jnp.concatenate([volatility, assets])
        implied = implied.at[plan.black.places].add(black - at_the_money[plan.black.places])
    smiling, surfaces = None, list[Any](plan.smiles)
    if plan.smiling is not None:
        market, law = (quotes, log_discounts, spots), GaussianLaw(plan.edges, volatility, reversion, root)
        smiling, volatility = plan.smiling.fit(surfaces, market, law, None if near is None else near.smiling)
    on_steps, width = volatility.T[plan.pieces], 1 if between is None else 2
    dynamics = Dynamics.of(plan.lengths, reversion, on_steps, root, plan.fx_triangulation, currencies, width)
    steps = jnp.cumsum(plan.lengths), dynamics, dynamics.covariance()
    fitted = quotes[plan.shared], log_discounts, spots, smiles, caplets, credit, jnp.asarray(plan.edges), volatility
    return Model(*fitted, *steps, smiling, seed=jnp.ones((), np.uint32)), implied


_fit = Program(calibrated)


def fit_padded(plan: ModelPlan, quotes: Float[AnyArray, " padded"]) -> tuple[Model, Float[Array, " padded"]]:
    """`calibrated`, compiled. Only the search for two factors is long enough to be worth optimising."""
    return _fit.brief_if(all(each is None or each.width == 1 for each in plan.swaptions))(plan, quotes)
