"""A chunk's way back from the sums over all blocks: to the model, the quotes and the trades' amounts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from jxva.book.costs import CostPlan
from jxva.engine.chunks import Chunk, Page
from jxva.engine.job import Seeds
from jxva.engine.preparation import Fitted, Preparation, Source, cost_arguments, page_arguments
from jxva.engine.pricing import Gradient
from jxva.engine.tasks import Pass
from jxva.market.curve_plan import CurvePlan
from jxva.models.model import Model, ModelPlan, calibrated
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.models.tracks import law_of
from jxva.numerics.programs import ChunkProgram
from jxva.numerics.sizes import pad
from jxva.numerics.trees import floats, row, scan_first, with_floats
from jxva.products.positions import Ledger, Pricer, Shared

ByModel = Float[Array, "sets floats"]  # each netting set's gradient by all of the model's numbers, end to end
Shares = tuple[int, Int[np.ndarray, " entries"], Float[np.ndarray, "allocated entries"]]  # a set's place, and trades


class Pulled(NamedTuple):
    by_shared: Float[np.ndarray, "sets shared"] | None  # the gradient by the quotes that the model depends on,
    by_own: list[Float[np.ndarray, "2 own"]]  # and that by each set's credit quotes
    shares: list[Shares]  # the derivative by each trade's weight, in parts


def pull_back(
    chunk: Chunk, preparation: Preparation, fitted: Fitted, total: Pass, on_npv: float, seeds: Seeds
) -> Pulled:
    """`on_npv` is the weight of today's value in the measure."""
    model, by_own = fitted.model, [np.zeros(0)] * len(chunk.sets)
    shares: list[Shares] = []
    by_model: Any = np.zeros((chunk.width, sum(leaf.size for leaf in floats(model))))
    by_shared: dict[tuple[int, int], tuple[Shared, Any]] = {}  # for each netting set
    for stage, (timeline, pages) in enumerate(chunk.stages):
        for page, shapes, uses in zip(pages, preparation.pricers[stage], _uses(preparation, total, stage), strict=True):
            carried = seeds.among(chunk.sets[0].agreements.rules.readers(page.root))
            by_pricers, found = _by_page(page, shapes, uses, len(carried.allocated))
            by_results: list[Array] = []
            if seeds.sensitivities or page.bundles[0].positions.netted:
                (positions, count), npv = page_arguments(page), on_npv * (stage == 0)
                arrays = positions, pad(page.slots, page.size), by_pricers
                (by_model, by_results), by_amounts = _pull_page.brief_if(chunk.brief(page))(
                    by_model, arrays, count, model, timeline, fitted.shared(page), npv, carried
                )
                slopes = zip(
                    page.bundles, page.slots, () if by_amounts is None else np.asarray(by_amounts), strict=False
                )
                found += [_of_ledger(slot, each.ledger, own) for each, slot, own in slopes]
            onto_all = np.equal.outer(seeds.allocated, carried.allocated)
            shares += [(slot, trades, onto_all @ amounts) for slot, trades, amounts in found]
            for shared, own in zip(page.bundles[0].shared, by_results, strict=False):
                key = page.slots[0], id(shared)
                by_shared[key] = shared, by_shared.get(key, (None, 0.0))[1] + np.asarray(own)
    for (slot, _), (shared, by_result) in by_shared.items():
        by_model = _pull_shared(by_model, shared, model, slot, by_result)

    for slots, outcome in zip(chunk.kinds, total.outcomes, strict=True):
        plans, credit, padded_slots, count = cost_arguments(chunk, slots, fitted.quotes)
        if seeds.sensitivities or outcome.by_held:
            sets = (
                plans,
                credit,
                padded_slots,
                *([pad(leaf, len(padded_slots)) for leaf in each] for each in outcome[1:]),
            )
            by_model, by_sets = _pull_costs.brief_if(chunk.brief_costs(slots))(
                by_model, sets, count, model, chunk.timelines[0], seeds
            )
            for place, slot in enumerate(slots):
                by_own[slot], by_amounts = row(jax.tree.map(np.asarray, by_sets), place)
                ledgers = chunk.sets[slot].risk_ledgers
                shares += [_of_ledger(slot, *pair) for pair in zip(ledgers, by_amounts, strict=False)]
    if not seeds.sensitivities:
        return Pulled(None, by_own, shares)
    for track, by_law in total.by_laws.items():
        by_model = _pull_law.brief_if(chunk.small)(by_model, model, track, by_law)
    return Pulled(by_shared_quotes(fitted, by_model, chunk.small), by_own, shares)


