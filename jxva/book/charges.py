"""The adjustments as integrals along paths, under each funding policy. docs/models.md has the equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jxva.book.overlay import Amounts, Margins
from jxva.book.pool import BY_COUNTERPARTY, SQUARES, Pool, Stake, share
from jxva.book.quadrature import OnDates, Quadrature
from jxva.book.settings import Policy
from jxva.numerics.kinks import positive_part, smooth_step
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.regulation import nsfr
from jxva.regulation.basel import BASEL
from jxva.regulation.cva_capital import discounted_exposure

ADJUSTMENTS = ("cva", "dva", "fca", "fba", "colva", "mva", "kva")
POOLED_POLICIES = ("funding_set", "nsfr")

Named = dict[str, Float[Array, "dates #paths"]]


class CapitalTerms(eqx.Module):
    cost: Float[np.ndarray, ""]
    funding_share: Float[np.ndarray, ""]
    default_weight: Float[np.ndarray, ""]  # capital per unit of EAD
    cva_weight: Float[np.ndarray, ""]  # CVA capital per unit of discounted exposure, were the counterparty alone
    vauhkonen: bool = eqx.field(static=True)
    has_cva: bool = eqx.field(static=True)


class Rules(eqx.Module):
    first_to_default: Bool[np.ndarray, ""]
    trapezoid: Bool[np.ndarray, ""]
    stable_debt_share: Float[np.ndarray, ""]
    capital: CapitalTerms | None
    policy: Policy = eqx.field(static=True)

    @property
    def pooled(self) -> bool:
        return self.policy in POOLED_POLICIES or (self.capital is not None and self.capital.has_cva)


class Accruals(NamedTuple):
    """Each is summed from today to each exposure date."""

    time: OnDates
    borrowing: OnDates
    lending: OnDates
    collateral: OnDates
    margin: OnDates


class Charges(NamedTuple):
    """One netting set on a block of paths, given everything but its collateral. Values are discounted."""

    rules: Rules
    accruals: Accruals
    bank_hazard: OnDates  # integrated
    counterparty_hazard: OnDates
    losses: tuple[Array, Array]  # given default: the bank's and the counterparty's
    discount: Float[Array, "dates paths"]
    value: Float[Array, "dates paths"]
    value_at_default: Float[Array, "dates paths"]  # the counterparty's, with any jump
    margins: Margins | None
    exposure_at_default: Callable[[Amounts], tuple[Amounts, Amounts]] | None
    default_draw: Callable[[], Float[Array, " paths"]]  # uniform: the counterparty lives while its survival is above it

    def __call__(self, collateral: Array | None, pool: Pool | None) -> tuple[Named, Named]:
        """Each date's part of each adjustment, and the profiles, with this collateral held."""
        rules, rule, accruals = self.rules, self._rule, self.accruals
        held, posted = (0.0, 0.0) if self.margins is None else (self.margins.held * self.discount, self._posted)
        exposure = self._less(self.value, collateral)
        gains, debts = positive_part(exposure - held), positive_part(-exposure - posted)
        bank, counterparty = rule.surviving(self._bank_survival), rule.surviving(jnp.exp(-self.counterparty_hazard))
        both = bank * counterparty

        def first(survival: Array) -> Array:
            return jnp.where(rules.first_to_default, survival, 1.0)

        jumps = self.value_at_default is not self.value
        at_risk = positive_part(self._less(self.value_at_default, collateral) - held) if jumps else gains
        parts = {"cva": self.losses[1] * first(bank) * rule.weights(jnp.exp(-self.counterparty_hazard)) * at_risk}
        if rules.policy != "one_bond":
            parts["dva"] = -self.losses[0] * first(counterparty) * rule.weights(self._bank_survival) * debts
        if rules.policy in ("spread", "no_shortfall", "one_bond"):
            cost = self.losses[0] * self.bank_hazard if rules.policy == "no_shortfall" else accruals.borrowing
            parts["fca"] = -both * rule.weights(cost) * positive_part(exposure)
        if rules.policy in ("spread", "one_bond"):
            benefit = accruals.lending if rules.policy == "spread" else accruals.borrowing
            parts["fba"] = both * rule.weights(benefit) * positive_part(-exposure)
        if collateral is not None:
            parts["colva"] = -both * rule.weights(accruals.collateral) * collateral
        profiles = {"epe": gains, "ene": -debts}
        if self.margins is not None:
            parts["mva"] = -both * rule.weights(accruals.margin) * posted
            profiles |= self.margins._asdict()
        if rules.pooled or rules.capital is not None:
            more_parts, more_profiles = self._book_terms(collateral, pool)
            parts, profiles = parts | more_parts, profiles | more_profiles
        return parts, profiles

    def stake(self, collateral: Array | None) -> Stake:
        """This set's part in the sums over the book."""
        return self._stake(collateral)[0]

    @property
    def _rule(self) -> Quadrature:
        return Quadrature(jnp.asarray(self.rules.trapezoid))

    @property
    def _posted(self) -> Array:
        return jnp.zeros_like(self.value) if self.margins is None else self.margins.posted * self.discount

    @property
    def _bank_survival(self) -> OnDates:
        """With one bond the bank discounts at its funding rate, in place of surviving."""
        return jnp.exp(-(self.accruals.borrowing if self.rules.policy == "one_bond" else self.bank_hazard))

    @staticmethod
    def _less(value: Array, collateral: Array | None) -> Array:
        return value if collateral is None else value - collateral

    def _stake(self, collateral: Array | None) -> tuple[Stake, Named]:
        """Capital counts by its counterparty's chance of survival, and funding while the counterparty lives."""
        stake, profiles, rules = {}, {}, self.rules
        survival = self._rule.surviving(jnp.exp(-self.counterparty_hazard))
        balance = jnp.zeros_like(self.value) if collateral is None else collateral
        if rules.capital is not None and self.exposure_at_default is not None:
            ead, maturity = self.exposure_at_default(balance / self.discount)
            profiles = {"ead": ead, "default_capital": rules.capital.default_weight * ead}
            stake["default_capital"] = survival * self.discount * profiles["default_capital"]
            if rules.capital.has_cva:
                stake[BY_COUNTERPARTY] = (
                    survival * self.discount * rules.capital.cva_weight * discounted_exposure(ead, maturity)
                )
        if rules.policy in POOLED_POLICIES:
            # A smoothed step with the right mean, so that the gradient by hazard rates is not lost.
            width = jnp.minimum(survival, 1 - survival) / 4
            alive = jnp.where(width > 0, smooth_step(safe_divide(survival - self.default_draw(), width)), survival)
            if rules.policy == "funding_set":
                stake["need"] = alive * (self.value - balance)
            else:
                net, addon = nsfr.stable_funding_terms(self.value, balance, self._posted)
                stake |= {"net": alive * net, "addon": alive * addon, "collateral": alive * positive_part(-balance)}
                stake["margin"] = alive * self._posted
        return stake, profiles

    def _book_terms(self, collateral: Array | None, pool: Pool | None) -> tuple[Named, Named]:
        rules, rule = self.rules, self._rule
        stake, profiles = self._stake(collateral)
        shares = share(self._of_totals, stake, pool) if rules.pooled else stake
        bank, parts = rule.surviving(self._bank_survival), {}
        if (capital := rules.capital) is not None:
            interest = -capital.funding_share * jnp.log(self.discount)
            accrued = (
                capital.cost * self.accruals.time * (capital.funding_share if capital.vauhkonen else 1.0) - interest
            )
            if capital.vauhkonen and rules.policy != "perfect":  # the hedging error: at default the bank keeps φK
                accrued -= capital.funding_share * self.bank_hazard
            weight, cva_capital = -bank * rule.weights(accrued), shares.get("cva_capital", jnp.zeros_like(self.value))
            parts = {"kva_default": weight * stake["default_capital"], "kva_cva": weight * cva_capital}
            parts["kva"] = parts["kva_default"] + parts["kva_cva"]
            profiles["cva_capital"] = safe_divide(
                cva_capital, self.discount * rule.surviving(jnp.exp(-self.counterparty_hazard))
            )
        weight = -bank * rule.weights(self.accruals.borrowing)
        if rules.policy == "funding_set":
            parts |= {"fca": weight * shares["need"], "fda": -weight * shares["need"]}
        elif rules.policy == "nsfr":
            weight *= rule.surviving(jnp.exp(-self.accruals.borrowing))
            parts |= {"fva_1": weight * shares["debt"], "fva_2": weight * shares["beyond"]}
            parts["fca"] = parts["fva_1"] + parts["fva_2"]
            profiles |= {
                f"nsfr_{key}": shares[key] / self.discount
                for key in ("required", "capital", "debt", "beyond", "posted")
            }
        return parts, profiles

    def _of_totals(self, totals: Stake) -> Stake:
        terms = {}
        if BY_COUNTERPARTY in totals:
            common = BASEL["cva"]["correlation"] ** 2
            terms["cva_capital"] = safe_sqrt(common * totals[BY_COUNTERPARTY] ** 2 + (1 - common) * totals[SQUARES])
        if self.rules.policy == "funding_set":
            terms["need"] = positive_part(totals["need"])
        elif self.rules.policy == "nsfr":
            capital = jnp.zeros_like(totals["net"]) + totals.get("default_capital", 0.0) + terms.get("cva_capital", 0.0)
            required = nsfr.combine_terms(totals["net"], totals["addon"])
            debt = positive_part(required - capital) / self.rules.stable_debt_share
            terms |= {
                "required": required,
                "capital": capital,
                "debt": debt,
                "posted": totals["collateral"] + totals["margin"],
            }
            terms["beyond"] = positive_part(totals["collateral"] - debt)
        return terms
