"""A small book on par rates, CDS spreads and swaption volatilities."""

from tests import books

INDEX = "EUR-EURIBOR-6M"
EXACT = {"1Yx4Y": 0.0080, "2Yx3Y": 0.0086, "4Yx1Y": 0.0088}
MATRIX = EXACT | {"1Yx1Y": 0.0089, "2Yx1Y": 0.0090, "4Yx3Y": 0.0081}
PAR = {
    **{("par", "EUR-ESTR", tenor): rate for tenor, rate in (("1Y", 0.020), ("3Y", 0.023), ("7Y", 0.026))},
    **{("par", INDEX, tenor): rate for tenor, rate in (("1Y", 0.022), ("3Y", 0.026), ("7Y", 0.029))},
    **{("cds", "ALPHA", tenor): spread for tenor, spread in (("2Y", 0.012), ("5Y", 0.016))},
}
_REPLACED = {key: None for key in books.MARKET if key[0] == "zero" or key[:2] == ("hazard", "ALPHA")}


def write(folder, volatilities=EXACT, trades=None, market=None, **rates):
    """Spare hazard pillars keep the number of quotes the same, so that both kinds of fit share compiled programs."""
    quotes = {("swaption_vol", INDEX, tenor): value for tenor, value in volatilities.items()}
    spare = {("hazard", "BANK", f"{years}Y"): 0.01 for years in range(1, 1 + len(MATRIX) - len(volatilities))}
    settings = {"rates": {"EUR": {"discount": "EUR-ESTR", "mean_reversion": 0.04, "volatility": None} | rates}}
    changes = _REPLACED | PAR | quotes | spare | (market or {})
    return books.write_book(folder, trades or [books.swap()], settings, changes)
