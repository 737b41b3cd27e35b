"""The book file's tables of FX pairs, equities and commodities."""

import datetime
from typing import Annotated, Literal, get_args

import msgspec

from jxva.market.carry import DividendInterpolation
from jxva.market.indices import Lag

Volatility = Annotated[float, msgspec.Meta(ge=0.0, le=3.0)]
FxSmile = Literal[
    "cubic",
    "vanna_volga",
    "vanna_volga_first_order",
    "simple_delta_spline",
    "simple_delta_linear",
    "strike_spline",
    "strike_linear",
]
MAX_PIECES = 400
HestonKey = Literal["variance", "long_variance", "reversion", "vol_of_variance", "correlation"]
HESTON_KEYS: tuple[HestonKey, ...] = get_args(HestonKey)
Variance = Annotated[float, msgspec.Meta(ge=0.0, le=9.0)]
Volatilities = Volatility | Annotated[dict[str, Volatility], msgspec.Meta(min_length=1, max_length=MAX_PIECES)]


class AssetModel(msgspec.Struct, frozen=True, kw_only=True):
    """The keys that pairs and equities share. Without the first two, the model is fitted to every quoted expiry."""

    volatility: Volatilities | None = None
    fit_expiries: Annotated[
        tuple[str | datetime.date, ...], msgspec.Meta(max_length=MAX_PIECES)
    ] = ()  # tenors or dates
    on_surface: bool = False  # options are worth their Black price at the quotes, even if those are all at the money
    model: Literal["black", "heston", "local"] = "black"
    variance: Variance | None = None  # Heston's parameters; without them it is fitted to the smile
    long_variance: Variance | None = None
    reversion: Annotated[float, msgspec.Meta(ge=1e-3, le=30.0)] | None = None
    vol_of_variance: Annotated[float, msgspec.Meta(ge=0.0, le=6.0)] | None = None
    correlation: Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)] | None = None
    weights: dict[str, Annotated[float, msgspec.Meta(gt=0.0)]] = {}  # in that fit, by expiry or by quote
    bounds: dict[HestonKey, tuple[float, float]] = {}
    starts: Annotated[int, msgspec.Meta(ge=1, le=64)] | None = None

    @property
    def heston(self) -> dict[str, float]:
        """The parameters that are given."""
        return {key: value for key in HESTON_KEYS if (value := getattr(self, key)) is not None}

    def __post_init__(self) -> None:
        is_tuned = self.weights or self.bounds or self.starts
        if self.model != "black" and (self.volatility is not None or self.fit_expiries):
            raise ValueError('volatility and fit_expiries are for model = "black"')
        if self.model != "heston" and (self.heston or is_tuned):
            raise ValueError(f'{next(iter(self.heston), "weights, bounds or starts")} needs model = "heston"')
        if self.heston and (lacking := [key for key in HESTON_KEYS if key not in self.heston]):
            raise ValueError(f"lacks {', '.join(lacking)}; give all of Heston's parameters, or fix one by equal bounds")
        if self.heston and is_tuned:
            raise ValueError("weights, bounds and starts are for a fit, so leave Heston's parameters out")
        if self.volatility is not None and self.fit_expiries:
            raise ValueError("fit_expiries are for a fit, so leave the volatility out")


class Equity(AssetModel, frozen=True):
    """`[equities.NAME]`."""

    currency: str
    simm_bucket: Annotated[int, msgspec.Meta(ge=1, le=12)] | Literal["Residual"] | None = None
    sa_cva_bucket: Annotated[int, msgspec.Meta(ge=1, le=13)] | None = None
    index: bool = False  # for capital: an index rather than a single name
    curve: str | None = None  # at which its forward price grows; None: its currency's discount curve
    dividend_interpolation: DividendInterpolation = "linear_zero"
    smile: Literal["cubic", "linear_variance"] = "cubic"


class Commodity(msgspec.Struct, frozen=True):
    """`[commodities.NAME]`. A forward price's volatility is that of the spot times exp(−mean_reversion × its wait)."""

    currency: str
    mean_reversion: Annotated[float, msgspec.Meta(ge=0.0, le=2.0)]
    volatility: Volatilities | None = None  # of the spot; None: fitted to every quoted expiry
    on_surface: bool = False  # these two as for an equity
    smile: Literal["cubic", "linear_variance"] = "cubic"
    simm_bucket: Annotated[int, msgspec.Meta(ge=1, le=17)] | None = None
    subclass: Literal["electricity", "oil_gas", "metals", "agricultural", "other"] | None = None  # for capital


class Fx(AssetModel, frozen=True):
    """`[fx.EURUSD]`."""

    premium_adjusted: bool = False  # the deltas of its volatility quotes
    spot_delta_days: Annotated[int, msgspec.Meta(ge=0)] = 372  # then forward deltas; a year's date may be adjusted
    smile: FxSmile = "cubic"
    broker_butterflies: bool = False  # each is a market strangle, and not the smile's own
    spot_lag: Lag | None = None  # of its fx_spot quote, in business days; None: the market's usual one
    calendar: str | None = None  # of those days; None: that of both currencies' indices
    options_on_spot: bool = False  # a European option pays, on expiry, on the rate for delivery on that day's spot date

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.broker_butterflies and not self.smile.startswith("simple_delta"):
            raise ValueError("broker_butterflies need the smile simple_delta_spline or simple_delta_linear")
