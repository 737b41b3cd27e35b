"""What ORE's exchange rates, equities and their models become in the book. The trades' needs are stated directly."""

import re

import pytest

from jxva.errors import InputError
from jxva.io.ore import assets
from jxva.io.ore.job import Job
from tests.ore_folders import element, parameters, xml


def sigma(tag, calibrate="Y", **others):
    given = xml(Calibrate=calibrate, ParamType="Piecewise", TimeGrid="1.0", InitialValue="0.1, 0.2")
    options = xml(Expiries="1Y, 2Y", Strikes="")
    return element(tag, Sigma=given, CalibrationOptions=options, CalibrationType="Bootstrap", **others)


QUOTES = {
    "FX/RATE/USD/EUR": 0.5,
    "FX/RATE/EUR/USD": 1.25,
    "FX/RATE/GBP/USD": 1.5,
    "DISCOUNT/RATE/USD/REPO/2036-03-10": 0.7,
    **{f"FX_OPTION/RATE_LNVOL/EUR/USD/{x}/{k}": 0.1 for x in ("1M", "6Y") for k in ("ATM", "25RR", "25BF")},
    "FX_OPTION/RATE_LNVOL/GBP/USD/1Y/ATM": 0.09,
    "EQUITY/PRICE/RIC:X/USD": 100,
    "EQUITY_DIVIDEND/RATE/RIC:X/USD/1Y": 0.01,
    "EQUITY_DIVIDEND/RATE/RIC:X/USD/2026-03-01": 0.02,
    "EQUITY_FWD/PRICE/RIC:X/USD/20270615": 102,
    **{f"EQUITY_OPTION/RATE_LNVOL/RIC:X/USD/1Y/{k}": 0.2 for k in ("ATMF", 90, 110)},
}
SETUP = {"asofDate": "2026-03-13", "baseCurrency": "EUR", "portfolioFile": "none.xml", "marketDataFile": "market.txt"}
SETUP |= {"curveConfigFile": "curves.xml", "conventionsFile": "conventions.xml", "marketConfigFile": "today.xml"}
SIMULATION = element('Analytic type="simulation"', parameters(active="Y", simulationConfigFile="simulation.xml"))
DIRECT = element("Direct", element("Quotes", Quote="DISCOUNT/RATE/USD/REPO/2036-03-10"), Type="Discount")
FILES = {
    "ore.xml": element("ORE", element("Setup", parameters(**SETUP)), Analytics=SIMULATION),
    "market.txt": "".join(f"20260313 {name} {value}\n" for name, value in QUOTES.items()),
    "conventions.xml": element(
        "Conventions", element("FX", Id="EUR-USD", SpotDays=0, SourceCurrency="USD", TargetCurrency="EUR")
    ),
    "today.xml": element(
        "TodaysMarket",
        element(
            'FxVolatilities id="default"',
            element('FxVolatility pair="EURUSD"', "FXVolatility/EUR/USD/EURUSD"),
            element('FxVolatility pair="GBPUSD"', "FXVolatility/GBP/USD/CABLE"),
        ),
        element('EquityCurves id="default"', element('EquityCurve name="RIC:X"', "Equity/USD/RIC:X")),
        element(
            'EquityVolatilities id="default"', element('EquityVolatility name="RIC:X"', "EquityVolatility/USD/RIC:X")
        ),
    ),
    "curves.xml": element(
        "CurveConfiguration",
        YieldCurves=element("YieldCurve", CurveId="REPO", Currency="USD", Segments=DIRECT),
        FXVolatilities=element("FXVolatility", CurveId="EURUSD", Dimension="Smile", Expiries="1M,6Y")
        + element("FXVolatility", CurveId="CABLE", Dimension="ATM", Expiries="*"),
        EquityCurves=element(
            "EquityCurve",
            element("Quotes", Quote="EQUITY_DIVIDEND/RATE/RIC:X/*"),
            CurveId="RIC:X",
            Currency="USD",
            ForecastingCurve="REPO",
            Type="DividendYield",
            SpotQuote="EQUITY/PRICE/RIC:X/USD",
        ),
        EquityVolatilities=element("EquityVolatility", CurveId="RIC:X", Currency="USD", Dimension="ATM", Expiries="1Y"),
    ),
    "simulation.xml": element(
        "Simulation",
        element(
            "CrossAssetModel",
            ForeignExchangeModels=sigma('CrossCcyLGM foreignCcy="default"', "N")
            + sigma('CrossCcyLGM foreignCcy="USD"', DomesticCcy="EUR"),
            EquityModels=sigma('CrossAssetLGM name="default"', Currency="EUR"),
            InstantaneousCorrelations=element('Correlation factor1="FX:USDEUR" factor2="EQ:RIC:X"', 0.4)
            + element('Correlation factor1="IR:EUR" factor2="IR:USD"', 0.3)
            + element('Correlation factor1="IR:EUR" factor2="FX:JPYEUR"', 0.2),
        ),
    ),
}


