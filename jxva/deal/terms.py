"""A deal and its market, laid out like the deal file."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jxva.bsde.limits import is_early
from jxva.deal.coefficients import Coefficient, as_coefficient, as_hazard, evaluate
from jxva.deal.driver import AbstractDriver, XVADriver
from jxva.deal.legs import Leg
from jxva.errors import InputError, suggestion
from jxva.numerics.host import as_numbers
from jxva.smiles.heston import Heston

CloseOut = Literal["replacement", "risk_free"]
Funded = Literal["value", "close_out"]
Holder = Literal["bank", "counterparty"]
AssetModel = Literal["black", "heston", "local"]


class Smile(eqx.Module):
    """Black volatilities, with a row for each of the rising `expiries`, in years. One row of strikes may serve all."""

    expiries: Float[Array, " expiries"] = eqx.field(converter=as_numbers)
    strikes: Float[Array, "*expiries strikes"] = eqx.field(converter=as_numbers)
    volatilities: Float[Array, "expiries strikes"] = eqx.field(converter=as_numbers)


class Asset(eqx.Module):
    """Lognormal assets. One number stands for every asset; `correlation` is a number or a matrix, else zero.

    One asset may have another `model` in place of a volatility. "local" is fitted to the `smile`. So is "heston",
    unless it is given all five parameters of `jxva.smiles.Heston`; `correlation` is then that of price and variance.
    """

    spot: Float[Array, "*assets"] = eqx.field(converter=as_numbers)
    volatility: Coefficient = eqx.field(default=None, converter=as_coefficient)
    dividend: Coefficient = eqx.field(default=0.0, converter=as_coefficient)
    correlation: Float[Array, "*pairs"] | None = eqx.field(default=None, converter=as_numbers)
    count: int | None = eqx.field(static=True, default=None)
    _: dataclasses.KW_ONLY
    model: AssetModel = eqx.field(static=True, default="black")
    smile: Smile | None = None
    variance: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)
    long_variance: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)
    reversion: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)
    vol_of_variance: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)

    @property
    def _heston(self) -> Heston:
        return Heston(*(getattr(self, name) for name in Heston._ranges))

    @property
    def size(self) -> int:
        """The number of assets: `count`, or else the length of the lists."""
        given = (self.spot, self.volatility, self.dividend, self.correlation)
        return self.count or max((np.shape(x)[0] for x in given if not callable(x) and np.ndim(x)), default=1)  # type: ignore[arg-type]

    @property
    def spots(self) -> Float[Array, " assets"]:
        return jnp.broadcast_to(self.spot, (self.size,))

    @property
    def correlations(self) -> Float[Array, "assets assets"]:
        """The full matrix. It is made symmetric, so the sensitivity to a pair is shared by its two entries."""
        given = jnp.broadcast_to(0.0 if self.correlation is None else self.correlation, (self.size, self.size))
        return jnp.where(jnp.eye(self.size, dtype=bool), 1.0, (given + given.T) / 2)

    def volatilities(self, time: Float[ArrayLike, ""], spot: Float[Array, " assets"]) -> Float[Array, " assets"]:
        if self.model == "heston":  # in the mean over a year
            return jnp.broadcast_to(jnp.sqrt(self._heston._total_variance(1.0)), spot.shape)
        return jnp.broadcast_to(evaluate(self.volatility, time, spot), spot.shape)

    def dividends(self, time: Float[ArrayLike, ""], spot: Float[Array, " assets"]) -> Float[Array, " assets"]:
        return jnp.broadcast_to(evaluate(self.dividend, time, spot), spot.shape)


class Funding(eqx.Module):
    """The treasury's rates, risk-free if left out. With no `repo` rate the treasury funds the hedge too."""

    borrow: Coefficient | None = eqx.field(default=None, converter=as_coefficient)
    lend: Coefficient | None = eqx.field(default=None, converter=as_coefficient)
    repo: Coefficient | None = eqx.field(default=None, converter=as_coefficient)
    funded: Funded = eqx.field(static=True, default="value")


class Collateral(eqx.Module):
    """The `fraction` of the close-out amount that is posted, and the `rate` that it earns, risk-free if left out.

    Collateral in a foreign currency has that currency's risk-free `foreign_rate`. Swapped into the deal's currency, it
    costs `rate` + risk-free rate − `foreign_rate` + `basis`.
    """

    fraction: Float[Array, ""] = eqx.field(default=0.0, converter=as_numbers)
    rate: Coefficient | None = eqx.field(default=None, converter=as_coefficient)
    foreign_rate: Coefficient | None = eqx.field(default=None, converter=as_coefficient)
    basis: Coefficient | None = eqx.field(default=None, converter=as_coefficient)


class Bank(eqx.Module):
    """The bank's own credit. With `funding_dva` it counts the borrowing that its default would cancel."""

    hazard: Coefficient = eqx.field(default=0.0, converter=as_hazard)
    recovery: Float[Array, ""] = eqx.field(default=0.4, converter=as_numbers)
    funding_dva: bool = eqx.field(static=True, default=False)


