"""What a netting set's exposure is charged at: survival, recovery and spreads, from its own quotes and the model."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.charges import Accruals
from jxva.book.overlay import OverlayPlans, Overlays
from jxva.market.spreads import Spread
from jxva.models.frame import Frame
from jxva.models.hazard import Party, Survival
from jxva.models.model import Model
from jxva.models.tracks import Track


class Spreads(eqx.Module):
    """On the exposure dates. A constant adds to the quoted spread beside it."""

    borrowing: Spread
    lending: Spread
    basis: Spread
    margin: Spread
    constants: Float[np.ndarray, " 2"]  # on collateral and on initial margin


class CostPlan(eqx.Module):
    """Its places are among the set's own quotes, so its size does not depend on the other counterparties."""

    bank: Party
    counterparty: Party
    jumps: Int[np.ndarray, " assets"] | None  # the place of each asset's jump at the counterparty's default
    spreads: Spreads
    collateral_currency: Int[np.ndarray, ""]
    exposure_dates: Int[np.ndarray, " dates"]
    overlays: OverlayPlans | None

    def quote_places(self) -> list[Any]:
        """Every array of places."""
        credit = (
            part for party in (self.bank, self.counterparty) for part in (party.credit.places, party.credit.recovery)
        )
        spreads = self.spreads.borrowing, self.spreads.lending, self.spreads.basis, self.spreads.margin
        return [*credit, *(each.places for each in spreads), *([] if self.jumps is None else [self.jumps])]

    def prepare(self, quotes: Float[Array, " own"], model: Model, frame: Frame) -> Costs:
        spreads, on = self.spreads, jnp.asarray(self.exposure_dates)
        time = frame.times[on]
        borrowing, lending, basis, margin = (
            spread.integral(quotes) for spread in (spreads.borrowing, spreads.lending, spreads.basis, spreads.margin)
        )
        accruals = (time, borrowing, lending, basis + spreads.constants[0] * time, margin + spreads.constants[1] * time)
        jumps = None if self.jumps is None else quotes[self.jumps]
        currencies = jnp.stack([0, self.collateral_currency])
        return Costs(
            (frame.discounts * frame.spots[: frame.discounts.shape[1]]).T[currencies],
            self.bank.survival(quotes, model, frame),
            self.counterparty.survival(quotes, model, frame),
            None if jumps is None else jnp.stack([jumps, jnp.log1p(jumps)]) @ model.dynamics.routes.T,
            Accruals(*(accrual[:, None] for accrual in accruals)),
            None if self.overlays is None else self.overlays.prepare(model, frame, on),
        )


class Costs(eqx.Module):
    discounts: Float[Array, "2 timeline"]  # today's value of one unit of the base currency, and of the collateral's
    bank: Survival
    counterparty: Survival
    jumps: Float[Array, "2 units"] | None  # at the counterparty's default: relative, and in the logarithm
    accruals: Accruals
    overlays: Overlays | None

    def held(self) -> list[Any]:
        """All that depends on the overlays' amounts."""
        return [] if self.overlays is None else self.overlays.held()

    def jumped(self, track: Track, unit: Int[ArrayLike, ""], hazard: Track | None, defaulted: ArrayLike) -> Track:
        """A unit's track just after the counterparty's default, or before it, when a drift makes up for the jump."""
        assert self.jumps is not None
        size, log_size = self.jumps[:, unit]
        return track._replace(log=track.log - size * self.counterparty.integral(hazard) + defaulted * log_size)
