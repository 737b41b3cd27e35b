"""The kinds of quote, and the values that a quote or a model parameter can take at all."""

from typing import Literal, NamedTuple

from jxva.market.quotes import QuoteKey


class Kind(NamedTuple):
    """What a row of the market file must have."""

    tenor: Literal["none", "optional", "point", "tenor", "swap", "span", "month", "swaption"]
    least: float
    most: float
    typical: float | None  # which tells per cent from basis points; None for a price, which is in neither
    needs: tuple[str, ...] = ()  # one of these kinds under the same name, without which the name is likely misspelt
    strikes: tuple[str, ...] = ("ATM",)  # the forms that its `Strike` may have


RATE_KINDS = ("zero", "discount", "deposit", "fra", "future", "future_1m", "par")  # each tells a curve's level
FX_CURVE_KINDS = ("fx_points", "cross_currency_basis")
CURVE_KINDS = (*RATE_KINDS, "tenor_basis", "zero_spread", *FX_CURVE_KINDS)
CDS_KINDS = ("cds", "upfront")
HAZARD_KINDS = ("hazard", *CDS_KINDS)
INFLATION_KINDS = ("inflation", "inflation_yoy")
SPOT_KINDS = ("fx", "fx_spot")
PRICE_KINDS = (*SPOT_KINDS, "equity", "equity_forward", "commodity")  # a desk moves these by a per cent
BLACK_KINDS = ("fx_vol", "equity_vol", "commodity_vol")
SURFACE_KINDS = (*BLACK_KINDS, "swaption_vol", "cap_vol")
SWAPTION_KINDS, CAP_KINDS = ("swaption_vol", "swaption_black_vol"), ("cap_vol", "cap_black_vol")  # normal, lognormal
RATE_VOLATILITY_KINDS = (*SWAPTION_KINDS, *CAP_KINDS)
DELTA_FORMS = ("RR", "BF", "C", "P")  # of a strike: a risk reversal, a butterfly, a call and a put
_OF_RATES = ("ATM", "level", "offset")
KINDS = {
    "zero": Kind("point", -1, 10, 0.03),
    "discount": Kind("point", 1e-30, 10, None),
    "deposit": Kind("tenor", -1, 10, 0.03),
    "fra": Kind("span", -1, 10, 0.03),
    "future": Kind("month", 30, 120, None),
    "future_1m": Kind("month", 30, 120, None),
    "convexity": Kind("month", -0.1, 0.1, 0.0001, ("future",)),
    "convexity_1m": Kind("month", -0.1, 0.1, 0.0001, ("future_1m",)),
    "par": Kind("swap", -1, 10, 0.03),
    "zero_spread": Kind("point", -1, 1, 0.005),
    "float_spread": Kind("tenor", -1, 1, 0.001, ("par",)),
    "tenor_basis": Kind("tenor", -1, 1, 0.001),
    "fx": Kind("none", 1e-12, 1e12, None),
    "fx_spot": Kind("none", 1e-12, 1e12, None),
    "fx_points": Kind("tenor", -1e12, 1e12, None),
    "cross_currency_basis": Kind("tenor", -1, 1, 0.002),
    "fx_vol": Kind("point", 0, 100, 0.1, SPOT_KINDS, ("ATM", "level", *DELTA_FORMS)),
    "equity": Kind("none", 1e-12, 1e12, None),
    "dividend": Kind("optional", -1, 10, 0.02, ("equity",)),
    "equity_forward": Kind("point", 1e-12, 1e12, None, ("equity",)),
    "equity_vol": Kind("point", 0, 100, 0.2, ("equity",), ("ATM", "level")),
    "commodity": Kind("point", 1e-12, 1e12, None),
    "commodity_vol": Kind("point", 0, 100, 0.3, ("commodity",), ("ATM", "level")),
    "inflation": Kind("tenor", -0.5, 1, 0.02),
    "inflation_yoy": Kind("tenor", -0.5, 1, 0.02, ("inflation",)),
    "swaption_vol": Kind("swaption", 1e-6, 0.2, 0.008, strikes=_OF_RATES),
    "cap_vol": Kind("tenor", 1e-6, 0.2, 0.008, strikes=_OF_RATES),
    "swaption_black_vol": Kind("swaption", 1e-6, 10, 0.3, strikes=("ATM", "offset")),
    "cap_black_vol": Kind("tenor", 1e-6, 10, 0.3, strikes=("level",)),
    "hazard": Kind("point", 0, 10, 0.02, ("recovery",)),
    "cds": Kind("point", 0, 10, 0.01, ("recovery",)),
    "upfront": Kind("point", -1, 1, 0.03, ("recovery",), ("level",)),
    "recovery": Kind("none", 0, 1, 0.4, HAZARD_KINDS),
    "borrowing_spread": Kind("optional", -1, 10, 0.005, HAZARD_KINDS),
    "lending_spread": Kind("optional", -1, 10, 0.003, HAZARD_KINDS),
    "basis": Kind("optional", -1, 10, 0.002),
}
SPREAD_BOUNDS = (-1.0, 1.0)  # of a risk reversal or a butterfly
_PARAMETERS = {  # by a part of the key in the book file
    "correlations.": (-1.0, 1.0),
    ".correlation": (-1.0, 1.0),
    ".fx_jump.": (-0.999999, 10.0),
    ".volatility": (0.0, 3.0),
    ".mean_reversion": (-0.5, 2.0),
    ".reversion": (1e-3, 30.0),
    ".vol_of_variance": (0.0, 6.0),
    "variance": (0.0, 9.0),
}


def bounds(key: QuoteKey) -> tuple[float, float]:
    """The least and the most that a quote or a parameter can be."""
    if key.is_spread:
        return SPREAD_BOUNDS
    if key.kind != "model":
        return KINDS[key.kind].least, KINDS[key.kind].most
    return next((span for word, span in _PARAMETERS.items() if word in key.name), (-0.5, 1.0))
