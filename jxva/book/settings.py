"""The book file, as it is read."""

import datetime
from typing import Annotated, Literal

import msgspec

from jxva.book.capital.settings import Capital, Counterparty
from jxva.book.margin.settings import InitialMargin
from jxva.market.calendars import CalendarSettings
from jxva.market.conventions import Convention
from jxva.market.curves import CurveSettings
from jxva.market.indices import IndexSettings
from jxva.market.inflation import Inflation
from jxva.market.surface_settings import CapSettings, SwaptionSettings
from jxva.models.asset_settings import Commodity, Equity, Fx
from jxva.models.settings import CdsConvention, Correlation, Credit, Rates

MIN_PATHS, MAX_PATHS = 32, 2**26
MAX_SEED = 2**31 - 1
PFE_QUANTILES = 0.95, 0.99  # those that the values kept from each block of paths resolve

Amount = Annotated[float, msgspec.Meta(ge=0.0, le=1e18)]
SignedAmount = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]
Spread = Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)]
Policy = Literal["spread", "perfect", "no_shortfall", "one_bond", "funding_set", "nsfr"]


class Columns(msgspec.Struct, frozen=True):
    """`[files.columns.TABLE]`: the user's own headers, each with the column that it stands for, or "" to waive it."""

    market: dict[str, str] = {}
    trades: dict[str, str] = {}
    legs: dict[str, str] = {}
    fixings: dict[str, str] = {}
    scenarios: dict[str, str] = {}


class FixingsFile(msgspec.Struct, frozen=True):
    """An entry of `fixings`, for a file that does not name its index or its unit."""

    file: str
    index: str = ""
    per_cent: bool = False


class Files(msgspec.Struct, frozen=True):
    """`[files]`: what settles a table whose own contents do not."""

    date_order: Literal["day_first", "month_first"] | None = None
    decimal: Literal[".", ","] | None = None
    columns: Columns = Columns()


class Simulation(msgspec.Struct, frozen=True):
    paths: Annotated[int, msgspec.Meta(ge=MIN_PATHS, le=MAX_PATHS)] = 16384
    grid: str | list[str | datetime.date] = "3M"
    seed: Annotated[int, msgspec.Meta(ge=0, le=MAX_SEED)] = 1
    include_due_flows: bool = False  # a flow is still in the value on the date of the grid on which it is paid


class Regression(msgspec.Struct, frozen=True):
    """`[regression]`: training paths for scripted payoffs and VaR margin, and Americans' exercise dates."""

    paths: Annotated[int, msgspec.Meta(ge=256, le=2**17)] = 16384
    basis: Literal["laguerre", "hermite", "monomial"] = "laguerre"  # unused; books of format 1 may give it
    degree: Annotated[int, msgspec.Meta(ge=1, le=6)] = 3
    exercises_a_year: Annotated[int, msgspec.Meta(ge=1, le=365)] = 50


class Bank(msgspec.Struct, frozen=True):
    credit: str  # empty for a bank that cannot default
    # Yield curves, whose excess over the base currency's discount curve stands in for the quoted spreads.
    borrowing_curve: str | None = None
    lending_curve: str | None = None


class Xva(msgspec.Struct, frozen=True):
    first_to_default: bool = True
    rule: Literal["continuous", "trapezoid", "end"] = "continuous"
    funding: Policy = "spread"
    stable_debt_share: Annotated[float, msgspec.Meta(gt=0.0, le=1.0)] = 1.0  # for "nsfr": of debt that counts as stable
    colva_survival: bool = True  # whether ColVA counts the parties' survival
    segregated_margin: bool = True  # if not, FCA and FBA are on the exposure after initial margin
    pfe_quantile: Annotated[float, msgspec.Meta(ge=PFE_QUANTILES[0], le=PFE_QUANTILES[1])] = 0.95
    simm_split: bool = False  # whether a run also gives expected SIMM by delta, vega and curvature


class RealWorld(msgspec.Struct, frozen=True):
    """`[real_world.NAME]`: one driver's drift under the real-world measure, in one of three forms."""

    drift: Spread | None = None  # the yearly growth of an FX rate's or an equity price's mean, compounded continuously
    excess_drift: Spread | None = None  # a year, over the drift under its own currency's risk-neutral measure
    market_price_of_risk: Annotated[float, msgspec.Meta(ge=-5.0, le=5.0)] | None = None  # that, per unit of volatility

    def __post_init__(self) -> None:
        if (self.drift, self.excess_drift, self.market_price_of_risk).count(None) != 2:
            raise ValueError("needs exactly one of drift, excess_drift and market_price_of_risk")


