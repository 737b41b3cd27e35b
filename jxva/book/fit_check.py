"""Finds the quotes that the fitted curves and volatilities do not give back."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import Faults, InputError, InputWarning
from jxva.market.credit import CreditPlan
from jxva.market.sheet import QuoteSheet
from jxva.models.model import Model, ModelPlan, fit_padded, padded
from jxva.models.swaption_fit import REVERSION_RANGE, SwaptionFit
from jxva.models.universe import Universe
from jxva.numerics.programs import Program
from jxva.numerics.trees import stack

TOLERANCE = 1e-8  # on a rate, spread or volatility that is fitted exactly
POOR_FIT = 0.25  # of a volatility that is fitted by least squares
_NAMES = 32  # credit curves fitted at once

_CAUSES = {
    "par": "fits no curve",
    "cds": "needs a negative or infinite hazard rate",
    "swaption_vol": "is too low for any volatility to fit",
    "fx_vol": "is too low for any volatility to fit beside the rates' own",
}
_CAUSES["equity_vol"] = _CAUSES["fx_vol"]


@Program
def _fit_credit(plans: CreditPlan, quotes: Any, log_discounts: Array) -> tuple[Float[Array, "names pillars"], Array]:
    def fit(plan: CreditPlan) -> tuple[Array, Array]:
        curve = plan.fit(quotes, log_discounts)
        return curve.hazards, plan.implied(curve, log_discounts)

    return jax.vmap(fit)(plans)


def implied_quotes(universe: Universe, plan: ModelPlan, values: ArrayLike) -> tuple[Model, np.ndarray, np.ndarray]:
    """The model, each quote as it gives it back, and for a CDS spread the hazard rate up to its pillar."""
    quotes, count = padded(values), np.size(values)
    model, fitted = fit_padded(plan, quotes)
    implied, hazards = np.array(fitted), np.zeros(len(quotes))
    plans = [universe.credits.plan(n) for n in universe.sheet.names("cds") if universe.sheet.find("recovery", n)]
    for start in range(0, len(plans), _NAMES):
        stacked = stack(plans[start : start + _NAMES], _NAMES)
        hazards[stacked.places], implied[stacked.places] = _fit_credit.brief_if(len(plans) <= 4 * _NAMES)(
            stacked, quotes, model.log_discount_factors
        )
    return model, implied[:count], hazards[:count]


def checked_model(
    universe: Universe, plan: ModelPlan, values: ArrayLike, rows: Mapping[int, str] | None = None
) -> Model:
    """Raises an `InputError` that names the first misfit of each curve; later ones only follow from it.

    `rows` says where quotes came from, by their place, if not from the book's own files.
    """
    sheet, faults, quoted = universe.sheet, Faults(), np.asarray(values)
    if rows:
        sheet = copy(sheet)
        sheet.quotes = [replace(quote, where=rows.get(n, quote.where)) for n, quote in enumerate(sheet.quotes)]
    for place in np.flatnonzero(~np.isfinite(quoted)).tolist():
        faults.add(sheet.fault(place, "is not a finite number"))
    faults.raise_any()
    model, implied, hazards = implied_quotes(universe, plan, values)
    wrong = ~(np.abs(implied - quoted) <= TOLERANCE) | (hazards < -TOLERANCE)
    for fit in universe.swaptions:
        if fit is not None and not fit.exact:
            wrong[fit.places] = False
    discounting = universe.curves.names[: len(universe.curves.currencies)]
    if any(wrong[sheet.find("par", name)].any() for name in discounting):  # then projection curves cannot fit either
        wrong &= [quote.key.name in discounting for quote in sheet.quotes]
    for kind, cause in _CAUSES.items():
        for name in sheet.names(kind):
            places = sheet.find(kind, name)
            if wrong[places].any():
                rank = int(np.argmax(wrong[places]))
                place, before = places[rank], sheet.quotes[places[rank - 1]]
                given = f", given {before.key.tenor} at {quoted[places[rank - 1]]:g} ({before.where})" if rank else ""
                least = f"; the model gives {implied[place]:.6f}" if "vol" in kind and implied[place] > 0 else ""
                faults.add(sheet.fault(place, f"of {quoted[place]:g} {cause}{given}{least}"))
        if kind == "par":  # everything else is fitted on the curves
            faults.raise_any()
    for currency, fit in enumerate(universe.swaptions):
        if fit is not None and not fit.exact:
            with faults.collecting():
                _check_least_squares(sheet, fit, implied, quoted, float(np.asarray(model.reversion)[currency]))
    faults.raise_any()
    return model


def _check_least_squares(
    sheet: QuoteSheet, fit: SwaptionFit, implied: np.ndarray, quoted: np.ndarray, reversion: float
) -> None:
    """Such a fit leaves errors by its nature, so the worst of them only warn."""
    places = fit.places
    if not np.isfinite(implied[places]).all():
        oddest = places[np.argmax(np.abs(np.log(quoted[places] / np.median(quoted[places]))))]
        raise InputError(sheet.fault(oddest, "is the furthest from the rest of a matrix whose fit does not settle"))
    misses = np.abs(implied[places] / quoted[places] - 1)
    for place in places[np.argsort(-misses)][: min(np.count_nonzero(misses > POOR_FIT), 5)]:
        cause = f"of {quoted[place]:g} is fitted poorly: the model gives {implied[place]:.6f}"
        warnings.warn(sheet.fault(place, cause), InputWarning, stacklevel=1)
    if fit.fit_reversion and np.isclose(reversion, REVERSION_RANGE).any():
        cause = f"and its matrix drive the mean reversion to its limit of {reversion:g}"
        warnings.warn(sheet.fault(places[0], cause), InputWarning, stacklevel=1)