def by_shared_quotes(fitted: Fitted, by_model: ByModel, brief: bool) -> Float[np.ndarray, "sets shared"]:
    """Back through the calibration and the bootstrap."""
    plan, knots = fitted.plan, fitted.model.log_discount_factors
    bootstrap = partial(_curve_jacobian.brief_if(brief), plan.curves, plan.shared, fitted.quotes, knots)
    arguments = plan, fitted.quotes, fitted.model, fitted.once.get("bootstrap", bootstrap), by_model
    return np.asarray(_pull_model.brief_if(brief)(*arguments))


def _of_ledger(slot: int, ledger: Ledger, slopes: Float[np.ndarray, "allocated slots"]) -> Shares:
    return slot, ledger.trade, ledger.amount * slopes[:, ledger.slot]


def _uses(preparation: Preparation, total: Pass, stage: int) -> list[list[tuple[Source, Gradient]]]:
    """For each page, its parts of the gradients by the batches."""
    uses: list[list[Any]] = [[] for _ in preparation.pricers[stage]]
    for sources, gradient in zip(preparation.sources[stage], total.by_batches[stage], strict=True):
        for source in sources:
            uses[source.page].append((source, row(gradient, (source.group, source.lane))))
    return uses


def _by_page(
    page: Page, shapes: tuple[Pricer, ...], uses: list[tuple[Source, Gradient]], allocated: int
) -> tuple[list[Gradient], list[Shares]]:
    """The gradients by a page's pricers, and the shares of its single trades."""
    netted, shares = page.bundles[0].positions.netted, []
    by_pricers = [_zeros(pricer, allocated * netted) for pricer in shapes]
    for source, gradient in uses:
        fixed, dated, by_held = row(by_pricers[source.pricer], slice(source.bundle, source.bundle + 1))
        for whole, part in *zip(fixed, gradient.fixed, strict=False), *zip(by_held, gradient.allocated, strict=False):
            whole += part
        own = None if source.leads else len(floats(shapes[source.pricer].dated.held))
        for whole, part in zip(dated[:own], gradient.dated, strict=False):
            whole[:, source.first : source.first + len(part)] += part
        if allocated and not netted:
            trade = page.bundles[source.bundle].ledger.trade[:1]
            shares.append((page.slots[source.bundle], trade, gradient.allocated[0][:, None]))
    return by_pricers, shares


def _zeros(page: Pricer, allocated: int) -> Gradient:
    fixed, dated = ([np.zeros(each.shape) for each in part] for part in _floats_of(page))
    held = floats(page.dated.held) if allocated else []
    return Gradient(fixed, dated, [np.zeros((each.shape[0], allocated, *each.shape[1:])) for each in held])


def _floats_of(pricer: Pricer) -> tuple[list[Any], list[Any]]:
    """Those without dates, and those with."""
    return floats(replace(pricer, dated=None)), floats(pricer.dated)


def flat_model(model: Model) -> tuple[Array, Callable[[Array], Model]]:
    """All its numbers end to end, and the way back."""
    numbers, unravel = ravel_pytree(floats(model))
    return numbers, lambda numbers: with_floats(model, unravel(numbers))