class Csa(msgspec.Struct, frozen=True):
    direction: Literal["two_way", "receive_only", "post_only"] = "two_way"
    threshold: Amount = 0.0
    bank_threshold: Amount | None = None
    counterparty_threshold: Amount | None = None
    minimum_transfer: Amount = 0.0
    bank_minimum_transfer: Amount | None = None  # of a move to the counterparty
    counterparty_minimum_transfer: Amount | None = None
    independent_amount: SignedAmount = 0.0  # positive if held
    independent_amount_in: Literal["balance", "request"] = "balance"  # in the request, it offsets the threshold
    balance: SignedAmount | None = None  # today's variation margin, positive if held
    margin_period: str = "14D"
    margin_method: Literal["look_back", "on_grid", "close_out"] = "look_back"
    # These four are for the last two methods, whose calls see the value on the dates of the grid alone.
    call_frequency: str = "1D"
    post_frequency: str | None = None  # None: that of calls
    pays_at_once: Literal["neither", "bank", "counterparty"] = "neither"
    carry_shortfall: bool = False  # today's value beyond the `balance` adds to the exposure for one margin period
    trade_flows: Literal["paid", "unpaid"] = "paid"  # those due within the margin period
    collateral_spread: Spread = 0.0
    posted_spread: Spread | None = None  # on what the bank has posted, if that is another
    index: str | None = None  # that the collateral earns; the spreads accrue by its day count
    floor: bool = False  # whether a floor under that index is valued
    currency: str | None = None
    amounts_in: Literal["base", "collateral"] = "base"  # the currency of the amounts above

    @property
    def thresholds(self) -> tuple[float, float]:
        """The counterparty's, and the bank's."""
        theirs, ours = self.counterparty_threshold, self.bank_threshold
        return self.threshold if theirs is None else theirs, self.threshold if ours is None else ours

    @property
    def minimum_transfers(self) -> tuple[float, float]:
        """Of a move to the bank, and from it."""
        theirs, ours = self.counterparty_minimum_transfer, self.bank_minimum_transfer
        return self.minimum_transfer if theirs is None else theirs, self.minimum_transfer if ours is None else ours

    @property
    def spreads(self) -> tuple[float, float]:
        """On collateral held, and on collateral posted."""
        return self.collateral_spread, self.collateral_spread if self.posted_spread is None else self.posted_spread


class NettingSetSettings(msgspec.Struct, frozen=True):
    counterparty: str
    cleared: bool = False  # the counterparty is a clearing house: it posts no initial margin
    csa: Csa | None = None
    initial_margin: InitialMargin | None = None


class Settings(msgspec.Struct, frozen=True):
    format: Literal[1]
    valuation_date: datetime.date
    base_currency: str
    market: str
    trades: str
    rates: dict[str, Rates]
    netting_sets: dict[str, NettingSetSettings]
    legs: str | None = None
    fixings: str | list[str | FixingsFile] | None = None
    usd_rate: Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)] | None = None  # for SIMM, without an fx quote
    npv_currency: str | None = None  # of `npv.csv`; None: the base currency
    files: Files = Files()
    simulation: Simulation = Simulation()
    regression: Regression = Regression()
    curves: dict[str, CurveSettings] = {}
    fx: dict[str, Fx] = {}
    equities: dict[str, Equity] = {}
    cds_convention: CdsConvention | None = None  # of the names that give none of their own
    american_rates: Literal["random", "fixed"] = "random"  # in today's value of an American FX or equity option
    credit: dict[str, Credit] = {}
    correlations: dict[str, Correlation] = {}
    bank: Bank | None = None
    xva: Xva = Xva()
    capital: Capital | None = None
    counterparties: dict[str, Counterparty] = {}
    indices: dict[str, IndexSettings] = {}
    calendars: dict[str, CalendarSettings] = {}
    conventions: dict[str, Convention] = {}
    swaption_surfaces: dict[str, SwaptionSettings] = {}
    cap_surfaces: dict[str, CapSettings] = {}
    inflation: dict[str, Inflation] = {}
    commodities: dict[str, Commodity] = {}
    real_world: dict[str, RealWorld] = {}

    @property
    def simm_sets(self) -> list[str]:
        """The netting sets whose initial margin is by SIMM."""
        return [name for name, x in self.netting_sets.items() if x.initial_margin and x.initial_margin.method == "simm"]

    def convention(self, name: str) -> CdsConvention | None:
        """That of a name's CDS quotes, if the book gives one."""
        return (self.credit[name].convention if name in self.credit else None) or self.cds_convention
