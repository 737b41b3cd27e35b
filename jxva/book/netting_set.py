"""One netting set as arrays, and its way from a model to sums over a block of paths."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book.charges import ADJUSTMENTS, Accruals, Charges, Rules
from jxva.book.collateral import Agreement, Balances
from jxva.book.overlay import ExposureAtDefault, Margin, Overlay, View
from jxva.book.pool import Pool, Stake
from jxva.market.spreads import Spread
from jxva.models.frame import Frame, Paths, Timeline
from jxva.models.hazard import Party, Survival
from jxva.models.model import Model
from jxva.models.noise import Noise
from jxva.numerics.sobol import REPLICATES
from jxva.trades.positions import Positions, Valuer

MEASURES = ("npv", *ADJUSTMENTS)


class Sums(NamedTuple):
    """Weighted sums over paths, kept apart by the copy of the Sobol sequence where a standard error is wanted."""

    measures: Float[Array, "measures replicates"]
    details: dict[str, Float[Array, " replicates"]]  # parts of adjustments
    epe: Float[Array, "dates replicates"]
    profiles: dict[str, Float[Array, " dates"]]


class Spreads(eqx.Module):
    """On the exposure dates. A constant adds to the quoted spread beside it."""

    borrowing: Spread
    lending: Spread
    basis: Spread
    margin: Spread
    constants: Float[np.ndarray, " 2"]  # on collateral and on initial margin


class NettingSet(eqx.Module):
    positions: tuple[Positions, ...]
    margin: Overlay[Margin] | None
    capital: Overlay[ExposureAtDefault] | None
    timeline: Timeline
    unpaid: Timeline | None  # the same dates, if flows due within the margin period stay in the exposure
    on: Int[np.ndarray, " dates"]  # the exposure dates' places in the timeline, padded with the last
    agreement: Agreement | None
    bank: Party
    counterparty: Party
    counterparty_number: Int[np.ndarray, ""]
    jumps: Int[np.ndarray, " assets"] | None  # the place of each asset's jump at the counterparty's default
    spreads: Spreads
    rules: Rules

    def amounts(self) -> list[Float[np.ndarray, " slots"]]:
        """In the order of the set's ledgers."""
        positions = self.positions if isinstance(self.positions, tuple) else ()  # `tree_at` wraps an empty tuple
        return [part.amounts for part in (*positions, self.margin, self.capital) if part is not None]

    def prepare(self, model: Model) -> tuple[list[Float[Array, " slots"]], Prepared]:
        """Today's value of one unit in each position's slots, and all that is needed on paths."""
        frame = Frame.of(model, self.timeline)
        prepared = [positions.prepare(model, frame) for positions in self.positions]
        units, valuers = [values for values, _ in prepared], tuple(valuer for _, valuer in prepared)
        unpaid = None
        if self.unpaid is not None:
            late = eqx.tree_at(lambda frame: frame.timeline, frame, self.unpaid)
            unpaid = self.unpaid, tuple(positions.prepare(model, late)[1] for positions in self.positions)
        on, spreads = jnp.asarray(self.on), self.spreads
        time = frame.times[on]
        borrowing, lending, basis, margin = (
            spread.integral(model.quotes)
            for spread in (spreads.borrowing, spreads.lending, spreads.basis, spreads.margin)
        )
        accruals = (time, borrowing, lending, basis + spreads.constants[0] * time, margin + spreads.constants[1] * time)
        margin_model, capital = (
            None if overlay is None else overlay.prepare(model, frame, on, self.positions, valuers)
            for overlay in (self.margin, self.capital)
        )
        return units, Prepared(
            sum(
                (values @ positions.amounts for values, positions in zip(units, self.positions, strict=True)),
                jnp.zeros(()),
            ),
            frame,
            valuers,
            unpaid,
            margin_model,  # type: ignore[arg-type]
            capital,  # type: ignore[arg-type]
            on,
            self.agreement,
            self.bank.survival(model, frame),
            self.counterparty.survival(model, frame),
            self.counterparty_number,
            None if self.jumps is None else model.quotes[self.jumps],
            Accruals(*(accrual[:, None] for accrual in accruals)),
            self.rules,
        )


