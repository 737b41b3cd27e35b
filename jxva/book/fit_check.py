"""Finds the quotes that are impossible, and those that the fitted curves and volatilities do not give back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.errors import Faults, InputError, warn
from jxva.market.credit import CreditPlan
from jxva.market.sheet import ZERO, QuoteSheet
from jxva.models.model import Model, ModelPlan, fit_padded, padded
from jxva.models.swaption_fit import REVERSION_RANGE, SwaptionFit
from jxva.models.universe import Universe
from jxva.numerics.correlation import inconsistent
from jxva.numerics.programs import Program
from jxva.numerics.trees import stack

TOLERANCE = 1e-8  # on a rate, spread or volatility that is fitted exactly
POOR_FIT = 0.25  # of a volatility that is fitted by least squares
_SLACK = 1e-5  # past a bound, so that a difference can be taken on it
_NAMES = 32  # credit curves fitted at once

_CAUSES = {
    "par": "fits no curve",
    "cds": "needs a negative or infinite hazard rate",
    "swaption_vol": "is too low for any volatility to fit",
    "fx_vol": "is too low for any volatility to fit beside the rates' own",
}
_CAUSES["equity_vol"] = _CAUSES["fx_vol"]


class LateMisfits(InputError):
    """Quotes past the book's last date that nothing fits. The book can be built without those at `places`."""

    def __init__(self, *faults: str, places: Sequence[int] = ()) -> None:
        super().__init__(*faults)
        self.places = places


class _Misfit(NamedTuple):
    """The first quote of a curve that the model does not give back; later ones only follow from it."""

    kind: str
    message: str
    places: list[int]  # of the curve's quotes
    rank: int  # its own among them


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


def impossible(universe: Universe, plan: ModelPlan, values: np.ndarray) -> tuple[list[int], list[int]]:
    """The places of the values that their kind cannot take, and of correlations that cannot hold together."""
    least, most = universe.sheet.bounds
    outside = ~((values >= least - _SLACK * (least == 0)) & (values <= most + _SLACK))
    rows = (
        []
        if outside.any()
        else inconsistent(np.append(values, 0.0)[plan.correlations] + np.eye(len(plan.correlations)))
    )
    return np.flatnonzero(outside).tolist(), sorted({*plan.correlations[np.ix_(rows, rows)].ravel().tolist()} - {ZERO})


def checked_model(
    universe: Universe,
    plan: ModelPlan,
    values: ArrayLike,
    last_day: int,
    rows: Mapping[int, str] | None = None,
    *,
    own: bool = False,
) -> Model:
    """Raises an `InputError` that names each impossible value, or else the first misfit of each curve.

    A misfit past `last_day` raises `LateMisfits` if the values are the book's `own`. Otherwise it only warns, unless
    the book's last dates are discounted or default on it. `rows` says where quotes came from, by their place, if not
    from the book's own files.
    """
    sheet, faults, quoted = universe.sheet, Faults(), np.asarray(values)
    if rows:
        sheet = copy(sheet)
        sheet.quotes = [replace(quote, where=rows.get(n, quote.where)) for n, quote in enumerate(sheet.quotes)]
    if not own:
        _refuse_impossible(universe, sheet, plan, quoted)
    model, implied, hazards = implied_quotes(universe, plan, values)
    wrong = ~(np.abs(implied - quoted) <= TOLERANCE) | (hazards < -TOLERANCE)
    for fit in universe.swaptions:
        if fit is not None and not fit.exact:
            wrong[fit.places] = False
    discounting = [sheet.find("par", name) for name in universe.curves.names[: len(universe.curves.currencies)]]
    stages: list[list[_Misfit]] = [[], [], []]  # each is fitted on those before it
    for each in _misfits(sheet, wrong, quoted, implied):
        stages[0 if each.places in discounting else 1 if each.kind == "par" else 2].append(each)
    for stage in stages:
        _judge(stage, sheet, last_day, own)
    for currency, fit in enumerate(universe.swaptions):
        if fit is not None and not fit.exact:
            with faults.collecting():
                _check_least_squares(sheet, fit, implied, quoted, float(np.asarray(model.reversion)[currency]))
    faults.raise_any()
    return model


def _refuse_impossible(universe: Universe, sheet: QuoteSheet, plan: ModelPlan, quoted: np.ndarray) -> None:
    (outside, correlated), faults = impossible(universe, plan, quoted), Faults()
    for place in outside:
        least, most = universe.sheet.bounds[:, place]
        cause = f"of {quoted[place]:g} must be from {least:g} to {most:g}"
        faults.add(sheet.fault(place, cause if np.isfinite(quoted[place]) else "is not a finite number"))
    if correlated:
        faults.add(
            f"{', '.join(sheet.quotes[place].key.label for place in correlated)}: are not positive semi-definite"
        )
    faults.raise_any()


def _misfits(sheet: QuoteSheet, wrong: np.ndarray, quoted: np.ndarray, implied: np.ndarray) -> Iterator[_Misfit]:
    for kind, cause in _CAUSES.items():
        for name in sheet.names(kind):
            places = sheet.find(kind, name)
            if wrong[places].any():
                rank = int(np.argmax(wrong[places]))
                place, before = places[rank], sheet.quotes[places[rank - 1]]
                given = f", given {before.key.tenor} at {quoted[places[rank - 1]]:g} ({before.where})" if rank else ""
                least = f"; the model gives {implied[place]:.6f}" if "vol" in kind and implied[place] > 0 else ""
                yield _Misfit(kind, sheet.fault(place, f"of {quoted[place]:g} {cause}{given}{least}"), places, rank)


def _judge(misfits: list[_Misfit], sheet: QuoteSheet, last_day: int, own: bool) -> None:
    """Each misfit is left out, is borne, or is a fault."""
    faults, notes, left_out = Faults(), [], []
    for kind, message, places, rank in misfits:
        days, note = sheet.days(places), f"{message}. It lies past the book's last date"
        late, idle = days[rank] > last_day, rank and days[rank - 1] >= last_day  # if idle, no trade depends on it
        if late and rank and own:
            left_out += places[rank:] if idle else [places[rank]]
            notes.append(f"{note}, and is left out{' with the later ones' if idle and places[rank + 1 :] else ''}")
        elif idle or (late and "vol" in kind):
            warn(f"{note}, so the run goes on")
        else:
            faults.add(message)
    faults.raise_any()
    if left_out:
        raise LateMisfits(*notes, places=left_out)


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
        warn(sheet.fault(place, cause))
    if fit.fit_reversion and np.isclose(reversion, REVERSION_RANGE).any():
        cause = f"and its matrix drive the mean reversion to its limit of {reversion:g}"
        warn(sheet.fault(places[0], cause))
