"""`[capital]` and `[counterparties.NAME]`."""

import datetime
from typing import Annotated, Literal

import msgspec

Share = Annotated[float, msgspec.Meta(ge=0.0, le=1.0)]
Notional = Annotated[float, msgspec.Meta(gt=0.0, le=1e18)]  # of protection bought, in the base currency


class SingleNameHedge(msgspec.Struct, frozen=True):
    """`[capital.single_name_hedges.NAME]`: a CDS that hedges one counterparty's CVA."""

    counterparty: str
    notional: Notional
    maturity: datetime.date | str
    relation: Literal["direct", "legally_related", "sector_and_region"] = "direct"  # of its name to the counterparty
    rating: str | None = None  # these two are of that name, unless it is the counterparty
    sector: str | None = None


class Constituent(msgspec.Struct, frozen=True):
    """The names of an index that have one rating and sector."""

    rating: str
    sector: str | None = None
    share: Annotated[float, msgspec.Meta(gt=0.0, le=1e18)] = 1.0  # in any unit, such as their number


class IndexHedge(msgspec.Struct, frozen=True):
    """`[capital.index_hedges.NAME]`: an index CDS that hedges the whole book's CVA."""

    notional: Notional
    maturity: datetime.date | str
    rating: str | None = None  # these two, if all its names have the same
    sector: str | None = None
    constituents: tuple[Constituent, ...] = ()

    def __post_init__(self) -> None:
        if self.constituents and (self.rating, self.sector) != (None, None):
            raise ValueError("give the rating and sector of all its names, or its constituents, but not both")
        if not self.constituents and self.rating is None:
            raise ValueError("needs the rating of all its names, or its constituents")


class Capital(msgspec.Struct, frozen=True):
    cost: Share
    exposure: Literal["saccr", "cem"] = "saccr"
    cva: Literal["ba-cva", "standardised", "none"] = "ba-cva"
    form: Literal["green", "vauhkonen"] = "green"
    funding_share: Share = 0.0  # φ: the part of the capital that can be used as funding
    rate_shift: dict[str, Share] = {}  # by currency: added to rate and strike in an option's supervisory delta
    ccp_netting: bool = False  # CEM nets a cleared set's add-on as a clearing house does
    single_name_hedges: dict[str, SingleNameHedge] = {}
    index_hedges: dict[str, IndexHedge] = {}

    @property
    def is_hedged(self) -> bool:
        """Whether CVA capital has any hedge."""
        return bool(self.single_name_hedges or self.index_hedges)


class Counterparty(msgspec.Struct, frozen=True):
    kind: Literal["corporate", "bank", "sovereign", "ccp"] | None = None
    rating: str | None = None
    sector: str | None = None
    risk_weight: Annotated[float, msgspec.Meta(ge=0.0, le=12.5)] | None = None
