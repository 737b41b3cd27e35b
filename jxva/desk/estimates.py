"""The parameters that a book fits by least squares: how well its quotes determine them, and how they move with each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.book import Book
from jxva.book.smile_check import SmileTable
from jxva.desk.sabr import FITTED, SabrFit, forward_rates, sabr_fits
from jxva.errors import SolverError
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.quotes import QuoteKey, Quotes
from jxva.market.rate_smiles import SwaptionSmiles
from jxva.models.asset_settings import HESTON_KEYS
from jxva.models.model import Model, ModelPlan, calibrated, padded
from jxva.models.smile_models import HESTON
from jxva.models.two_factor_fit import TwoFactorFit
from jxva.numerics.programs import Program
from jxva.numerics.trees import AnyArray


class Estimate(NamedTuple):
    """`stderr` is for independent errors in the fit's quotes, as large as its misses.

    It is None for a parameter that a bound holds, and where the fit has no quote to spare.
    """

    value: float
    stderr: float | None
    by_quotes: Quotes  # its derivatives


class Smile(NamedTuple):
    """One expiry's volatilities by rising strike: Black's for an FX pair or an equity, and normal for swaptions."""

    key: QuoteKey  # without a strike
    fitted: str  # "heston", "local" or "sabr"
    moneyness: Float[np.ndarray, " strikes"]  # the strike over the forward; for swaptions, less it
    market: Float[np.ndarray, " strikes"]
    model: Float[np.ndarray, " strikes"]


class _Group(NamedTuple):
    """One fit."""

    labels: list[str]
    values: Float[np.ndarray, " parameters"]
    slopes: Float[np.ndarray, "parameters quotes"]
    places: Int[np.ndarray, " own"]  # of its own quotes
    weights: Float[np.ndarray, " own"]
    misses: Float[np.ndarray, " own"]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """`implied` has the quotes as the model gives them back, and `sabr` the parameters of SABR that are fixed."""

    book: Book
    values: Float[np.ndarray, " quotes"]
    implied: Float[np.ndarray, " quotes"]
    model: Model
    tables: Sequence[SmileTable]
    sabr: Mapping[str, float]

    def smiles(self) -> Iterator[Smile]:
        for table in self.tables:
            for number, count in enumerate(table.plan.nodes.count):
                columns = np.exp(table.moneyness[number]), table.market[number], table.model[number]
                name = "heston" if table.fit.kind == HESTON else "local"
                yield self._smile(table.plan.nodes.places[number, 0], name, np.array(columns)[:, :count])
        for _, fit in self._sabr_fits:
            yield self._smile(fit.places[0], "sabr", np.array([fit.offsets, self.values[fit.places], fit.volatilities]))

    def estimates(self) -> Iterator[tuple[str, Estimate]]:
        for labels, values, slopes, places, weights, misses in *self._rates(), *self._hestons(), *self._sabrs():
            if not np.isfinite(slopes).all():
                raise SolverError(f"{labels[0]}: its fit has no finite derivatives by the quotes")
            is_free = np.abs(slopes[:, places]).max(1) > 0
            is_free[1:] &= ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0).all(1)  # or a bound ties the two
            spare = len(places) - np.count_nonzero(is_free)
            errors = np.sqrt(np.square(slopes[:, places]) @ (1 / weights) * (weights @ misses**2) / max(spare, 1))
            for label, value, error, free, own in zip(labels, values, errors.tolist(), is_free, slopes, strict=True):
                by_quotes = Quotes(jax.device_put(own + 0.0), self.book.quotes.keys)
                yield label, Estimate(float(value), error if free and spare > 0 else None, by_quotes)

    def _smile(self, place: int, model: str, columns: Float[np.ndarray, "3 strikes"]) -> Smile:
        key = self.book.quotes.keys[place]
        return Smile(key._replace(tenor=key.point), model, *columns[:, np.argsort(columns[0])])

    @cached_property
    def _sabr_fits(self) -> list[tuple[int, SabrFit]]:
        sheet, knots = self.book.inputs.universe.sheet, self.model.log_discount_factors
        plans = ((n, plan) for n, plan in enumerate(self.book.plan.smiles) if isinstance(plan, SwaptionSmiles))
        return [(n, fit) for n, plan in plans for fit in sabr_fits(sheet, plan, self.values, knots, self.sabr)]

    @cached_property
    def _slopes(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Of `_parameters`, with their values."""
        slopes, values = jax.device_get(_with_slopes.brief_if(True)(self.book.plan, padded(self.values), self.model))
        return {key: each[..., : len(self.values)] for key, each in slopes.items()}, values

    def _group(self, labels: Sequence[str], part: str, places: np.ndarray, weights: np.ndarray) -> _Group:
        """An empty label stands for a parameter that is given."""
        (slopes, values), free = self._slopes, np.flatnonzero(labels)
        misses = (self.implied - self.values)[places]
        return _Group([*filter(None, labels)], values[part][free], slopes[part][free], places, weights, misses)

    def _rates(self) -> Iterator[_Group]:
        universe = self.book.inputs.universe
        for number, (currency, fit) in enumerate(zip(universe.rates, universe.swaptions, strict=True)):
            if fit is not None and not fit.exact:
                key, entries = f"rates.{currency}.", ["[0]", "[1]"] if fit.width == 2 else [""]
                ends = universe.today + np.round(np.unique(fit.expiries) * DAYS_A_YEAR).astype(int)
                labels = [f"{key}mean_reversion{entry}" * fit.fit_reversion for entry in entries]
                labels += [f"{key}correlation" * (isinstance(fit, TwoFactorFit) and fit.fit_correlation)]
                labels += [f"{key}volatility{entry} {end}" for entry in entries for end in ends]
                yield self._group(labels, f"rates {number}", fit.places, fit.weights)

    def _hestons(self) -> Iterator[_Group]:
        for table in self.tables:
            if table.fit.kind == HESTON:
                labels, used = [f"{table.key}.{name}" for name in HESTON_KEYS], table.weights > 0
                part = f"heston {table.fit.surface}"
                yield self._group(labels, part, table.plan.nodes.places[used], table.weights[used])

    def _sabrs(self) -> Iterator[_Group]:
        for number, fit in self._sabr_fits:
            key, slopes = self.book.quotes.keys[fit.places[0]], self._slopes[0][f"forwards {number}"][fit.number]
            slopes = np.outer(fit.by_forward * (np.abs(fit.by_forward) > 1e-9), slopes)
            slopes[:, fit.places] += fit.by_volatilities
            labels, misses = (
                [f"SABR {key.name} {key.point} {x}" for x in FITTED],
                fit.volatilities - self.values[fit.places],
            )
            yield _Group(labels, fit.values, slopes, fit.places, np.ones(len(misses)), misses)


