"""The book file's tables that describe the model."""

from collections.abc import Collection, Mapping
from typing import Annotated, Literal, NamedTuple, cast

import msgspec

from jxva.market.curves import CurveSettings
from jxva.market.inflation import Inflation
from jxva.market.surface_settings import CapSettings, Reversion, SwaptionSettings
from jxva.models.asset_settings import Commodity, Equity, Fx

RateVolatility = Annotated[float, msgspec.Meta(ge=0.0, le=0.2)]
RateVolatilities = RateVolatility | dict[str, RateVolatility]  # a table: up to each tenor or date
Rate = Annotated[float, msgspec.Meta(ge=-0.5, le=1.0)]
CdsConvention = Literal["standard", "simple"]
Correlation = Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)]


class RateFactor(NamedTuple):
    entry: str  # what follows a key to name its entry in the book file
    mean_reversion: float
    volatility: RateVolatilities | None


class Rates(msgspec.Struct, frozen=True):
    """`[rates.EUR]`."""

    discount: str
    mean_reversion: Reversion | tuple[Reversion, Reversion]  # two for two factors
    volatility: RateVolatilities | tuple[RateVolatilities, RateVolatilities] | None = None
    fit_mean_reversion: bool = False
    weights: dict[str, Annotated[float, msgspec.Meta(gt=0.0)]] = {}  # of swaption quotes, by tenor
    model: Literal["hull_white", "vasicek"] = "hull_white"
    short_rate: Rate | None = None
    long_term_rate: Rate | None = None
    volatility_form: Literal["hull_white", "hagan"] = "hull_white"  # Hagan's is the short rate's times exp(a t)
    surface: str | None = None  # among the `swaption_surfaces`: that off which the `swaptions` are read
    swaptions: tuple[str, ...] = ()
    best_fit: bool = False  # of one volatility to all of them
    correlation: Correlation | None = None  # between two factors' drivers; None: fitted
    starts: Annotated[int, msgspec.Meta(ge=1, le=8)] | None = None  # of the fit of two factors; None: two

    def __post_init__(self) -> None:
        if self.starts and (self.volatility is not None or not self.has_two_factors):
            raise ValueError("starts are for the fit of two factors")
        if self.volatility is not None and isinstance(self.volatility, tuple) != self.has_two_factors:
            raise ValueError("mean_reversion and volatility must both be lists of two, for two factors, or neither")
        if self.correlation is not None and not self.has_two_factors:
            raise ValueError("correlation is between two factors, so mean_reversion must be a list of two")
        if self.has_two_factors and self.volatility is not None and self.correlation is None:
            raise ValueError("two factors whose volatility is given need their correlation")
        if self.has_two_factors and (self.surface or (self.model, self.volatility_form) != ("hull_white",) * 2):
            raise ValueError("model, volatility_form and surface are for one factor")

    @property
    def has_two_factors(self) -> bool:
        return isinstance(self.mean_reversion, tuple)

    @property
    def factors(self) -> list[RateFactor]:
        """The one that reverts more slowly is the first."""
        if not isinstance(self.mean_reversion, tuple):
            return [RateFactor("", self.mean_reversion, cast(RateVolatilities | None, self.volatility))]
        volatilities = self.volatility if isinstance(self.volatility, tuple) else (None, None)
        found = map(RateFactor, ("[0]", "[1]"), self.mean_reversion, volatilities)
        return sorted(found, key=lambda each: each.mean_reversion)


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
