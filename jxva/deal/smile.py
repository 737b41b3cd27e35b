"""A deal under a smile: its model fitted to the quotes, and its sensitivities taken back to them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.deal.solution import Solution, by_key
from jxva.deal.terms import Asset, Deal
from jxva.errors import InputError, SolverError
from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.host import concrete, frozen
from jxva.numerics.minimum import Bounds
from jxva.numerics.programs import FilteredProgram
from jxva.smiles.arbitrage import arbitrages
from jxva.smiles.heston import Heston
from jxva.smiles.local import Axis, LocalVolatility, axis_for, fit_local
from jxva.smiles.model import STARTS, search
from jxva.smiles.surface import Surface, surface_faults

_PARAMETERS = tuple(Heston._ranges)
_BLUR = 1 / 48  # of the maturity, on each side of a time


class LocalTable(eqx.Module):
    """A local volatility as a function of time and spot.

    It jumps on each expiry, which time steps would meet at random. So its square is averaged over a short window,
    which is folded at both ends of the deal's life, and leaves the total variance as it was.
    """

    spot: Float[Array, ""]  # and `carry`, of the forwards that it was fitted on
    carry: Float[Array, ""]
    maturity: Float[Array, ""]
    edges: Float[Array, " expiries"]  # where each piece starts
    axis: Axis
    totals: Float[Array, "2 expiries nodes"]  # the variance up to that start, and per year from there

    @staticmethod
    def of(deal: Deal, model: LocalVolatility, axis: Axis) -> LocalTable:
        edges = jnp.pad(model.expiries[:-1], (1, 0))
        rates = jax.vmap(model, (0, None))((edges + model.expiries) / 2, axis.nodes) ** 2
        totals = jnp.stack([jnp.tri(len(edges), k=-1) * (model.expiries - edges) @ rates, rates])
        return LocalTable(deal.asset.spots[0], _carry(deal), maximum(deal.maturity, 1e-6), edges, axis, totals)

    def __call__(self, time: Float[Array, ""], spot: Float[Array, ""]) -> Float[Array, ""]:
        place = self.axis.place(jnp.log(spot / self.spot) - self.carry * time)
        cell, totals, edges = jnp.floor(frozen(place)), jnp.asarray(self.totals), jnp.asarray(self.edges)

        def total(time: Array) -> Array:
            piece = jnp.sum(edges[1:] < time)
            left, right = (totals[:, piece, cell.astype(int) + side] for side in (0, 1))
            start, rate = left + (place - cell) * (right - left)
            return start + rate * (time - edges[piece])

        half, time = _BLUR * self.maturity, clip(time, 0.0, self.maturity)
        earlier, later = time - half, time + half
        until = 2 * total(minimum(later, self.maturity)) - total(self.maturity - jnp.abs(self.maturity - later))
        return jnp.sqrt((until - jnp.sign(earlier) * total(jnp.abs(earlier))) / (2 * half))


def model_faults(deal: Deal) -> Iterator[str]:
    """For a deal whose spot and rates are sound."""
    asset = deal.asset
    own = [name for name in _PARAMETERS if getattr(asset, name) is not None]
    given = [name for name in ("volatility", "smile") if getattr(asset, name) is not None] + own
    takes = {"black": ("volatility", "correlation"), "local": ("smile",), "heston": ("smile", *_PARAMETERS)}[
        asset.model
    ]
    advice = '; set model = "heston" or "local"' * (asset.model == "black")
    yield from (
        f"asset.{name}: the {asset.model} model has no use for it{advice}" for name in given if name not in takes
    )
    if asset.model == "heston" and asset.smile is None:
        cause = "is missing; give all five of Heston's parameters, or a smile to fit the others to"
        yield from (f"asset.{name}: {cause}" for name in _PARAMETERS if name not in own)
    elif takes[0] not in given and not (advice and set(given) - {"correlation"}):
        yield f"asset.{takes[0]}: is missing"
    if asset.model == "black":
        return
    if asset.size > 1:
        yield f"asset.model: {asset.model} is for one asset, not {asset.size}"
        return
    stated = Heston(*(getattr(asset, name) if name in own else 0.0 for name in _PARAMETERS))  # type: ignore[arg-type]
    yield from (f"asset.{fault}" for fault in stated._faults())
    if asset.smile is not None:
        yield from _smile_faults(deal, len(_PARAMETERS) - len(own))


def _smile_faults(deal: Deal, free: int) -> Iterator[str]:
    if callable(deal.rate) or callable(deal.asset.dividend):
        yield "asset.smile: needs a constant rate and dividend, for its forwards"
        return
    smile = deal.asset.smile
    assert smile is not None
    if np.shape(smile.volatilities) != (wanted := (np.size(smile.expiries), *np.shape(smile.strikes)[-1:])):
        given = np.shape(smile.volatilities)
        yield f"asset.smile.volatilities: has the shape {given}, and needs {wanted}: a row for each expiry"
        return
    try:
        surface = _surface(deal)
    except InputError as error:
        yield from (f"asset.smile.{fault}" for fault in error.faults)
        return
    if faults := list(surface_faults(surface, True)):
        yield from (f"asset.smile.{fault}" for fault in faults if not fault.startswith("forwards"))
    elif deal.asset.model == "local":
        yield from (f"asset.smile: {fault}" for fault in arbitrages(surface))
    elif not free:
        yield "asset.smile: all five of Heston's parameters are given, so none is left to fit to it"
    elif surface.volatilities.size < free:
        yield f"asset.smile: {surface.volatilities.size} quotes cannot determine {free} parameters; give some of those"


def with_model(deal: Deal) -> Deal:
    """With Heston's parameters, or a volatility that depends on time and spot, in place of any smile."""
    if deal.asset.smile is None:
        return deal
    asset, _, converged = _fitted(deal)
    if (settled := concrete(converged)) is not None and not settled:
        raise SolverError(f"the fit of the {deal.asset.model} model to asset.smile has not settled")
    return dataclasses.replace(deal, asset=asset)


