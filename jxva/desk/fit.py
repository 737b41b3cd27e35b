"""Free parameters of a deal or a book, fitted to observed prices through any differentiable pricer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.optimize import least_squares

from jxva.book.book import Book
from jxva.deal.solution import by_key
from jxva.deal.terms import Deal
from jxva.errors import Faults, InputError, SolverError, suggestion
from jxva.market.quotes import Quotes
from jxva.numerics.precision import require_x64

MAX_EVALUATIONS = 100
_UNDETERMINED = 1e-7  # a singular value of the Jacobian, with columns of length one
_OPEN = 1 - 1e-6  # of a correlation: at one, the factorisation has no derivative
_RANGES = {
    "correlation": (-_OPEN, _OPEN),
    "recovery": (0.0, 1.0),
    "fraction": (0.0, 1.0),
    **dict.fromkeys(("hazard", "cds", "discount", "vol", "spot", "strike", "maturity"), (0.0, np.inf)),
}


@dataclass(frozen=True, eq=False)
class Fit:
    """`fitted` is the deal or the quotes with the fitted `values`. The covariance follows their order."""

    values: Mapping[str, float]
    stderr: Mapping[str, float]
    covariance: Float[np.ndarray, "free free"]
    residuals: Float[np.ndarray, "*prices"]  # model less observed
    at_bound: tuple[str, ...]  # for these the standard error is only a guide
    fitted: Any


def fit(
    price: Callable[[Any], Float[Array, "*prices"]],
    start: Deal | Book | Quotes,
    free: Iterable[str],
    observed: Float[ArrayLike, "*prices"],
    *,
    errors: Float[ArrayLike, "*#prices"] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Fit:
    """Weighted least squares of `price` against `observed`, from the values in `start`.

    `price` takes a deal, or a book's quotes. `free` holds keys of the deal, such as `"funding.borrow"`, or quotes as
    they print, such as `"cds ACME 5Y"` and `"correlations.EUR:ACME"`. `errors` are the standard deviations of the
    observed prices; left out, they are taken as equal and estimated from the residuals.
    """
    require_x64()
    names = list(dict.fromkeys([free] if isinstance(free, str) else free))
    known, changed = _deal_parameters(start) if isinstance(start, Deal) else _quote_parameters(start)
    target, scales = np.asarray(observed, float), np.asarray(1.0 if errors is None else errors, float)
    limits = {name: _natural_range(name) for name in names} | dict(bounds or {})
    _check(names, known, limits, target, None if errors is None else scales)

    def misses(x: Array) -> tuple[Array, Array]:
        prices = jnp.asarray(price(changed(dict(zip(names, x, strict=True)))))
        if prices.size != target.size or (prices.shape != target.shape and prices.ndim * target.ndim):
            raise InputError(f"observed: has shape {target.shape}, and the prices have {prices.shape}")
        return (((prices - target) / scales).ravel(),) * 2

    linearise, seen = eqx.filter_jit(jax.jacfwd(misses, has_aux=True)), {}

    def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in seen:
            seen[x.tobytes()] = jax.device_get(linearise(x))
        return seen[x.tobytes()]

    low, high = np.array([limits[name] for name in names], float).T
    guess = np.array([known[name] for name in names])
    if not all(np.isfinite(each).all() for each in at(guess)):
        raise SolverError("the prices or their derivatives are not finite at the starting values")
    options = {"x_scale": "jac", "gtol": None, "xtol": 1e-10, "ftol": 1e-12, "max_nfev": MAX_EVALUATIONS}
    found = least_squares(lambda x: at(x)[1], guess, lambda x: at(x)[0], (low, high), "dogbox", **options)
    values = dict(zip(names, found.x.tolist(), strict=True))
    covariance = _covariance(found.jac, names)
    if not found.success:
        raise SolverError(f"the fit has not settled after {MAX_EVALUATIONS} evaluations; it reached {values}")
    if errors is None:
        covariance *= 2 * found.cost / (target.size - len(names))
    stderr = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    resting = tuple(name for name, side in zip(names, found.active_mask, strict=True) if side)
    return Fit(values, stderr, covariance, found.fun.reshape(target.shape) * scales, resting, changed(values))


def _deal_parameters(deal: Deal) -> tuple[dict[str, float], Callable[[Mapping[str, Any]], Deal]]:
    """A list's entries are `asset.volatility[0]` and so on."""
    arrays = {key: array for key, array in by_key(deal).items() if array.ndim < 2}
    entries = {
        key + "".join(f"[{n}]" for n in index): (key, index)
        for key, array in arrays.items()
        for index in np.ndindex(array.shape)
    }

    def changed(values: Mapping[str, Any]) -> Deal:
        new: dict[str, Array] = {}
        for name, value in values.items():
            key, index = entries[name]
            new[key] = jnp.asarray(new.get(key, arrays[key])).at[index].set(value)
        return deal.replace(new)

    return {name: float(np.asarray(arrays[key])[index]) for name, (key, index) in entries.items()}, changed


def _quote_parameters(start: Book | Quotes) -> tuple[dict[str, float], Callable[[Mapping[str, Any]], Quotes]]:
    quotes = start.quotes if isinstance(start, Book) else start
    places = {key.label: place for place, key in enumerate(quotes.keys)}

    def changed(values: Mapping[str, Any]) -> Quotes:
        chosen = np.array([places[name] for name in values])
        return Quotes(jnp.asarray(quotes.values).at[chosen].set(jnp.array(list(values.values()))), quotes.keys)

    return dict(zip(places, np.asarray(quotes.values).tolist(), strict=True)), changed


def _natural_range(name: str) -> tuple[float, float]:
    """From a quote's kind, or a key's last part."""
    first = name.split(" ")[0]
    word = "correlation" if first.startswith("correlations.") else first.split(".")[-1]
    return next((span for key, span in _RANGES.items() if key in word), (-np.inf, np.inf))


def _check(
    names: list[str],
    known: Mapping[str, float],
    limits: Mapping[str, tuple[float, float]],
    observed: np.ndarray,
    errors: np.ndarray | None,
) -> None:
    faults = Faults()
    for name, (low, high) in limits.items():
        if name not in names:
            faults.add(f"bounds: {name!r} is not free{suggestion(name, names)}")
        elif name not in known:
            faults.add(f"free: there is no number {name!r} to start from{suggestion(name, known)}")
        elif not (low <= known[name] <= high and low < high):
            faults.add(f"free: {name} starts at {known[name]:g}, which is not within its bounds {low:g} to {high:g}")
    if not names:
        faults.add("free: names no parameter")
    if not np.isfinite(observed).all():
        faults.add("observed: holds a price that is not a finite number")
    if observed.size < len(names) + (errors is None):
        need = "as many prices" if errors is not None else "more prices than that, or as many and their `errors`"
        faults.add(f"observed: has {observed.size} prices; {len(names)} free parameters need {need}")
    if errors is not None and not (errors.shape in ((), observed.shape) and ((errors > 0) & (errors < np.inf)).all()):
        faults.add("errors: must be one positive number, or one for each observed price")
    faults.raise_any()


def _covariance(jacobian: Float[np.ndarray, "prices free"], names: list[str]) -> Float[np.ndarray, "free free"]:
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths += lengths == 0
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    if (flat := singular < _UNDETERMINED).any():
        loose = [name for name, part in zip(names, np.abs(directions[flat]).max(0), strict=True) if part > 0.01]
        raise SolverError(f"the observed prices do not determine {' and '.join(loose)}; fix one, or add other prices")
    root = directions.T / singular / lengths[:, None]
    return root @ root.T
