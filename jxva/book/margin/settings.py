"""`[netting_sets.NAME.initial_margin]`."""

from typing import Annotated, Literal

import msgspec


class InitialMargin(msgspec.Struct, frozen=True):
    method: Literal["simm", "var", "es"] = "simm"
    spread: Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)] | None = None  # None: the bank's borrowing spread