@ChunkProgram
def _pull_page(
    by_model: ByModel,
    page: Any,
    count: np.ndarray,
    model: Model,
    timeline: Timeline,
    shared: list[Array],
    on_npv: float,
    seeds: Seeds,
) -> tuple[tuple[ByModel, list[Array]], Float[Array, "bundles allocated slots"] | None]:
    """Also gives the gradients by the `shared` arrays, and those of the allocated adjustments by the amounts."""
    numbers, model_of = flat_model(model)

    def pull_bundle(totals: tuple[ByModel, list[Array]], each: tuple[Any, Array, Any]) -> tuple[Any, Array | None]:
        (by_model, by_shared), (positions, slot, by_pricers), by_amounts = totals, each, None

        def function(numbers: Array, shared: list[Array], amounts: np.ndarray | None) -> Any:
            model, own = model_of(numbers), replace(positions, amounts=amounts) if positions.netted else positions
            values, pricers = own.prepare(model, ModelOnGrid.of(model, timeline), *shared)
            npv = 0.0 if values is None else values @ own.amounts[: len(values)]
            return npv, list(map(_floats_of, pricers))

        (_, shapes), pull = jax.vjp(function, numbers, shared, positions.amounts if positions.netted else None)

        def of_held(seeds: list[list[Array]]) -> Array:
            dated = (
                [*held, *map(jnp.zeros_like, own[len(held) :])] for held, (_, own) in zip(seeds, shapes, strict=True)
            )
            return pull((0 * on_npv, [([], each) for each in dated]))[2]

        if seeds.sensitivities:
            by_numbers, by_own, _ = pull((on_npv, [each[:2] for each in by_pricers]))
            by_model, by_shared = by_model.at[slot].add(by_numbers), jax.tree.map(jnp.add, by_shared, by_own)
        if seeds.allocated and positions.netted:
            by_amounts = jax.vmap(of_held)([each.allocated for each in by_pricers])
        return (by_model, by_shared), by_amounts

    return scan_first(pull_bundle, (by_model, [jnp.zeros_like(x) for x in shared if seeds.sensitivities]), page, count)


@ChunkProgram
def _pull_shared(by_model: ByModel, shared: Shared, model: Model, slot: int, by_result: np.ndarray) -> ByModel:
    numbers, model_of = flat_model(model)
    return by_model.at[slot].add(jax.vjp(lambda numbers: shared(model_of(numbers)), numbers)[1](by_result)[0])


@ChunkProgram
def _pull_costs(
    by_model: ByModel, sets: Any, count: np.ndarray, model: Model, timeline: Timeline, seeds: Seeds
) -> tuple[ByModel, tuple[Float[Array, "sets 2 own"], list[Float[Array, "sets allocated slots"]]]]:
    numbers, model_of = flat_model(model)

    def pull_set(
        by_model: ByModel, each: tuple[CostPlan, Array, Array, list[Array], list[Array]]
    ) -> tuple[ByModel, Any]:
        plan, quotes, slot, by_costs, by_held = each

        def costs(numbers: Array, quotes: Array, plan: CostPlan = plan) -> Any:
            model = model_of(numbers)
            return plan.prepare(quotes, model, ModelOnGrid.of(model, timeline))

        def held(weights: list[Array]) -> list[Array]:
            return costs(numbers, quotes, eqx.tree_at(lambda each: each.value_at_risk.weights, plan, weights)).held()

        by_quotes, by_amounts = jnp.zeros_like(quotes), []
        if seeds.sensitivities:
            by_numbers, by_quotes = jax.vjp(lambda *both: floats(costs(*both)), numbers, quotes)[1](by_costs)
            by_model = by_model.at[slot].add(by_numbers)
        if plan.value_at_risk is not None and by_held:
            by_weights = jax.lax.map(jax.vjp(held, plan.value_at_risk.weights)[1], by_held)[0]
            by_amounts = [each.reshape(len(each), -1) for each in by_weights]
        return by_model, (by_quotes, by_amounts)

    return scan_first(pull_set, by_model, sets, count)


@ChunkProgram
def _pull_law(by_model: ByModel, model: Model, track: int, by_law: list[np.ndarray]) -> ByModel:
    """A track that no smile model drives has the gradient by the linear part alone."""
    numbers, model_of = flat_model(model)
    pull = jax.vjp(lambda numbers: floats(law_of(model_of(numbers), track))[: len(by_law)], numbers)[1]
    return by_model + jax.vmap(pull)(by_law)[0]


@ChunkProgram
def _curve_jacobian(curves: CurvePlan, shared: np.ndarray, quotes: np.ndarray, log_discounts: Array) -> Array:
    values = jnp.asarray(quotes)
    return jax.jacfwd(lambda moves: curves.fit(values.at[shared].add(moves), log_discounts)[0])(jnp.zeros(len(shared)))


@ChunkProgram
def _pull_model(
    plan: ModelPlan, quotes: np.ndarray, model: Model, curve_jacobian: Array, by_model: ByModel
) -> Float[Array, "sets shared"]:
    def refitted(quotes: Array, log_discounts: Array) -> Array:
        return flat_model(calibrated(plan, quotes, log_discounts, model)[0])[0]

    pull = jax.vjp(refitted, quotes, model.log_discount_factors)[1]
    by_quotes, by_knots = jax.vmap(pull)(by_model)
    return by_quotes[:, plan.shared] + by_knots @ curve_jacobian
