"""What a netting set's exposure is charged at: survival, recovery and spreads, from its own quotes and the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jxva.book.charges import Accruals
from jxva.market.sheet import ZERO
from jxva.market.spreads import Spread
from jxva.models.hazard import Party, Survival
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import Track
from jxva.numerics.trees import floats

if TYPE_CHECKING:
    from jxva.book.margin.value_at_risk import Risk, RiskPlan


class Spreads(eqx.Module):
    """On the exposure dates. A constant adds to the quoted spread beside it."""

    borrowing: Spread
    lending: Spread
    basis: Spread
    margin: Spread
    constants: Float[np.ndarray, " 2"]  # on collateral and on initial margin

    @property
    def on_collateral(self) -> bool:
        """On the host: whether collateral earns any spread."""
        return bool(self.constants[0] or (self.basis.places != ZERO).any())


class CostPlan(eqx.Module):
    """The parties' places are among their own quotes, and the others in `Model.quotes`."""

    bank: Party
    counterparty: Party
    jumps: Int[np.ndarray, " assets"] | None  # the place of each asset's jump at the counterparty's default
    spreads: Spreads
    collateral_currency: Int[np.ndarray, ""]
    exposure_dates: Int[np.ndarray, " dates"]
    value_at_risk: RiskPlan | None

    def prepare(self, credit: Float[Array, "2 own"], model: Model, grid: ModelOnGrid) -> Costs:
        """`credit` has the bank's quotes and the counterparty's."""
        spreads, on = self.spreads, jnp.asarray(self.exposure_dates)
        time = grid.times[on]
        borrowing, lending, basis, margin = (
            spread.integral(model.quotes)
            for spread in (spreads.borrowing, spreads.lending, spreads.basis, spreads.margin)
        )
        accruals = (time, borrowing, lending, basis + spreads.constants[0] * time, margin + spreads.constants[1] * time)
        jumps = None if self.jumps is None else model.quotes[self.jumps]
        currencies = jnp.stack([0, self.collateral_currency])
        return Costs(
            (grid.discounts * grid.spots[: grid.discounts.shape[1]]).T[currencies],
            self.bank.survival(credit[0], model, grid),
            self.counterparty.survival(credit[1], model, grid),
            None if jumps is None else jnp.stack([jumps, jnp.log1p(jumps)]) @ model.dynamics.fx_triangulation.T,
            Accruals(*(accrual[:, None] for accrual in accruals)),
            None if self.value_at_risk is None else self.value_at_risk.prepare(model),
        )


class Costs(eqx.Module):
    discounts: Float[Array, "2 timeline"]  # today's value of one unit of the base currency, and of the collateral's
    bank: Survival
    counterparty: Survival
    jumps: Float[Array, "2 units"] | None  # at the counterparty's default: relative, and in the logarithm
    accruals: Accruals
    value_at_risk: Risk | None

    def held(self) -> list[Array]:
        """All that depends on the trades' amounts."""
        return [] if self.value_at_risk is None else floats(self.value_at_risk.held)

    def jumped(self, track: Track, unit: Int[ArrayLike, ""], hazard: Track | None, defaulted: ArrayLike) -> Track:
        """A unit's track just after the counterparty's default, or before it, when a drift makes up for the jump."""
        assert self.jumps is not None
        size, log_size = self.jumps[:, unit]
        return track._replace(log=track.log - size * self.counterparty.integral(hazard) + defaulted * log_size)
