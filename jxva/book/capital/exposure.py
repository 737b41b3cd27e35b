"""A netting set's exposure at default on each path and date, by SA-CCR or CEM."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.buckets import Amounts
from jxva.numerics.extremes import maximum
from jxva.numerics.kinks import positive_part
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.regulation import cem
from jxva.regulation.cva_capital import LEAST_MATURITY
from jxva.regulation.saccr import formulas

# CEM's ratio jumps to one as the last trade turns negative. The jump is spread over this share of the set's deviation.
RATIO_BLUR = 0.02


class ExposureAtDefault(eqx.Module):
    threshold_exposure: Float[np.ndarray, ""]  # threshold + minimum transfer − independent amount
    margin_days: Float[np.ndarray, ""]  # the margin period of risk, in business days
    gross_weight: Float[np.ndarray, ""]  # in CEM's netting factor
    saccr: bool = eqx.field(static=True)
    margined: bool = eqx.field(static=True)

    def __call__(
        self, root: Sequence[Amounts], value: Amounts, margin: Array | float, collateral: Amounts
    ) -> tuple[Amounts, Amounts]:
        """EAD, and the effective maturity in years. Here the `root` of capital is not discounted.

        Initial `margin` that is held counts as collateral. What is posted is segregated, and does not count.
        """
        addon, second, notional, timed = root
        maturity, net = maximum(safe_divide(timed, notional), LEAST_MATURITY), value - collateral - margin
        if self.margined:
            margined = formulas.margined_maturity_factor(self.margin_days) * second
            return formulas.margined_ead(net, margined, self.threshold_exposure - margin, addon), maturity
        if self.saccr:
            return formulas.ead(net, addon), maturity
        positive = positive_part(value)
        gross = jnp.where(second > positive, second, positive)
        blur = maximum(RATIO_BLUR * safe_sqrt(value.var(-1, keepdims=True)) - gross, 0.0)
        exposure = positive + cem.netting_factor(positive + blur, gross + blur, self.gross_weight) * addon
        return positive_part(exposure - collateral - margin), maturity
