"""A counterparty's supervisory weights. These are host-side look-ups, and import no JAX."""

from jxva.errors import InputError
from jxva.regulation.basel import BASEL, COUNTERPARTY_KINDS, INVESTMENT_GRADES, SECTORS, rating_band

CAPITAL_RATIO: float = BASEL["default_risk"]["capital_ratio"]


def risk_weight(kind: str, rating: str = "unrated") -> float:
    """The standardised weight. Default-risk capital is `CAPITAL_RATIO * risk_weight * ead`."""
    if kind not in COUNTERPARTY_KINDS:
        raise InputError(f"unknown kind {kind!r}; expected one of {', '.join(COUNTERPARTY_KINDS)}")
    return BASEL["default_risk"]["weights"][kind][rating_band(rating)]


def standardised_cva_weight(rating: str) -> float:
    """The weight in the 2011 charge, which has none for an unrated name."""
    band = rating_band(rating)
    if band == "unrated":
        raise InputError("the standardised CVA charge needs a rating; map the counterparty to one")
    return BASEL["cva"]["standardised"]["weights"][band]


def ba_cva_weight(sector: str, rating: str = "unrated") -> float:
    """The weight in BA-CVA, which is also that of the name's spread in SA-CVA."""
    if sector not in SECTORS:
        raise InputError(f"unknown sector {sector!r}; expected one of {', '.join(SECTORS)}")
    return BASEL["cva"]["sector_weights"][sector][rating_band(rating) not in INVESTMENT_GRADES]


def cva_weight(method: str, sector: str, rating: str) -> float:
    """A counterparty's CVA capital per unit of discounted exposure, were it alone, by "standardised" or "ba-cva"."""
    if method == "standardised":
        return BASEL["cva"]["standardised"]["quantile"] * standardised_cva_weight(rating)
    return BASEL["cva"]["basic"]["scalar"] * ba_cva_weight(sector, rating) / BASEL["saccr"]["alpha"]


def hedge_weight(method: str, sector: str, rating: str) -> float:
    """Likewise, per unit of a CDS hedge's discounted notional. BA-CVA takes α out of an EAD, but not of a notional."""
    return cva_weight(method, sector, rating) * (1.0 if method == "standardised" else BASEL["saccr"]["alpha"])
