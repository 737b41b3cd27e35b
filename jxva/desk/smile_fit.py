"""A model of the smile fitted to a surface, with how well each parameter is determined."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jxva.desk.fit import Fit, reported
from jxva.errors import InputError, described, warn
from jxva.numerics.minimum import Bounds, Minimum
from jxva.numerics.programs import FilteredProgram
from jxva.smiles.arbitrage import arbitrages
from jxva.smiles.model import STARTS, AbstractSmileModel, checked_bounds, search
from jxva.smiles.surface import Surface


def fit_smile(
    model: type[AbstractSmileModel] | AbstractSmileModel,
    surface: Surface,
    *,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int = STARTS,
) -> Fit:
    """Weighted least squares in volatility, for `Heston` or `SABR`. The `Fit` is by the surface's volatilities.

    `model` is the class, or an instance to start from. Further `starts` lie around the first. SABR's `beta` and `shift`
    are fitted only if they are given `bounds`. A warning names Black volatilities that allow arbitrage.
    """
    start, kind = (None, model) if isinstance(model, type) else (model, type(model))
    if not issubclass(kind, AbstractSmileModel):
        raise InputError(f"model: must be Heston or SABR, not {described(model)}; see also LocalVolatility.fitted")
    own = {name: getattr(start, name) for name in kind._usually_fixed if start and name not in (bounds or {})}
    ends = checked_bounds(kind, surface, own | dict(fixed or {}), bounds or {}, starts)
    if start is not None:
        start._check(surface)
    free, quoted = np.flatnonzero(ends.low < ends.high), int(np.count_nonzero(surface.weights))
    if not 0 < len(free) <= quoted:
        raise InputError(f"fixed: leaves {len(free)} parameters free, and {quoted} quotes can determine 1 to {quoted}")
    for fault in arbitrages(surface) if kind._lognormal else ():
        warn(f"surface: {fault}")

    found: Minimum = jax.device_get(search(start, kind, surface, ends, starts))
    fitted, names = kind(*found.x), [list(kind._ranges)[place] for place in free]
    return reported(
        found._replace(x=found.x[free], jacobian=found.jacobian[:, free]),
        names,
        Bounds(ends.low[free], ends.high[free]),
        np.asarray(fitted.volatilities(surface)) - np.asarray(surface.volatilities)
        if found.converged
        else found.errors,
        quoted,
        lambda values: dataclasses.replace(fitted, **values),
        lambda: np.asarray(by_quotes(fitted, surface, ends))[free],
    )


@FilteredProgram
def by_quotes(
    fitted: AbstractSmileModel, surface: Surface, bounds: Bounds
) -> Float[Array, "parameters expiries strikes"]:
    """The derivatives of a fit's parameters by the volatilities."""

    def refitted(volatilities: Array) -> Array:
        return search(fitted, type(fitted), eqx.tree_at(lambda s: s.volatilities, surface, volatilities), bounds, 1).x

    return jax.jacrev(refitted)(surface.volatilities)