def _parameters(plan: ModelPlan, quotes: Array, near: Model) -> dict[str, Float[Array, " parameters"]]:
    """Those of each least-squares fit, and the forward rates of the swaption smiles."""
    model, found = calibrated(replace(plan, smiling=None), quotes, near=near)[0], {}
    for currency, fit in enumerate(plan.swaptions):
        if fit is not None and not fit.exact:
            rate, pieces = model.short_rate(currency), jnp.searchsorted(plan.edges, fit.edges[:-1] + 1e-9) - 1
            parts = rate.reversion[: fit.width], rate.correlation, rate.volatility[: fit.width, pieces].ravel()
            found[f"rates {currency}"] = jnp.hstack(parts)
    if plan.smiling is not None:
        market = quotes, model.log_discount_factors, model.spots
        for place, each in plan.smiling.fitted(list[Any](plan.smiles), market, model.law, near.smiling, HESTON).items():
            found[f"heston {plan.smiling.fits[place].surface}"] = jnp.stack(jax.tree.leaves(each))
    for number, surface in enumerate(plan.smiles):
        if isinstance(surface, SwaptionSmiles):
            found[f"forwards {number}"] = forward_rates(surface, model.log_discount_factors)
    return found


@Program
def _with_slopes(plan: ModelPlan, quotes: AnyArray, near: Model) -> tuple[dict[str, Array], dict[str, Array]]:
    return jax.jacrev(lambda x: (_parameters(plan, x, near),) * 2, has_aux=True)(jnp.asarray(quotes))
