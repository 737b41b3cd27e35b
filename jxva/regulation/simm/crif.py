"""A CRIF as checked arrays, and the vocabulary that its codes index."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

TENORS = ("2w", "1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y", "15y", "20y", "30y")
TENOR_YEARS = (14 / 365, 1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0, 30.0)
CREDIT_TENORS = ("1y", "2y", "3y", "5y", "10y")
SUB_CURVES = ("OIS", "Libor1m", "Libor3m", "Libor6m", "Libor12m", "Prime", "Municipal")
PRODUCT_CLASSES = ("RatesFX", "Credit", "Equity", "Commodity")
RISK_CLASSES = ("InterestRate", "CreditQualifying", "CreditNonQualifying", "Equity", "Commodity", "FX")
MARGIN_TYPES = ("Delta", "Vega", "Curvature", "BaseCorr")

BUCKET_COUNTS = {"CreditQualifying": 12, "CreditNonQualifying": 2, "Equity": 12, "Commodity": 17}
RESIDUAL = max(BUCKET_COUNTS.values())  # its code; bucket n has the code n − 1


def bucket_codes(risk_class: str) -> dict[str, int]:
    numbered = {str(code + 1): code for code in range(BUCKET_COUNTS[risk_class])}
    return numbered if risk_class == "Commodity" else numbered | {"Residual": RESIDUAL}


class Risk(NamedTuple):
    risk_class: str
    margin_type: str  # a Vega row feeds Curvature too


RISKS = {
    "Risk_IRCurve": Risk("InterestRate", "Delta"),
    "Risk_Inflation": Risk("InterestRate", "Delta"),
    "Risk_XCcyBasis": Risk("InterestRate", "Delta"),
    "Risk_IRVol": Risk("InterestRate", "Vega"),
    "Risk_InflationVol": Risk("InterestRate", "Vega"),
    "Risk_CreditQ": Risk("CreditQualifying", "Delta"),
    "Risk_CreditVol": Risk("CreditQualifying", "Vega"),
    "Risk_BaseCorr": Risk("CreditQualifying", "BaseCorr"),
    "Risk_CreditNonQ": Risk("CreditNonQualifying", "Delta"),
    "Risk_CreditVolNonQ": Risk("CreditNonQualifying", "Vega"),
    "Risk_Equity": Risk("Equity", "Delta"),
    "Risk_EquityVol": Risk("Equity", "Vega"),
    "Risk_Commodity": Risk("Commodity", "Delta"),
    "Risk_CommodityVol": Risk("Commodity", "Vega"),
    "Risk_FX": Risk("FX", "Delta"),
    "Risk_FXVol": Risk("FX", "Vega"),
}
MULTIPLIER, NOTIONAL_FACTOR = "Param_ProductClassMultiplier", "Param_AddOnNotionalFactor"
FIXED_AMOUNT = "Param_AddOnFixedAmount"
RISK_TYPES = (*RISKS, MULTIPLIER, NOTIONAL_FACTOR, FIXED_AMOUNT, "Notional", "PV")

_Codes = Int[np.ndarray, " rows"]


class Labels(NamedTuple):
    """A column of text: its distinct names, and each row's place among them."""

    codes: _Codes
    names: list[str]

    def texts(self) -> list[str]:
        return np.array(self.names, object)[self.codes].tolist()


@dataclass(frozen=True, eq=False)
class Crif:
    """The rows of a CRIF in file order. A code that a row's risk type does not use is zero."""

    source: str
    row_numbers: _Codes
    amounts: Float[np.ndarray, " rows"]  # in USD, except for multipliers and percentages
    portfolio: Labels
    trade: Labels
    risk_type: _Codes  # RISK_TYPES
    product_class: _Codes  # PRODUCT_CLASSES; of a multiplier, the class that it multiplies
    qualifier: Labels
    bucket: _Codes
    tenor: _Codes  # TENORS
    label2: _Codes  # SUB_CURVES for a rate; for credit, equal codes mean equal text
    model: _Codes  # 0 for SIMM and 1 for the schedule
    schedule_rate: Float[np.ndarray, " rows"]  # of a notional under the schedule
    regulations: dict[str, Labels]  # by side; comma-separated codes
    usd_rates: dict[str, float]  # USD per unit of a currency

    def __len__(self) -> int:
        return len(self.amounts)

    def __repr__(self) -> str:
        return f"Crif({self.source!r}, {len(self):,} rows, {len(self.portfolio.names):,} portfolios)"


def is_type(risk_type: _Codes, *names: str) -> np.ndarray:
    """Which codes are of the named risk types. The code −1, of a faulty row, is of none."""
    return np.array([name in names for name in (*RISK_TYPES, None)])[risk_type]
