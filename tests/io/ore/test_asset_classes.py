"""CDS, commodities, digitals and barriers in ORE's folders. The values are ORE 1.8.17's for this folder."""

import pytest

import jxva
from jxva.io.book_file import load_for_today
from jxva.io.ore.convert import convert
from tests import ore_folders as ore
from tests.ore_folders import element, trade, xml


def option(kind="Call", **further):
    given = {"LongShort": "Long", "OptionType": kind, "Style": "European", "Settlement": "Cash"} | further
    return xml(OptionData=xml(**given, PayOffAtExpiry="true", ExerciseDates=xml(ExerciseDate="2027-09-10")))


def cds(terms="", start="2025-11-03", **further):
    rules = ore.rules(
        start, "2030-12-20", "3M", Calendar="WeekendsOnly", Convention="F", TermConvention="U", Rule="CDS2015"
    )
    leg = ore.fixed(0.01, schedule=rules, Payer="true", **further)
    return trade("CDS", "CreditDefaultSwap", xml(CreditCurveId="UTILITY", SettlesAccrual="Y") + terms + leg, "DEALER")


def barrier(kind, side="Call", **further):
    amounts = xml(BoughtCurrency="EUR", BoughtAmount=1e7, SoldCurrency="USD", SoldAmount=1.18e7)
    level = xml(BarrierData=xml(Type=kind, Levels=xml(Level=1.3 if "Up" in kind else 1.1), **further))
    return trade(kind, "FxBarrierOption", option(side) + level + amounts)


OIL = xml(Name="OIL", Currency="USD", Strike=68, Quantity=1e5)
DIGITAL = xml(Strike=1.2, PayoffCurrency="USD", PayoffAmount=1e6, ForeignCurrency="EUR", DomesticCurrency="USD")
TRADES = [
    cds(),
    barrier("UpAndOut"),
    barrier("DownAndIn", "Put"),
    trade("DIGITAL", "FxDigitalOption", option() + DIGITAL),
    trade("FORWARD", "CommodityForward", xml(Position="Short", Maturity="2027-03-31") + OIL),
    trade("PUT", "CommodityOption", option("Put") + OIL),
]
QUOTES = {
    "COMMODITY/PRICE/OIL/USD": 72,
    "COMMODITY_FWD/PRICE/OIL/USD/2026-12-31": 70,
    "COMMODITY_FWD/PRICE/OIL/USD/2027-12-31": 66,
    **{
        f"COMMODITY_OPTION/RATE_LNVOL/OIL/USD/{x}/{k}": 0.4 - k / 1000 - n / 20
        for n, x in enumerate(["1Y", "2Y"])
        for k in (60, 75)
    },
}
CURVE = xml(
    CurveId="OIL", CurveDescription="", Currency="USD", SpotQuote=next(iter(QUOTES)), Quotes=xml(Quote=[*QUOTES][1:3])
)
GRID = xml(Strikes="60,75", Expiries="1Y,2Y", TimeInterpolation="Linear", StrikeInterpolation="Linear")
GRID += xml(Extrapolation="true", TimeExtrapolation="Flat", StrikeExtrapolation="Flat")
SURFACE = xml(CurveId="OIL", CurveDescription="", Currency="USD", StrikeSurface=GRID, DayCounter="A365", Calendar="USD")
CONFIGURED = xml(CommodityCurves=xml(CommodityCurve=CURVE), CommodityVolatilities=xml(CommodityVolatility=SURFACE))
TODAYS = element('CommodityCurves id="default"', element('CommodityCurve name="OIL"', "Commodity/USD/OIL"))
TODAYS += element(
    'CommodityVolatilities id="default"', element('CommodityVolatility name="OIL"', "CommodityVolatility/USD/OIL")
)


def given(value, **further):
    return xml(Calibrate="N", **further, InitialValue=value)


SCHWARTZ = element('CommoditySchwartz name="default"', CalibrationType="None", Sigma=given(0.35), Kappa=given(0.3))
PARTS = {"Volatility": given(0.005, VolatilityType="Hagan"), "Reversion": given(0.03, ReversionType="HullWhite")}
MODELS = xml(CommodityModels=SCHWARTZ, CreditModels=element('LGM name="default"', CalibrationType="None", **PARTS))
MODELS += xml(CreditNames=xml(CreditName=["UTILITY", "DEALER", "BANK"])) + "<InstantaneousCorrelations>"
MODELS += element('Correlation factor1="CR:UTILITY" factor2="CR:DEALER"', 0.5)
MODELS += element('Correlation factor1="COM:OIL" factor2="IR:USD"', 0.1)


