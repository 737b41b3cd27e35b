"""`[netting_sets.NAME.initial_margin]`."""

from typing import Annotated, Literal

import msgspec

Threshold = Annotated[float, msgspec.Meta(ge=0.0, le=1e18)]


class InitialMargin(msgspec.Struct, frozen=True):
    method: Literal["simm", "var", "es", "flat"] = "simm"
    spread: Annotated[float, msgspec.Meta(ge=-1.0, le=1.0)] | None = None  # None: the bank's borrowing spread
    direction: Literal["two_way", "receive_only", "post_only"] = "two_way"
    cost_only: bool = False  # it is charged for in MVA, and lowers neither party's exposure
    threshold: Threshold = 0.0
    bank_threshold: Threshold | None = None
    counterparty_threshold: Threshold | None = None
    multiplier: Annotated[float, msgspec.Meta(gt=0.0, le=100.0)] = 1.0
    balance: Threshold | None = None  # today's margin, in the base currency, to which the model's is scaled
    simm_version: str | None = None  # None: the newest
    exempt_fx: bool = False  # SIMM leaves out physically settled FX forwards and swaps, and exchanges of notional
    calculation_currency: Annotated[str, msgspec.Meta(pattern="^[A-Z]{3}$")] = "USD"
    confidence: Annotated[float, msgspec.Meta(gt=0.5, lt=1.0)] = 0.99
    horizon: str | None = None  # None: the margin period of the CSA, or 14 days without one

    @property
    def thresholds(self) -> tuple[float, float]:
        """On what the bank posts, and on what it holds."""
        ours, theirs = self.bank_threshold, self.counterparty_threshold
        return self.threshold if ours is None else ours, self.threshold if theirs is None else theirs
