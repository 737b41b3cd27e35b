"""Credit curves: piecewise constant hazard rates, given or bootstrapped from CDS spreads and upfronts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache, partial
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.errors import InputError, suggestion
from jxva.market.calendars import calendar
from jxva.market.curves import Curves
from jxva.market.dates import DAYS_A_YEAR, days_from
from jxva.market.kinds import CDS_KINDS, HAZARD_KINDS
from jxva.market.schedules import periods
from jxva.market.sheet import ZERO
from jxva.market.standard_cds import StandardContracts, integration_days
from jxva.numerics import roots
from jxva.numerics.extremes import clip
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, power_of_two, round_up

_FOREVER = 1e3  # years


class CreditCurve(eqx.Module):
    edges: Float[ArrayLike, " pillars+1"]
    hazards: Float[Array, " pillars"]
    recovery: Float[Array, ""]

    def integral(self, times: Float[ArrayLike, "*batch"]) -> Float[Array, "*batch"]:
        """Minus the logarithm of the survival probability."""
        edges = jnp.asarray(self.edges)
        return clip(jnp.asarray(times)[..., None] - edges[:-1], 0.0, jnp.diff(edges)) @ self.hazards


class SimpleContracts(eqx.Module):
    """Each pillar's CDS from today, in quarterly periods, padded with empty ones. A default falls mid-period."""

    times: Float[np.ndarray, "2 pillars periods"]  # start and end
    discounts: Lookup  # at each period's middle and end

    def legs(self, integrals: Float[Array, "2 pillars periods"], knots: Array) -> Float[Array, "2 pillars"]:
        """From the integrated hazard rate: protection on a loss of one, and premiums at a spread of one."""
        (before, after), (middle, end) = jnp.exp(-integrals), jnp.exp(self.discounts(knots))
        defaults = (before - after) * middle
        accrual = (self.times[1] - self.times[0]) * (DAYS_A_YEAR / 360)
        return jnp.stack([defaults.sum(-1), (accrual * (after * end + defaults / 2)).sum(-1)])


Contracts = SimpleContracts | StandardContracts


def cds_legs(contracts: Contracts, curve: CreditCurve, knots: Array) -> tuple[Array, Array]:
    """The value of each one's protection, and of its premiums at a spread of one, accrual at default included."""
    protection, annuity = contracts.legs(curve.integral(contracts.times), knots)
    return (1 - curve.recovery) * protection, annuity


class CreditPlan(eqx.Module):
    """How one name's quotes become its curve. All names of one convention are padded to one shape."""

    edges: Float[np.ndarray, " pillars+1"]
    places: Int[np.ndarray, " pillars"]
    recovery: Int[np.ndarray, ""]
    is_spread: Bool[np.ndarray, " pillars"]
    is_upfront: Bool[np.ndarray, " pillars"]
    coupons: Float[np.ndarray, " pillars"]  # of the upfronts
    contracts: Contracts | None  # None if no name has CDS quotes
    scale: Float[np.ndarray, ""]  # from a hazard quote to a rate by ACT/365

    def fit(self, quotes: Float[Array, " quotes"], knots: Float[Array, " knots"]) -> CreditCurve:
        given, recovery = quotes[self.places], quotes[self.recovery]
        if self.contracts is None:
            return CreditCurve(self.edges, given * self.scale, recovery)

        def errors(hazards: Array) -> Array:
            return self.implied(CreditCurve(self.edges, hazards, recovery), knots) - given

        return CreditCurve(self.edges, roots.root(errors, jnp.where(self.is_upfront, 0.0, given), 0.5), recovery)

    def implied(self, curve: CreditCurve, knots: Float[Array, " knots"]) -> Float[Array, " pillars"]:
        """Each quote as the curve gives it: a par spread, an upfront or a hazard rate."""
        if self.contracts is None:
            return curve.hazards / self.scale
        protection, annuity = cds_legs(self.contracts, curve, knots)
        others = jnp.where(self.is_upfront, protection - self.coupons * annuity, curve.hazards / self.scale)
        return jnp.where(self.is_spread, protection / jnp.where(self.is_spread, annuity, 1.0), others)


class Quoting(Protocol):
    """How a name is quoted."""

    @property
    def discount(self) -> str | None: ...
    @property
    def day_count(self) -> str: ...