class Counterparty(eqx.Module):
    """The counterparty's credit. It defaults at once when spot reaches `default_above` or `default_below`."""

    hazard: Coefficient = eqx.field(default=0.0, converter=as_hazard)
    recovery: Float[Array, ""] = eqx.field(default=0.4, converter=as_numbers)
    default_above: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)
    default_below: Float[Array, ""] | None = eqx.field(default=None, converter=as_numbers)

    @property
    def has_barrier(self) -> bool:
        return self.default_above is not None or self.default_below is not None


class Rates(NamedTuple):
    """A deal's rates at one time and spot, with the defaults filled in."""

    risk_free: Float[Array, ""]
    borrow: Float[Array, ""]
    lend: Float[Array, ""]
    repo: Float[Array, ""]
    collateral: Float[Array, ""]  # in the deal's currency


class Deal(eqx.Module):
    """One deal, from the bank's side. Times are in years, and rates are continuously compounded.

    `exercise` is "european", "american" (today included), or a number of equally spaced dates, the last at maturity.
    The `holder`, who exercises, is the bank for a bought deal and the counterparty for a sold one.
    """

    maturity: Float[Array, ""] = eqx.field(converter=as_numbers)
    rate: Coefficient = eqx.field(converter=as_coefficient)
    asset: Asset
    legs: Sequence[Leg] = eqx.field(converter=tuple)
    funding: Funding = eqx.field(default_factory=Funding)
    collateral: Collateral = eqx.field(default_factory=Collateral)
    bank: Bank = eqx.field(default_factory=Bank)
    counterparty: Counterparty = eqx.field(default_factory=Counterparty)
    exercise: Literal["european", "american"] | int = eqx.field(static=True, default="european")
    close_out: CloseOut = eqx.field(static=True, default="replacement")
    holder: Holder | None = eqx.field(static=True, default=None)
    driver: AbstractDriver = eqx.field(default_factory=XVADriver)

    @property
    def early_exercise(self) -> bool:
        return is_early(self.exercise)

    @property
    def path_dependent(self) -> bool:
        return any(leg.path_dependent for leg in self.legs)

    @property
    def varying_keys(self) -> list[str]:
        """The keys whose values are functions of time or spot."""
        tables = ("asset", "funding", "collateral", "bank", "counterparty")
        values = {f"{table}.{key}": value for table in tables for key, value in vars(getattr(self, table)).items()}
        return [key for key, value in {"rate": self.rate, **values}.items() if callable(value)]

    @property
    def holder_sign(self) -> Float[Array, ""]:
        """+1 if the bank exercises, which makes V ≥ payoff; −1 if the counterparty does; 0 if the legs do not tell."""
        if self.holder is not None:
            return jnp.asarray(1.0 if self.holder == "bank" else -1.0)
        strikes, quantities = (jnp.concatenate(part) for part in zip(*(leg.strip for leg in self.legs), strict=True))
        # The payoff is linear between strikes, so it keeps one sign if it does so beside each and at both ends.
        levels = jnp.concatenate([strikes * (1 - 1e-9), strikes * (1 + 1e-9), jnp.array([0.0, 1e3]) * strikes.max()])
        payoffs = jnp.sum(jnp.stack([leg.payoff_at(levels) for leg in self.legs]), axis=0)
        noise = 1e-12 * jnp.max(levels) * jnp.max(jnp.abs(quantities))
        tests = [quantities >= 0, quantities <= 0, payoffs >= -noise, payoffs <= noise]
        return jnp.select([jnp.all(test) for test in tests], [1.0, -1.0, 1.0, -1.0], 0.0)

    def payoff(
        self, spot: Float[Array, "*batch assets"], average: Float[Array, "*batch"] | None = None
    ) -> Float[Array, "*batch"]:
        """What the bank receives. A path-dependent deal also needs the geometric `average` of spot so far."""
        return jnp.sum(jnp.stack([leg.payoff(spot, average) for leg in self.legs]), axis=0)

    def rates(self, time: Float[ArrayLike, ""], spot: Float[Array, " assets"]) -> Rates:
        def given(coefficient: Coefficient | None, default: Any) -> Float[Array, ""]:
            return default if coefficient is None else evaluate(coefficient, time, spot)

        rate = evaluate(self.rate, time, spot)
        foreign = given(self.collateral.foreign_rate, rate)
        return Rates(
            risk_free=rate,
            borrow=given(self.funding.borrow, rate),
            lend=given(self.funding.lend, rate),
            repo=given(self.funding.repo, rate),
            collateral=given(self.collateral.rate, foreign) + (rate - foreign) + given(self.collateral.basis, 0.0),
        )

    def replace(self, changes: Mapping[str, Any]) -> Deal:
        """A copy with new values under the file's own keys: `deal.replace({"funding.borrow": x, "legs[0].strike": k})`.

        The values may be traced, so this is the way to sweep with `vmap` or to differentiate by one number.
        """
        deal = self
        for key, value in changes.items():
            deal = _replace(deal, re.findall(r"[^.\[\]]+", key), value, key)
        return deal


def _replace(node: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(node, tuple) and name.isdigit() and int(name) < len(node):
        return tuple(_replace(item, rest, value, key) if i == int(name) else item for i, item in enumerate(node))
    known = [field.name for field in dataclasses.fields(node)] if isinstance(node, eqx.Module) else []
    if name not in known:
        raise InputError(f"{key}: a deal has no such key{suggestion(name, known)}")
    return dataclasses.replace(node, **{name: _replace(getattr(node, name), rest, value, key)})
