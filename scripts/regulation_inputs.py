"""Seeded CRIFs and SA-CCR trade lists of any size, for the benchmark and the tests."""

import csv
import random
from collections.abc import Iterable, Iterator
from pathlib import Path

from jxva.regulation.simm.crif import CREDIT_TENORS, PRODUCT_CLASSES, RISKS, SUB_CURVES, TENORS, bucket_codes

CRIF_HEADER = "TradeID,PortfolioID,ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,Amount,AmountCurrency,AmountUSD"
TRADES_HEADER = (
    "trade_id,netting_set,asset_class,hedging_set,entity,subclass,notional,mtm,start,end,maturity,direction,"
    "option_type,underlying_price,strike,exercise"
)
NETTING_HEADER = "netting_set,margined,collateral,threshold,mta,nica,mpor_days"

# With each one's rate volatility bucket.
_CURRENCIES = {"USD": 1, "EUR": 1, "GBP": 1, "JPY": 2, "CHF": 1, "AUD": 1, "BRL": 3, "TRY": 3, "ZAR": 3, "RUB": 3}
_USUAL_PRODUCT = dict(InterestRate="RatesFX", FX="RatesFX", Equity="Equity", Commodity="Commodity")  # noqa: C408
_COMMODITIES = [
    ("energy", "power", "electricity"),
    ("energy", "crude", "oil_gas"),
    ("metals", "copper", "metals"),
    ("metals", "gold", "metals"),
    ("agricultural", "wheat", "agricultural"),
    ("other", "freight", "other"),
]

Row = list[object]


def write_rows(path: Path, header: str, rows: Iterable[Row]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(header + "\n")
        csv.writer(file, lineterminator="\n").writerows(rows)
    return path


def crif_rows(count: int, portfolios: int = 10, names: int = 500, size: float = 1e5, seed: int = 1) -> Iterator[Row]:
    """Rows of every risk type, two in five of them rate deltas, ten to a trade. `names` are per risk class."""
    draw = random.Random(seed)
    risk_types = [*RISKS, *["Risk_IRCurve"] * 9]
    buckets = {risk.risk_class: None for risk in RISKS.values()}.keys() - {"InterestRate", "FX"}
    labels = {risk_class: list(bucket_codes(risk_class)) for risk_class in buckets}
    for row in range(count):
        risk_type = draw.choice(risk_types)
        risk_class, margin_type = RISKS[risk_type]
        currency, other = draw.sample(list(_CURRENCIES), 2)
        qualifier, bucket, label2 = currency, "", ""
        tenor = draw.choice(TENORS) if margin_type == "Vega" else ""
        if risk_type == "Risk_IRCurve":
            bucket, tenor, label2 = str(_CURRENCIES[currency]), draw.choice(TENORS), draw.choice(SUB_CURVES[:5])
        elif risk_type == "Risk_FXVol":
            qualifier = currency + other
        elif risk_type == "Risk_BaseCorr":
            qualifier = draw.choice(["CDX IG", "CDX HY", "iTraxx Main"])
        elif risk_class in labels:
            name = draw.randrange(names)
            qualifier, bucket = f"{risk_class}{name}", labels[risk_class][7 * name % len(labels[risk_class])]
            if risk_class.startswith("Credit"):
                tenor = draw.choice(CREDIT_TENORS)
                label2 = draw.choice(["USD", "EUR"] if risk_class == "CreditQualifying" else ["CMBX", "ABX"])
        product = draw.choice(PRODUCT_CLASSES) if draw.random() < 0.1 else _USUAL_PRODUCT.get(risk_class, "Credit")
        amount = f"{draw.gauss(0, size) * 10 ** draw.uniform(-1, 1):.2f}"
        trade = row // 10
        yield [
            f"T{trade}",
            f"P{trade % portfolios}",
            product,
            risk_type,
            qualifier,
            bucket,
            tenor,
            label2,
            amount,
            "USD",
            amount,
        ]


def trade_rows(count: int, netting_sets: int = 100, names: int = 200, seed: int = 1) -> Iterator[Row]:
    """Trades of every asset class, a fifth of them options."""
    draw = random.Random(seed)
    for trade in range(count):
        asset_class, name = draw.choice(["IR", "IR", "IR", "FX", "CR", "EQ", "CO"]), draw.randrange(names)
        labels = {
            "IR": (draw.choice(["USD", "EUR", "GBP", "JPY"]), "", ""),
            "FX": (draw.choice(["EURUSD", "GBPUSD", "USDJPY"]), "", ""),
            "CR": ("", f"Issuer{name}", ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "IG", "SG"][name % 9]),
            "EQ": ("", f"Share{name}", "single" if name % 4 else "index"),
            "CO": _COMMODITIES[name % len(_COMMODITIES)],
        }[asset_class]
        notional, start = round(10 ** draw.uniform(5, 8)), draw.choice([0, 0, 0, 0.5, 2])
        end = round(start + 10 ** draw.uniform(-1.6, 1.4), 3)
        option = [draw.choice(["call", "put"]), 0.03, round(draw.uniform(0.02, 0.04), 4), start or end]
        value, direction = round(draw.gauss(0, 0.02) * notional, 2), draw.choice(["long", "short"])
        head = [f"T{trade}", f"N{trade % netting_sets}", asset_class, *labels, notional, value, start, end, end]
        yield [*head, direction, *(option if draw.random() < 0.2 else [""] * 4)]


def netting_rows(netting_sets: int = 100, seed: int = 1) -> Iterator[Row]:
    """Margin terms for every other netting set."""
    draw = random.Random(seed)
    for name in range(0, netting_sets, 2):
        terms = round(draw.gauss(0, 1e6)), draw.choice([0, 1e6, 1e9]), 1e5, draw.choice([0, 5e5]), draw.choice([10, 20])
        yield [f"N{name}", "true", *terms]
