"""The kinds of quote, and the values that a quote or a model parameter can take at all."""

from typing import Literal, NamedTuple

from jxva.market.quotes import QuoteKey


class Kind(NamedTuple):
    """What a row of the market file must have."""

    tenor: Literal["none", "optional", "point", "tenor", "swaption"]
    least: float
    most: float
    typical: float | None  # which tells per cent from basis points; None for a price, which is in neither
    needs: tuple[str, ...] = ()  # one of these kinds under the same name, without which the name is likely misspelt


CURVE_KINDS = ("zero", "discount", "par")
_CREDIT = ("hazard", "cds")
KINDS = {
    "zero": Kind("point", -1, 10, 0.03),
    "discount": Kind("point", 1e-30, 10, None),
    "par": Kind("tenor", -1, 10, 0.03),
    "fx": Kind("none", 1e-12, 1e12, None),
    "fx_vol": Kind("point", 0, 100, 0.1, ("fx",)),
    "equity": Kind("none", 1e-12, 1e12, None),
    "dividend": Kind("none", -1, 10, 0.02, ("equity",)),
    "equity_vol": Kind("point", 0, 100, 0.2, ("equity",)),
    "swaption_vol": Kind("swaption", 1e-6, 0.2, 0.008),
    "hazard": Kind("point", 0, 10, 0.02, ("recovery",)),
    "cds": Kind("point", 0, 10, 0.01, ("recovery",)),
    "recovery": Kind("none", 0, 1, 0.4, _CREDIT),
    "borrowing_spread": Kind("optional", -1, 10, 0.005, _CREDIT),
    "lending_spread": Kind("optional", -1, 10, 0.003, _CREDIT),
    "basis": Kind("optional", -1, 10, 0.002),
}
_PARAMETERS = {  # by a part of the key in the book file
    "correlations.": (-1.0, 1.0),
    ".fx_jump.": (-0.999999, 10.0),
    ".volatility": (0.0, 3.0),
    ".mean_reversion": (-0.5, 2.0),
}


def bounds(key: QuoteKey) -> tuple[float, float]:
    """The least and the most that a quote or a parameter can be."""
    if key.kind != "model":
        return KINDS[key.kind].least, KINDS[key.kind].most
    return next((span for word, span in _PARAMETERS.items() if word in key.name), (-0.5, 1.0))
