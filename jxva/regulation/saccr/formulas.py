"""The steps of SA-CCR (Basel Framework, CRE52). Each broadcasts, and has a finite gradient at zero.

Times are in years. A trade's effective notional is delta × adjusted notional × maturity factor. The floors on time
also hold for a trade that has matured, so the caller must drop such trades.
"""

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.numerics.extremes import clip, maximum, minimum
from jxva.numerics.safe import safe_divide, safe_sqrt
from jxva.regulation.basel import BASEL
from jxva.regulation.saccr.trades import SUPERVISORY

_SACCR = BASEL["saccr"]
_LEAST_TIME = _SACCR["least_days"] / _SACCR["business_days"]
_NEGLIGIBLE = 1e-12  # An add-on below this, as of a far option, would overflow the multiplier's gradient.
ALPHA: float = _SACCR["alpha"]
LEAST_MARGIN_DAYS = 10  # business days: the shortest margin period of risk
LEAST_RATE = 0.001  # a rate option's shift is raised until rate and strike are both at least this

In = Float[ArrayLike, "*#batch"]
Out = Float[Array, "*batch"]


def supervisory_duration(start: In, end: In) -> Out:
    """Of the period that a rate or credit trade references. A start in the past counts as now."""
    rate = _SACCR["duration_rate"]
    duration = (jnp.exp(-rate * maximum(start, 0)) - jnp.exp(-rate * maximum(end, 0))) / rate
    return maximum(duration, _LEAST_TIME)


def maturity_factor(maturity: In) -> Out:
    """Of an unmargined trade."""
    return jnp.sqrt(clip(maturity, _LEAST_TIME, 1.0))


def margined_maturity_factor(mpor_days: In) -> Out:
    """From the margin period of risk in business days."""
    return _SACCR["margined_scale"] * safe_sqrt(jnp.divide(mpor_days, _SACCR["business_days"]))


def option_delta(
    price: In, strike: In, expiry: In, volatility: In, is_call: Bool[ArrayLike, "*#batch"], shift: In = 0.0
) -> Out:
    """Of a bought option; a payer swaption is a call.

    At expiry, or where the shift leaves price or strike at or below zero, it is the limit: the payoff's slope.
    """
    price, strike, sign = jnp.add(price, shift), jnp.add(strike, shift), jnp.where(is_call, 1.0, -1.0)
    deviation = volatility * safe_sqrt(expiry)
    regular = (price > 0) & (strike > 0) & (deviation > 0)
    x = safe_divide(jnp.log(jnp.where(regular, safe_divide(price, strike), 1.0)), deviation) + deviation / 2
    return sign * jnp.where(regular, ndtr(sign * x), jnp.heaviside(sign * jnp.sign(price - strike), 0.5))


def digital_delta(price: In, strike: In, expiry: In, volatility: In, is_call: Bool[ArrayLike, "*#batch"]) -> Out:
    """Of a bought digital option, per payout / strike units: that of two options struck a little either side of it."""
    width = _SACCR["digital_width"]
    low, high = (option_delta(price, jnp.multiply(strike, 1 + x), expiry, volatility, True) for x in (-width, width))
    return jnp.where(is_call, 1.0, -1.0) * (low - high) / (2 * width)


def tranche_delta(attachment: In, detachment: In) -> Out:
    """Of protection bought on a tranche, whose points are fractions."""
    return 15 / ((1 + 14 * jnp.asarray(attachment)) * (1 + 14 * jnp.asarray(detachment)))


def rate_bucket(end: In) -> Int[Array, "*batch"]:
    """0 under one year, 1 from one to five years inclusive, and 2 beyond."""
    short, long = _SACCR["rate_bucket_edges"]
    return jnp.greater_equal(end, short).astype(int) + jnp.greater(end, long)


def rates_addon(notionals: Float[ArrayLike, " 3 *batch"]) -> Out:
    """Of one currency, from the effective notionals summed by `rate_bucket`."""
    sums, correlation = jnp.unstack(jnp.asarray(notionals)), _SACCR["rate_bucket_correlation"]
    variance = sum(correlation[a][b] * sums[a] * sums[b] for a in range(3) for b in range(3))
    return SUPERVISORY["IR", ""].factor * safe_sqrt(variance)


def entity_terms(notional: In, factor: In, correlation: In) -> tuple[Out, Out]:
    """An entity's systematic amount and specific variance, each to be summed for `combine_entities`."""
    amount = jnp.multiply(factor, notional)
    return amount * correlation, (1 - jnp.square(correlation)) * amount**2


def combine_entities(systematic: In, specific: In) -> Out:
    return safe_sqrt(jnp.square(systematic) + specific)


def multiplier(net_value: In, addon: In) -> Out:
    """The share of the add-on that counts, given the value less collateral. It is 1 with no add-on."""
    floor = _SACCR["multiplier_floor"]
    scale = jnp.where(jnp.greater(addon, _NEGLIGIBLE), 2 * (1 - floor) * jnp.asarray(addon), 0)
    exponent = safe_divide(minimum(net_value, 0), scale)
    return floor + (1 - floor) * jnp.exp(exponent)


def replacement_cost(net_value: In, threshold_exposure: In = 0.0) -> Out:
    """From the value less collateral. For a margined set, `threshold_exposure` is TH + MTA − NICA."""
    return maximum(net_value, maximum(threshold_exposure, 0))


def ead(net_value: In, addon: In, threshold_exposure: In = 0.0) -> Out:
    """Exposure at default, before the cap on a margined set."""
    return ALPHA * (replacement_cost(net_value, threshold_exposure) + multiplier(net_value, addon) * addon)


def margined_ead(net_value: In, addon: In, threshold_exposure: In, unmargined_addon: In) -> Out:
    """Of a margined set, capped at what it would be unmargined with the same collateral."""
    margined, cap = ead(net_value, addon, threshold_exposure), ead(net_value, unmargined_addon)
    return minimum(margined, cap)