class Credits:
    """The credit names on the host. The contracts of the `standard` ones are standard."""

    def __init__(self, curves: Curves, standard: Collection[str], quoting: Mapping[str, Quoting]) -> None:
        self._curves, self._quoting, sheet = curves, quoting, curves.sheet
        self.names, self.standard = sheet.names(*HAZARD_KINDS), standard
        self._pillars = power_of_two(max((len(self.places(name)) for name in self.names), default=1), 8)
        self._plans: dict[str | None, CreditPlan] = {}
        # Most names have the same pillars.
        self._contracts, self._nodes = cache(self._make_contracts), cache(self._integration_days)
        self._sizes: dict[bool, int] = {}  # of the contracts of each convention
        for name in sheet.names(*CDS_KINDS):
            own, days = name in standard, tuple(sheet.days(self.places(name)))
            self._sizes[own] = max(self._sizes.get(own, 0), self._size(own, days, self._discount(name)))

    def places(self, name: str) -> list[int]:
        """Those of the quotes that make its curve, in order."""
        return self._curves.sheet.find("hazard", name) or self._curves.sheet.find(CDS_KINDS, name)

    def plan(self, name: str | None) -> CreditPlan:
        """None is a party that cannot default."""
        if name not in self._plans:
            self._plans[name] = self._plan(name)
        return self._plans[name]

    def contracts(self, name: str) -> Contracts:
        """A CDS to each of the name's pillars, whichever way it is quoted."""
        days, standard = tuple(self._curves.sheet.days(self.places(name))), name in self.standard
        return self._contracts(standard, days, self._size(standard, days, self._discount(name)), self._discount(name))

    def standard_contract(self, name: str, maturity: int, currency: int) -> StandardContracts:
        """One to this day, discounted on the curve of its `currency`."""
        curves, days = self._curves, np.array([maturity])
        kinks = np.union1d(self._pillar_days(currency), curves.sheet.days(self.places(name)))
        nodes = integration_days(curves.today, days, kinks)
        padded, lookup = pad(nodes, power_of_two(len(nodes), 128), None), partial(curves.pillars.lookup, currency)
        return StandardContracts.of(curves.today, days, padded, 1, lookup)

    def scale(self, name: str | None) -> float:
        """From the name's hazard quotes to rates by ACT/365."""
        return DAYS_A_YEAR / 360 if (own := self._quoting.get(name or "")) and own.day_count == "ACT/360" else 1.0

    def _discount(self, name: str | None) -> int:
        """The number of the curve that discounts its contracts. `plan` refuses one that there is not."""
        own = self._quoting.get(name or "")
        return self._curves.number(own.discount) if own and own.discount in self._curves.names else 0

    def _plan(self, name: str | None) -> CreditPlan:
        sheet = self._curves.sheet
        places = [] if name is None else self.places(name)
        if name is not None and not places:
            raise InputError(f"{sheet.source} has no hazard or cds quote for {name!r}{suggestion(name, self.names)}")
        if (own := self._quoting.get(name or "")) and own.discount is not None:
            self._curves.number(own.discount)
        recovery = ZERO if name is None else sheet.require("recovery", name)[0]
        days, quotes = sheet.days(places), [sheet.quotes[place] for place in places]
        is_spread, is_upfront = (np.array([each.key.kind == kind for each in quotes], bool) for kind in CDS_KINDS)
        maturities = tuple(days[is_spread | is_upfront])
        standard = name in self.standard if maturities else max(self._sizes, default=False)
        discount = self._discount(name) if maturities else 0
        return CreditPlan(
            pad(np.append(0, days[:-1] / DAYS_A_YEAR), self._pillars + 1, _FOREVER),
            pad(np.array(places, int), self._pillars, ZERO),
            np.array(recovery),
            pad(is_spread, self._pillars),
            pad(is_upfront, self._pillars),
            pad(np.array([each.strike.value for each in quotes], float), self._pillars),
            self._contracts(standard, maturities, self._sizes[standard], discount) if self._sizes else None,
            np.array(self.scale(name)),
        )

    def _size(self, standard: bool, days: tuple[int, ...], discount: int) -> int:
        """The nodes of standard contracts, or the periods of simple ones."""
        return round_up(len(self._nodes(days, discount)), 64) if standard else power_of_two(int(days[-1]) // 89 + 2, 16)

    def _integration_days(self, days: tuple[int, ...], discount: int) -> np.ndarray:
        return integration_days(self._curves.today, np.array(days, int), self._pillar_days(discount))

    def _pillar_days(self, curve: int) -> np.ndarray:
        """Vasicek's curve is smooth, and has thousands of pillars."""
        pillars = self._curves.pillar_days(self._curves.names[curve])
        return pillars[:: len(pillars) // 400 + 1]

    def _make_contracts(self, standard: bool, pillars: tuple[int, ...], size: int, discount: int) -> Contracts:
        today, count, maturities = self._curves.today, len(pillars), np.array(pillars, int)
        lookup = partial(self._curves.pillars.lookup, discount)
        if standard:
            nodes = pad(self._nodes(pillars, discount), size, None)
            return StandardContracts.of(today, maturities, nodes, self._pillars, lookup)
        start, frequency = np.full(count, today), np.full(count, "3M")
        found = periods(start, today + maturities, frequency, calendar("NONE"), np.zeros(count, bool), today)
        days = np.zeros((2, self._pillars, size), int)
        place = np.arange(len(found)) - np.searchsorted(found.leg, found.leg)
        days[:, found.leg, place] = days_from(today, found.start), days_from(today, found.end)
        discounts = lookup(np.stack([days.sum(0) // 2, days[1]]))
        return SimpleContracts(days / DAYS_A_YEAR, discounts)
