"""A chunk's way back from the sums over all blocks: to the model, the quotes and the trades' amounts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from jxva.book.costs import CostPlan
from jxva.book.overlay import OverlayPlans
from jxva.engine.chunks import PAGE, Chunk
from jxva.engine.job import Seeds
from jxva.engine.preparation import Preparation, cost_arguments, page_arguments, priced
from jxva.engine.pricing import Gradient
from jxva.engine.tasks import Pass
from jxva.market.curves import CurvePlan
from jxva.models.model import Model, ModelPlan, calibrated
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.models.tracks import law_of
from jxva.numerics.programs import InPlaceProgram, Program
from jxva.numerics.sizes import pad
from jxva.numerics.threads import Once
from jxva.numerics.trees import floats, row, scan_first, with_floats
from jxva.products.positions import Ledger, Positions, Pricer

ByModel = Float[Array, "sets floats"]  # each netting set's gradient by all of the model's numbers, end to end
Shares = tuple[int, Int[np.ndarray, " entries"], Float[np.ndarray, "allocated entries"]]  # a set's place, and trades


class Fitted:
    """A model with what it was fitted from."""

    def __init__(self, plan: ModelPlan, quotes: Float[np.ndarray, " padded"], model: Model) -> None:
        self.plan, self.quotes, self.model, self._once = plan, quotes, model, Once()

    def curve_jacobian(self, brief: bool) -> Float[Array, "knots shared"]:
        """Through the bootstrap, once for all chunks."""
        arguments = self.plan.curves, self.plan.shared, self.quotes, self.model.log_discount_factors
        return self._once.get("curves", lambda: _curve_jacobian.brief_if(brief)(*arguments))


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
    for variant, timeline in enumerate(chunk.timelines):
        for page, by_pricers in zip(
            chunk.pages, _by_pages(preparation, total, variant, seeds, shares, chunk), strict=True
        ):
            netted, (positions, count) = page.bundles[0].positions.netted, page_arguments(page)
            if netted or seeds.sensitivities:
                arrays = positions, pad(page.slots, PAGE), by_pricers
                by_model, by_amounts = _pull_page.brief_if(chunk.tiny)(
                    by_model, arrays, count, model, timeline, on_npv * (variant == 0), seeds
                )
                slopes = () if by_amounts is None else np.asarray(by_amounts)
                shares += [_of_ledger(slot, each.ledger, s) for each, slot, s in zip(*page, slopes, strict=False)]

    for slots, outcome in zip(chunk.kinds, total.outcomes, strict=True):
        plans, credit, padded_slots, count = cost_arguments(chunk, slots, fitted.quotes)
        if seeds.sensitivities or outcome.by_held:
            sets = (
                plans,
                credit,
                padded_slots,
                *([pad(leaf, len(padded_slots)) for leaf in each] for each in outcome[1:]),
            )
            by_model, found = _pull_costs.brief_if(chunk.tiny or chunk.brief_costs(slots))(
                by_model, sets, count, model, chunk.timelines[0], seeds
            )
            for place, slot in enumerate(slots):
                by_own[slot], by_amounts = row(jax.tree.map(np.asarray, found), place)
                ledgers = chunk.sets[slot].overlay_ledgers
                shares += [_of_ledger(slot, *pair) for pair in zip(ledgers, by_amounts, strict=False)]
    if not seeds.sensitivities:
        return Pulled(None, by_own, shares)
    for track, by_law in total.by_laws.items():
        by_model = _pull_law.brief_if(chunk.small)(by_model, model, track, by_law)
    arguments = fitted.plan, fitted.quotes, model.log_discount_factors, fitted.curve_jacobian(chunk.small), by_model
    return Pulled(np.asarray(_pull_model.brief_if(chunk.small)(*arguments)), by_own, shares)


def _of_ledger(slot: int, ledger: Ledger, slopes: Float[np.ndarray, "allocated slots"]) -> Shares:
    return slot, ledger.trade, ledger.amount * slopes[:, ledger.slot]


def _by_pages(
    preparation: Preparation, total: Pass, variant: int, seeds: Seeds, shares: list[Shares], chunk: Chunk
) -> Iterator[list[Gradient]]:
    """The gradients by each page's pricers, from those by the batches. Adds single trades' parts to the `shares`."""
    uses: list[list[Any]] = [[] for _ in chunk.pages]
    for sources, gradient in zip(preparation.sources[variant], total.by_batches[variant], strict=True):
        for source in sources:
            uses[source.page].append((source, row(gradient, (source.group, source.slot))))
    for page, shapes, found in zip(chunk.pages, preparation.pricers, uses, strict=True):
        netted, allocated = page.bundles[0].positions.netted, len(seeds.allocated)
        by_pricers = [
            Gradient(
                [np.zeros(each.shape) for each in fixed],
                [np.zeros(each.shape) for each in dated],
                [np.zeros((PAGE, allocated, *each.shape[1:])) for each in dated if netted and allocated],
            )
            for fixed, dated in map(_floats_of, shapes)
        ]
        for source, gradient in found:
            fixed, dated, by_allocated = row(by_pricers[source.pricer], slice(source.bundle, source.bundle + 1))
            for whole, part in (
                *zip(fixed, gradient.fixed, strict=False),
                *zip(by_allocated, gradient.allocated, strict=False),
            ):
                whole += part
            for whole, part in zip(dated, gradient.dated, strict=False):
                whole[:, source.first : source.first + len(part)] += part
            if allocated and not netted:
                trade = page.bundles[source.bundle].ledger.trade[:1]
                shares.append((page.slots[source.bundle], trade, gradient.allocated[0][:, None]))
        yield by_pricers


def _floats_of(pricer: Pricer) -> tuple[list[Any], list[Any]]:
    """Those without dates, and those with."""
    return floats(replace(pricer, dated=None)), floats(pricer.dated)


def _flat(model: Model) -> tuple[Array, Callable[[Array], Model]]:
    numbers, unravel = ravel_pytree(floats(model))
    return numbers, lambda numbers: with_floats(model, unravel(numbers))


@InPlaceProgram
def _pull_page(
    by_model: ByModel, page: Any, count: np.ndarray, model: Model, timeline: Timeline, on_npv: float, seeds: Seeds
) -> tuple[ByModel, Float[Array, "bundles allocated slots"] | None]:
    numbers, model_of = _flat(model)

    def pull_bundle(by_model: ByModel, each: tuple[Positions, Array, Any]) -> tuple[ByModel, Array | None]:
        positions, slot, by_pricers = each

        def function(numbers: Array, amounts: np.ndarray) -> Any:
            values, pricers = priced(replace(positions, amounts=amounts), model_of(numbers), timeline)
            return values @ amounts, list(map(_floats_of, pricers))

        pull, by_amounts = jax.vjp(function, numbers, positions.amounts)[1], None
        if seeds.sensitivities:
            by_model = by_model.at[slot].add(pull((on_npv, [each[:2] for each in by_pricers]))[0])
        if seeds.allocated and positions.netted:
            by_amounts = jax.vmap(pull, ((None, 0),))((0 * on_npv, [([], each.allocated) for each in by_pricers]))[1]
        return by_model, by_amounts

    return scan_first(pull_bundle, by_model, page, count)


@InPlaceProgram
def _pull_costs(
    by_model: ByModel, sets: Any, count: np.ndarray, model: Model, timeline: Timeline, seeds: Seeds
) -> tuple[ByModel, tuple[Float[Array, "sets 2 own"], list[Float[Array, "sets allocated slots"]]]]:
    numbers, model_of = _flat(model)

    def pull_set(
        by_model: ByModel, each: tuple[CostPlan, Array, Array, list[Array], list[Array]]
    ) -> tuple[ByModel, Any]:
        plan, quotes, slot, by_costs, by_held = each

        def costs(numbers: Array, quotes: Array, plan: CostPlan = plan) -> Any:
            model = model_of(numbers)
            return plan.prepare(quotes, model, ModelOnGrid.of(model, timeline))

        def held(amounts: list[Array]) -> list[Array]:
            overlays = eqx.tree_at(OverlayPlans.amounts, plan.overlays, amounts)
            return floats(costs(numbers, quotes, replace(plan, overlays=overlays)).held())

        by_quotes, by_amounts = jnp.zeros_like(quotes), []
        if seeds.sensitivities:
            by_numbers, by_quotes = jax.vjp(lambda *both: floats(costs(*both)), numbers, quotes)[1](by_costs)
            by_model = by_model.at[slot].add(by_numbers)
        if plan.overlays is not None and by_held:
            by_amounts = jax.lax.map(jax.vjp(held, plan.overlays.amounts())[1], by_held)[0]
        return by_model, (by_quotes, by_amounts)

    return scan_first(pull_set, by_model, sets, count)


@InPlaceProgram
def _pull_law(by_model: ByModel, model: Model, track: int, by_law: np.ndarray) -> ByModel:
    numbers, model_of = _flat(model)
    return by_model + jax.vmap(jax.vjp(lambda numbers: law_of(model_of(numbers), track), numbers)[1], 1)(by_law)[0]


@Program
def _curve_jacobian(curves: CurvePlan, shared: np.ndarray, quotes: np.ndarray, log_discounts: Array) -> Array:
    values = jnp.asarray(quotes)
    return jax.jacfwd(lambda moves: curves.fit(values.at[shared].add(moves), log_discounts)[0])(jnp.zeros(len(shared)))


@Program
def _pull_model(
    plan: ModelPlan, quotes: np.ndarray, log_discounts: Array, curve_jacobian: Array, by_model: ByModel
) -> Float[Array, "sets shared"]:
    pull = jax.vjp(
        lambda quotes, log_discounts: _flat(calibrated(plan, quotes, log_discounts)[0])[0], quotes, log_discounts
    )[1]
    by_quotes, by_knots = jax.vmap(pull)(by_model)
    return by_quotes[:, plan.shared] + by_knots @ curve_jacobian
