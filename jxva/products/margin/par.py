"""From zero deltas to par deltas, by the Jacobian of SIMM's twelve standard swaps on each date's and state's curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.polynomial import hermite_e

from jxva.market.curve_instruments import INSTRUMENTS
from jxva.market.curves import Curves, collateral_sides
from jxva.market.dates import DAYS_A_YEAR, days_from, split_tenor
from jxva.market.flows import SIGNS
from jxva.market.indices import Index, plain_index
from jxva.market.legs import Legs
from jxva.market.standard_swaps import SwapRows, par_terms
from jxva.models.model import Model
from jxva.models.on_grid import Days
from jxva.models.short_rate import Axis, durations
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two
from jxva.numerics.state_grid import NODES
from jxva.products.channels import REACH, quadrature
from jxva.products.margin.ladder import COUNT, bonds, pillar_shares
from jxva.regulation.simm.crif import TENORS

BASIS_POINT = 1e-4
_SUB_CURVES = {0: "OIS", 1: "Libor1m", 3: "Libor3m", 6: "Libor6m", 12: "Libor12m"}  # by the index's months


class _Standard(NamedTuple):
    """One index's swaps. On a later date they keep the distances in days that they have today."""

    pillars: Int[np.ndarray, " 13"]
    days: Int[np.ndarray, "flows 3"]  # of payment, and of the period's start and end
    legs: Float[np.ndarray, "flows 2 12"]  # each flow's amount in each floating leg, and in each annuity
    loads: Float[np.ndarray, "flows 12"]  # of the index's own pillars


@lru_cache(maxsize=256)
def _standard(index: Index, today: np.datetime64) -> _Standard:
    terms = par_terms(index, today, [tenor.upper() for tenor in TENORS])
    rows = SwapRows.of(Legs(index, 0, 1, today), terms, np.arange(COUNT))
    flows, place = rows.distinct()
    legs = np.zeros((len(flows), 2, COUNT))
    np.add.at(legs, (place[:, None], np.arange(2), rows.trade[:, None]), np.stack([rows.amount, rows.annuity], -1))
    pillars = np.append(0, days_from(today, index.calendar.adjust(terms.maturity)))
    loads = pillar_shares(pillars, flows.start) - pillar_shares(pillars, flows.end)
    return _Standard(pillars, np.stack([flows.pay, flows.start, flows.end], -1), legs, loads)