def folder(path, trades=TRADES, models=MODELS, **changes):
    changes |= {"curveconfig": ("<DefaultCurves>", CONFIGURED + "<DefaultCurves>")}
    changes |= {"todaysmarket": ("</TodaysMarket>", TODAYS + "</TodaysMarket>")}
    master = ore.folder(path, trades, simulation=("<InstantaneousCorrelations>", models), **changes)
    with (master.parent / "market.txt").open("a") as file:
        file.writelines(f"2026-01-05 {name} {value}\n" for name, value in QUOTES.items())
    return master


def test_values_are_ores(tmp_path):
    book = load_for_today(folder(tmp_path))
    npv = dict(zip(book.trades, jxva.value(book).npv, strict=True))
    assert [npv["FORWARD"], npv["PUT"]] == pytest.approx([-82917.532401, 850574.445916], rel=1e-6)
    assert [npv["UpAndOut"], npv["DownAndIn"]] == pytest.approx([75881.871305, 280088.269557], rel=3e-4)
    assert npv["DIGITAL"] == pytest.approx(382760.608723, rel=1e-3)
    assert npv["CDS"] == pytest.approx(33904.387093, rel=2e-3)  # ORE puts each default in the middle of its period


@pytest.mark.parametrize("dynamic", ["Y", "N"])
def test_the_models_are_read(tmp_path, dynamic):
    settings = convert(folder(tmp_path, ore=ore.xva(dynamicCredit=dynamic)), tmp_path).draft.settings
    simulated = {name: table for name, table in settings["credit"].items() if "volatility" in table}
    assert {*simulated} == ({"UTILITY", "DEALER", "BANK"} if dynamic == "Y" else {"UTILITY"})
    keys = {"model": "normal", "volatility": 0.005, "mean_reversion": 0.03, "volatility_form": "hagan"}
    assert simulated["UTILITY"].items() >= keys.items()
    assert settings["commodities"]["OIL"].items() >= {"volatility": 0.35, "mean_reversion": 0.3}.items()
    assert settings["correlations"]["OIL:USD"] == 0.1
    assert settings["correlations"].get("UTILITY:DEALER") == (0.5 if dynamic == "Y" else None)


def test_a_commodity_s_volatility_may_be_fitted(tmp_path):
    models = MODELS.replace("None", "BestFit", 1).replace(">N<", ">Y<", 1)
    table = convert(folder(tmp_path, TRADES[4:5], models), tmp_path).draft.settings["commodities"]["OIL"]
    assert "volatility" not in table and table["mean_reversion"] == 0.3
    assert (tmp_path / "market.csv").read_text().count("commodity_vol") == 4


def test_adjustments_are_in_the_currency_of_the_model_and_the_values(tmp_path):
    master = folder(tmp_path, TRADES[:1])
    master.write_text('"baseCurrency">USD'.join(master.read_text().rsplit('"baseCurrency">EUR', 2)))
    with pytest.warns(jxva.InputWarning, match="adjustments are in EUR, which is the model's currency, and not in USD"):
        assert convert(master, tmp_path).draft.settings["base_currency"] == "EUR"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trades": [cds(start="2026-07-01")]}, "a schedule that starts later"),
        ({"trades": [cds(xml(UpfrontFee=0.02, UpfrontDate="2026-01-08"))]}, "an upfront that is still to be paid"),
        ({"trades": [cds(xml(TradeDate="2026-01-02"))]}, "a rebate of accrued premium"),
        ({"trades": [cds(DayCounter="A365")]}, "DayCounter"),
        ({"trades": [barrier("UpAndOut", Rebate=1000)]}, "Rebate"),
        ({"trades": [TRADES[3].replace("<PayoffCurrency>USD", "<PayoffCurrency>EUR")]}, "PayoffCurrency"),
        ({"trades": [TRADES[5].replace("European", "American")]}, "Style: 'American'"),
        ({"models": MODELS.replace("LGM", "CIR")}, "any credit model but an LGM"),
        ({"models": MODELS.replace("None", "BestFit", 1).replace(">N<", ">Y<", 2)}, "a fitted mean reversion"),
    ],
)
def test_what_jxva_cannot_follow_is_refused(tmp_path, changes, message):
    with pytest.raises(jxva.InputError, match=f"{message}.* is not supported"):
        convert(folder(tmp_path, **changes), tmp_path)