def drafted(folder, changes=(), currencies=(), **needs):
    """The book file's tables, and the market file's rows of FX and equities. Each change is an old text and a new."""
    texts = dict(FILES)
    for old, new in changes:
        (name,) = (name for name in texts if old in texts[name])
        texts[name] = texts[name].replace(old, new)
    for name, text in texts.items():
        (folder / name).write_text(text)
    job = Job(folder / "ore.xml", skip_unsupported=False)
    for name, wanted in (needs | {"currencies": ["EUR", *currencies]}).items():
        getattr(job.needs, name).update(dict.fromkeys(wanted, job.folder.setup))
    for part in assets.add_exchange_rates, assets.add_assets:
        with job.faults.collecting():
            part(job)
    job.faults.raise_any()
    rows = [row for row in job.draft.rows["market"] if row["kind"].startswith(("fx", "equity", "dividend"))]
    cells = [" ".join(filter(None, (row["kind"], row["name"], row["tenor"], row.get("strike")))) for row in rows]
    return job.draft.settings, dict(zip(cells, (row["value"] for row in rows), strict=True))


def test_an_equity_brings_its_currency_its_curve_and_their_correlations(tmp_path):
    settings, rows = drafted(tmp_path, equities=["RIC:X"])
    assert rows == {
        "fx EURUSD": 1.25,
        "fx_vol EURUSD 2026-04-13 ATM": 0.1,
        "fx_vol EURUSD 2032-03-15 ATM": 0.1,  # from a Saturday
        "equity RIC:X": 100,
        "dividend RIC:X 2027-03-15": 0.01,
        "equity_vol RIC:X 2027-03-15 ATMF": 0.2,
    }
    assert settings["fx"] == {"EURUSD": {"fit_expiries": ["1Y", "2Y"]}}
    assert settings["equities"]["RIC:X"].items() >= {"currency": "USD", "curve": "REPO"}.items()
    assert settings["correlations"] == {"EURUSD:RIC:X": -0.4, "EUR:USD": 0.3}


def test_a_currency_without_a_direct_quote_is_one_driver_and_a_cross_has_its_own_surface(tmp_path):
    settings, rows = drafted(tmp_path, currencies=["USD", "GBP"], fx_options=["USDGBP", "GBPUSD", "USDEUR"])
    assert rows["fx_spot EURGBP"] == pytest.approx(1.25 / 1.5) and rows["fx_vol GBPUSD 2027-03-15 ATM"] == 0.09
    assert rows["fx_vol EURUSD 2026-04-13 25RR"] == 0.1
    given = {"2027-03-13": 0.1, "2027-03-14": 0.2}
    assert settings["fx"]["EURGBP"] == {"spot_lag": 2, "calendar": "TARGET+UK", "volatility": given}
    assert settings["fx"]["GBPUSD"] == {"on_surface": True, "options_on_spot": True, "spot_lag": 2, "calendar": "UK+US"}
    assert settings["fx"]["EURUSD"].items() >= {"smile": "vanna_volga", "spot_delta_days": 730}.items()


def test_without_a_simulation_quotes_stay_quotes_and_no_volatility_is_needed(tmp_path):
    settings, rows = drafted(tmp_path, [(SIMULATION, "")], currencies=["GBP", "USD"])
    assert rows == {"fx_spot GBPUSD": 1.5, "fx EURUSD": 1.25} and "correlations" not in settings


@pytest.mark.parametrize(
    ("changes", "row"),
    [
        (
            [("DividendYield", "ForwardPrice"), ("EQUITY_DIVIDEND/RATE/RIC:X/*", "EQUITY_FWD/*")],
            "equity_forward RIC:X 2027-06-15",
        ),
        ([("DividendYield", "NoDividends")], "dividend RIC:X"),
        (
            [
                (
                    "<Dimension>ATM</Dimension><Expiries>1Y",
                    "<Dimension>Smile</Dimension><Strikes>*</Strikes><Expiries>1Y",
                )
            ],
            "equity_vol RIC:X 2027-03-15 110",
        ),
        (
            [
                (
                    xml(Dimension="ATM", Expiries="1Y"),
                    element("VolatilityConfig", element("Constant", Quote="EQUITY_OPTION/RATE_LNVOL/RIC:X/USD/1Y/90")),
                )
            ],
            "equity_vol RIC:X 2027-03-15 ATMF",
        ),
    ],
)
def test_the_other_forms_of_an_equitys_quotes(tmp_path, changes, row):
    settings, rows = drafted(tmp_path, changes, equities=["RIC:X"], equity_options=["RIC:X"])
    assert row in rows and settings["equities"]["RIC:X"]["on_surface"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("DividendYield", "OptionPremium", "'OptionPremium' is not supported"),
        ("<Type>Div", "<Repo>1</Repo><Type>Div", "Repo: this element is not supported"),
        ("Smile</Dimension>", "Smile</Dimension><SmileType>Absolute</SmileType>", "'Absolute' is not supported"),
        ("1M,6Y", "1M,7Y", "has no quote 'FX_OPTION/RATE_LNVOL/EUR/USD/7Y/ATM'"),
        ("Bootstrap", "BestFit", "a volatility that is not bootstrapped"),
        ("<Strikes>", "<Strikes>1.1,1.2", "a fit away from the money"),
        ('name="default"', 'name="Y"', "has no model of RIC:X among its EquityModels"),
        ("0.1, 0.2", "0.1", "one InitialValue more than it has times"),
        ("FX/RATE/GBP/USD", "FX/RATE/GBP/JPY", "no FX/RATE quotes that link GBP to EUR"),
        ('"FX:JPYEUR"', '"JPYEUR"', "factor2 must be a name such as"),
    ],
)
def test_what_cannot_be_followed_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=r"\.xml, line \d+.*" + re.escape(cause)):
        drafted(tmp_path, [(old, new)], currencies=["GBP"], equities=["RIC:X"], fx_options=["EURUSD"])