class ParSwaps(eqx.Module):
    """The standard swaps of some of a currency's curves, the discount curve first. Bundles share its result."""

    currency: Int[np.ndarray, ""]
    steps: Int[np.ndarray, " knots"]  # of the simulation, on the exposure dates on which the Jacobian is worked out
    onto_dates: Float[np.ndarray, "dates knots"] | None  # unless those are all
    pillars: Float[np.ndarray, "curves 13"]
    curves: Lookup  # knots × curves × flows × 3
    resets: Float[np.ndarray, "curves flows"]
    legs: Float[np.ndarray, "curves flows 2 12"]
    loads: Float[np.ndarray, "curves flows 24"]  # of the discount curve's pillars, and of the curve's own
    merge: Float[np.ndarray, "curves*12 curves*12"]  # adds up curves that are one sub-curve to SIMM
    terms: int = eqx.field(static=True)

    @staticmethod
    def of(
        curves: Curves, numbers: Sequence[int], days: Days, simulation_days: Days, terms: int, stride: int = 1
    ) -> ParSwaps:
        """With a `stride`, most dates are interpolated: in the root of time, as the state's deviation grows so."""
        knots, onto_dates = days, None
        if stride > 1:
            knots = np.append(days[::stride], days[-1])
            distinct = np.unique(knots) ** 0.5
            onto_dates = np.stack(
                [np.interp(days**0.5, distinct, row) for row in np.eye(len(knots), len(distinct))], -1
            )
        swaps, labels = [_standard(index_of(curves, n), curves.today) for n in numbers], sub_curves(curves, numbers)
        size = power_of_two(max(len(each.days) for each in swaps), 128)
        flows = np.stack([pad(each.days, size, None) for each in swaps])
        loads = pillar_shares(swaps[0].pillars, flows[..., 0]), np.stack([pad(each.loads, size) for each in swaps])
        on = np.stack([np.full(len(numbers), numbers[0]), numbers, numbers], -1)[:, None]
        return ParSwaps(
            np.array(numbers[0]),
            np.searchsorted(simulation_days, knots),
            onto_dates,
            np.stack([each.pillars for each in swaps]) / DAYS_A_YEAR,
            curves.pillars.lookup(on, knots[:, None, None, None] + flows),
            flows[..., 1] / DAYS_A_YEAR,
            np.stack([pad(each.legs, size) for each in swaps]),
            np.concatenate(loads, -1),
            np.kron(np.eye(len(numbers))[list(map(labels.index, labels))], np.eye(COUNT)),
            terms,
        )

    def __call__(self, model: Model) -> Float[Array, "dates nodes channels channels"]:
        """At the nodes of `quadrature`, the matrices from a value and its zero deltas to it and its par deltas."""
        count, nodes = len(self.pillars), quadrature(self.terms)[0]
        factors = model.dynamics.factors_of(self.currency)
        loadings = durations(model.reversion[factors], self.resets)
        loads = (self.legs[..., None] * self.loads[:, :, None, None]).reshape(*self.resets.shape, -1)

        def solved(jacobian: Array) -> Array:
            """Never for a batch: see `numerics/triangular.py`."""
            return lax.linalg.triangular_solve(jacobian, BASIS_POINT * self.merge, left_side=True, lower=True).mT

        @jax.checkpoint
        def on_date(logs: Float[Array, "curves flows"], level: Axis) -> Array:
            values = (jnp.exp(logs)[..., None] * bonds(level.projected(loadings), level.stdev, nodes)).mT
            floating, annuity = jnp.einsum("cxf,cfls->lxcs", values, self.legs)[..., None]
            slopes = (values @ loads).reshape(count, len(nodes), 2, COUNT, -1).transpose(2, 1, 0, 3, 4)
            by_discount, by_own = jnp.split((slopes[0] - floating / annuity * slopes[1]) / annuity, 2, -1)
            blocks = (
                by_discount[..., None, :] * np.eye(count, 1) + by_own[..., None, :] * np.eye(count)[:, None, :, None]
            )
            # A swap depends on no later pillar than its own, and on no other curve than the discount curve.
            jacobian = blocks.reshape(len(nodes), count * COUNT, -1)
            to_par = lax.map(solved, jacobian)
            return jnp.pad(to_par, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(1.0)

        covariance = model.covariance[self.steps[:, None, None], factors[:, None], factors]
        levels = Axis.level(model.times[self.steps], covariance, model.reversion[factors])
        logs = self.curves(model.log_discount_factors) @ SIGNS
        on_knots = lax.map(lambda each: on_date(*each), (logs, levels))
        return on_knots if self.onto_dates is None else jnp.tensordot(self.onto_dates, on_knots, 1)


def par_series(
    to_par: Float[Array, "nodes channels channels"], zero: Float[Array, "*batch channels nodes"]
) -> Float[Array, "*batch channels terms"]:
    """On one date, from a value and its zero deltas at the nodes of `quadrature`."""
    return jnp.einsum("xhz,...zx->...hx", to_par, zero) @ quadrature(len(to_par))[1]


def par_table(
    to_par: Float[Array, "nodes channels channels"], zero: Float[Array, "channels states"]
) -> Float[Array, "states channels"]:
    """Likewise, on the grid of states."""
    onto = hermite_e.hermevander(NODES.clip(-REACH, REACH), len(to_par) - 1) @ quadrature(len(to_par))[1].T
    return jnp.asarray(sum(each * own for each, own in zip(jnp.unstack(to_par @ zero), onto.T, strict=True))).T


def index_of(curves: Curves, number: int) -> Index:
    """The index whose standard swaps give a curve's par rates. A discount curve of no index is overnight.

    So is one that only bears the name of a fallback index, and has no quote of that index's instruments.
    """
    if number >= len(curves.currencies):
        return curves.projected[number - len(curves.currencies)]
    name, currency = curves.names[number], curves.currencies[number]
    quoted = any(group.kind in INSTRUMENTS for group in curves.quoted.get(name, ()))
    own = [index for index in curves.indices.values() if index.currency == currency]
    own = [index for index in own if not index.fallback or (quoted and (index.name == name or collateral_sides(name)))]
    plain = plain_index(name, currency)
    plain = replace(plain, calendar_name=own[0].calendar_name, own_calendars=own[0].own_calendars) if own else plain
    return [
        *(index for index in own if name in (index.name, index.curve)),
        *(index for index in own if index.overnight),
        plain,
    ][0]


def curves_of(curves: Curves, currency: int) -> tuple[int, ...]:
    """The discount curve, and those of the currency's other indices."""
    name, discount = curves.currencies[currency], curves.names[currency]
    indices = enumerate(curves.projected, len(curves.currencies))
    return currency, *(
        number for number, index in indices if index.currency == name and discount not in (index.name, index.curve)
    )


def sub_curves(curves: Curves, numbers: Sequence[int]) -> list[str]:
    """SIMM's name for each of these curves."""
    tenors = (split_tenor(index_of(curves, number).tenor) for number in numbers)
    months = (whole + 12 * days / DAYS_A_YEAR for whole, days in tenors)
    return [_SUB_CURVES[min(_SUB_CURVES, key=lambda known: abs(known - each))] for each in months]