class Prepared(eqx.Module):
    npv: Float[Array, ""]
    frame: Frame
    valuers: tuple[Valuer, ...]
    unpaid: tuple[Timeline, tuple[Valuer, ...]] | None
    margin: Margin | None
    capital: ExposureAtDefault | None
    on: Int[Array, " dates"]
    agreement: Agreement | None
    bank: Survival
    counterparty: Survival
    counterparty_number: Int[np.ndarray, ""]
    jumps: Float[Array, " assets"] | None
    accruals: Accruals
    rules: Rules

    def held(self) -> list[Any]:
        """All that depends on the set's amounts, apart from today's value."""
        parts = (*self.valuers, *(self.unpaid[1] if self.unpaid else ()), self.margin, self.capital)
        return [part.held for part in parts if part is not None]

    def stake(self, noise: Noise) -> Stake:
        charges, balances = self._charges(noise)
        return charges.stake(balances and balances.actual)

    def sums(
        self, noise: Noise, weights: Float[Array, " paths"], pool: Pool | None
    ) -> tuple[Sums, Float[Array, "dates paths"]]:
        """The block's sums, and the positive exposure, not discounted."""
        charges, balances = self._charges(noise, 1 / weights[0])
        parts, profiles = charges(balances and balances.actual, pool)
        if balances is not None and balances.weight is not None:
            shadows = charges(balances.shadow, pool)
            parts, profiles = jax.tree.map(lambda a, b: a + balances.weight * (b - a), (parts, profiles), shadows)

        def by_replicate(values: Array) -> Array:
            return (values * weights).reshape(*values.shape[:-1], -1, REPLICATES).sum(-2)

        totals = {name: by_replicate(part.sum(0)) for name, part in parts.items()}
        totals["npv"] = self.npv * by_replicate(jnp.ones_like(weights))
        measures = jnp.stack([totals.pop(name, jnp.zeros(REPLICATES)) for name in MEASURES])
        gains = profiles.pop("epe")
        means = {name: (values * weights).sum(-1) for name, values in profiles.items()}
        return Sums(measures, totals, by_replicate(gains), means), gains / charges.discount

    def _charges(self, noise: Noise, sample: Array | float = 1.0) -> tuple[Charges, Balances | None]:
        frame, on = self.frame, self.on
        paths = frame.paths(noise)
        hazard, discount = self.counterparty.integral(paths), frame.discount(paths)
        if self.jumps is not None:  # Until the default, a drift makes up for the jump.
            paths = _moved(paths, -hazard[:, None] * (frame.dynamics.routes @ self.jumps)[:, None])
        values = _value(self.valuers, frame, paths)
        exposed, owed_frame = self.valuers, frame
        if self.unpaid is not None:
            exposed, owed_frame = self.unpaid[1], eqx.tree_at(lambda frame: frame.timeline, frame, self.unpaid[0])
        value = at_default = (values if self.unpaid is None else _value(exposed, owed_frame, paths))[on]
        if self.jumps is not None:
            at_default = _value(
                exposed, owed_frame, _moved(paths, (frame.dynamics.routes @ jnp.log1p(self.jumps))[:, None])
            )[on]
        view = View(frame, paths, on, self.valuers, values, discount)
        margins = None if self.margin is None else self.margin(view)

        def default_draw() -> Array:
            return jax.random.uniform(paths.key(self.counterparty_number + 2**30), paths.spare.shape, jnp.float32)

        charges = Charges(
            self.rules,
            self.accruals,
            self.bank.integral(paths)[on],
            hazard[on],
            (1 - self.bank.recovery, 1 - self.counterparty.recovery),
            discount[on],
            value,
            at_default,
            margins,
            None if self.capital is None else self.capital(view, margins),
            default_draw,
        )
        return charges, None if self.agreement is None else self.agreement.balances(frame, paths, values, on, sample)


def _value(valuers: tuple[Valuer, ...], frame: Frame, paths: Paths) -> Float[Array, "dates paths"]:
    return sum((valuer(frame, paths) for valuer in valuers), jnp.zeros_like(paths.logs[:, 0]))


def _moved(paths: Paths, by: Array) -> Paths:
    return paths._replace(logs=paths.logs + by)
