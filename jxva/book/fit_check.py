"""Finds the quotes that the fitted curves and volatilities do not give back."""

from __future__ import annotations

import warnings

import jax
import numpy as np
from jaxtyping import Array, Float

from jxva.errors import Faults, InputWarning
from jxva.market.credit import CreditPlan
from jxva.models.model import Model
from jxva.models.universe import Universe
from jxva.numerics.programs import Program
from jxva.numerics.sizes import pad, power_of_two

TOLERANCE = 1e-8  # on a rate, spread or volatility that is fitted exactly
POOR_FIT = 0.25  # of a volatility that is fitted by least squares

_CAUSES = {
    "par": "fits no curve, given the quotes before it",
    "cds": "needs a negative or infinite hazard rate, given the spreads before it",
    "swaption_vol": "is too low for any volatility to fit, given the earlier expiries",
    "fx_vol": "is too low for any volatility to fit, given the earlier expiries and the rates' volatilities",
}
_CAUSES["equity_vol"] = _CAUSES["fx_vol"]


@Program
def _fit_credit(plans: CreditPlan, quotes: Array, knots: Array) -> tuple[Float[Array, "names pillars"], Array]:
    def fit(plan: CreditPlan) -> tuple[Array, Array]:
        curve = plan.fit(quotes, knots)
        return curve.hazards, plan.implied(curve, knots)

    return jax.vmap(fit)(plans)


def implied_quotes(universe: Universe, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each quote as the model gives it back, and for a CDS spread the hazard rate up to its pillar."""
    implied, names = np.array(model.implied), universe.sheet.names("cds")
    hazards = np.zeros(len(implied))
    if names := [name for name in names if universe.sheet.find("recovery", name)]:
        plans = [universe.credits.plan(name) for name in names]
        stacked = jax.tree.map(lambda *parts: pad(np.stack(parts), power_of_two(len(plans), 4), None), *plans)
        hazards[stacked.places], implied[stacked.places] = _fit_credit(stacked, model.quotes, model.knots)
    return implied[:-1], hazards[:-1]


def check_fit(universe: Universe, model: Model) -> None:
    """Raises an `InputError` that names the first misfit of each curve; later ones only follow from it."""
    sheet, faults, quoted = universe.sheet, Faults(), np.asarray(model.quotes)[:-1]
    for place in np.flatnonzero(~np.isfinite(quoted)):
        faults.add(sheet.fault(place, "is not a finite number"))
    faults.raise_any()
    implied, hazards = implied_quotes(universe, model)
    wrong = ~(np.abs(implied - quoted) <= TOLERANCE) | (hazards < -TOLERANCE)
    for fit in universe.swaptions:
        if fit is not None and not fit.exact:
            wrong[fit.places] = ~np.isfinite(implied[fit.places])
            for place in fit.places[np.abs(implied - quoted)[fit.places] > POOR_FIT * quoted[fit.places]][:5]:
                cause = f"is fitted poorly: the model gives {implied[place]:.6f}"
                warnings.warn(sheet.fault(place, cause), InputWarning, stacklevel=1)
    for kind, cause in _CAUSES.items():
        for name in sheet.names(kind):
            if (place := next((place for place in sheet.find(kind, name) if wrong[place]), None)) is not None:
                faults.add(sheet.fault(place, f"of {quoted[place]:g} {cause}"))
        if kind == "par":  # everything else is fitted on the curves
            faults.raise_any()
    faults.raise_any()
