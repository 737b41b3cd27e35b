"""`[capital]` and `[counterparties.NAME]`."""

from typing import Annotated, Literal

import msgspec

Share = Annotated[float, msgspec.Meta(ge=0.0, le=1.0)]


class Capital(msgspec.Struct, frozen=True):
    cost: Share
    exposure: Literal["saccr", "cem"] = "saccr"
    cva: Literal["ba-cva", "standardised", "none"] = "ba-cva"
    form: Literal["green", "vauhkonen"] = "green"
    funding_share: Share = 0.0  # φ: the part of the capital that can be used as funding
    rate_shift: dict[str, Share] = {}  # by currency: added to rate and strike in an option's supervisory delta


class Counterparty(msgspec.Struct, frozen=True):
    kind: Literal["corporate", "bank", "sovereign", "ccp"] | None = None
    rating: str | None = None
    sector: str | None = None
    risk_weight: Annotated[float, msgspec.Meta(ge=0.0, le=12.5)] | None = None
