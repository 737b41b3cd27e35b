"""The book file's tables that describe the model."""

from collections.abc import Collection, Mapping
from typing import Annotated, Literal, NamedTuple

import msgspec

from jxva.market.curves import CurveSettings
from jxva.market.inflation import Inflation
from jxva.market.surface_settings import CapSettings, Reversion, SwaptionSettings
from jxva.models.asset_settings import Commodity, Equity, Fx

RateVolatility = Annotated[float, msgspec.Meta(ge=0.0, le=0.2)]
Rate = Annotated[float, msgspec.Meta(ge=-0.5, le=1.0)]
CdsConvention = Literal["standard", "simple"]
Correlation = Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)]


class Rates(msgspec.Struct, frozen=True):
    """`[rates.EUR]`."""

    discount: str
    mean_reversion: Reversion
    volatility: RateVolatility | dict[str, RateVolatility] | None = None  # a table: up to each tenor or date
    fit_mean_reversion: bool = False
    weights: dict[str, Annotated[float, msgspec.Meta(gt=0.0)]] = {}  # of swaption quotes, by tenor
    model: Literal["hull_white", "vasicek"] = "hull_white"
    short_rate: Rate | None = None
    long_term_rate: Rate | None = None
    volatility_form: Literal["hull_white", "hagan"] = "hull_white"  # Hagan's is the short rate's times exp(a t)
    surface: str | None = None  # among the `swaption_surfaces`: that off which the `swaptions` are read
    swaptions: tuple[str, ...] = ()
    best_fit: bool = False  # of one volatility to all of them


class Credit(msgspec.Struct, frozen=True):
    """`[credit.NAME]`: how a name's CDS are quoted, and how its default depends on the market."""

    convention: CdsConvention | None = None  # None: the book's
    discount: str | None = None  # the curve that discounts them; None: the base currency's
    day_count: Literal["ACT/365F", "ACT/360"] = "ACT/365F"  # of its hazard quotes
    volatility: Annotated[float, msgspec.Meta(ge=0.0, le=3.0)] | None = None  # of the hazard rate's logarithm
    model: Literal["lognormal", "normal"] = "lognormal"  # normal: the volatility is of the hazard rate itself
    volatility_form: Literal["hull_white", "hagan"] = "hull_white"  # as in `Rates`
    mean_reversion: Annotated[float, msgspec.Meta(ge=0.0, le=2.0)] | None = None
    fx_jump: dict[str, Annotated[float, msgspec.Meta(gt=-1.0, le=10.0)]] = {}  # relative, by pair, at default
    # These two are for CDS on the name: in SIMM, and in capital.
    simm_bucket: Annotated[int, msgspec.Meta(ge=1, le=12)] | Literal["Residual"] | None = None
    rating: str | None = None

    def __post_init__(self) -> None:
        if (self.volatility is None) != (self.mean_reversion is None):
            raise ValueError("volatility and mean_reversion go together: give both or neither")
        if self.volatility is None and (self.model, self.volatility_form) != ("lognormal", "hull_white"):
            raise ValueError("model and volatility_form are for a hazard rate that has a volatility")
        if self.model == "normal" and (self.volatility or 0.0) > 0.2:
            raise ValueError("a normal volatility is of the hazard rate itself, and at most 0.2")


class ModelSettings(NamedTuple):
    """All of them. `rates` has the base currency first."""

    rates: Mapping[str, Rates]
    curves: Mapping[str, CurveSettings]
    pairs: Mapping[str, Fx]
    equities: Mapping[str, Equity]
    credit: Mapping[str, Credit]
    standard_cds: Collection[str]  # the names whose CDS quotes are of standard contracts
    correlations: Mapping[str, float]
    swaption_surfaces: Mapping[str, SwaptionSettings] = {}
    cap_surfaces: Mapping[str, CapSettings] = {}
    inflation: Mapping[str, Inflation] = {}
    commodities: Mapping[str, Commodity] = {}