def on_quotes(deal: Deal, solution: Solution) -> Solution:
    """From the solution `with_model`. The Greeks stay the model's, but vega is by all the smile's quotes together."""
    if deal.asset.smile is None:
        return solution
    asset, miss, _ = _fitted(frozen(deal))
    details = {key: value for key, value in solution.details.items() if key != "sensitivity_errors"}
    details |= {"smile_error": miss} | {name: getattr(asset, name) for name in _PARAMETERS if asset.model == "heston"}
    if not solution.sensitivities:
        return dataclasses.replace(solution, details=details)
    sensitivities = by_key(_pulled_back(deal, solution.sensitivities))
    greeks = {**solution.greeks, "vega": sensitivities["asset.smile.volatilities"].sum()}
    return dataclasses.replace(solution, greeks=greeks, sensitivities=sensitivities, details=details)


@FilteredProgram
def _fitted(deal: Deal) -> tuple[Asset, Float[Array, ""], Bool[Array, ""]]:
    """With the largest miss of a quoted volatility. An asset whose fit has not settled has no spot."""
    asset, surface = deal.asset, _surface(deal)
    changes: dict[str, Any]
    if asset.model == "local":
        model, misses, converged = fit_local(surface)
        changes = {"model": "black", "volatility": LocalTable.of(deal, model, axis_for(surface))}
    else:
        given = [(each[:2], getattr(asset, name)) for name, each in Heston._ranges.items()]
        bounds = jnp.array([ends if value is None else (value, value) for ends, value in given])
        found = search(None, Heston, surface, Bounds(*bounds.T), STARTS)
        misses, converged, changes = found.errors, found.converged, dict(zip(_PARAMETERS, found.x, strict=True))
    spot = jnp.where(converged, asset.spot, jnp.nan)
    return dataclasses.replace(asset, spot=spot, smile=None, **changes), jnp.abs(misses).max(), converged


@FilteredProgram
def _pulled_back(deal: Deal, slopes: dict[str, Array]) -> Deal:
    def change(deal: Deal) -> Array:
        return sum(jnp.vdot(leaf, slopes[key]) for key, leaf in by_key(with_model(deal)).items())  # type: ignore[return-value]

    return eqx.filter_grad(change)(deal)


def _carry(deal: Deal) -> Float[Array, ""]:
    return (deal.rate - deal.asset.dividend).reshape(())  # type: ignore[operator, union-attr, return-value]


def _surface(deal: Deal) -> Surface:
    smile = deal.asset.smile
    assert smile is not None
    growth = _carry(deal) * smile.expiries.reshape(-1)
    forwards = deal.asset.spot.reshape(()) * (jnp if isinstance(growth, Array) else np).exp(growth)
    return Surface(smile.expiries, forwards, smile.strikes, smile.volatilities)
