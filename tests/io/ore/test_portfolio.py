"""Today's values of ORE's trades beside its own, and what is refused."""

import datetime

import numpy as np
import pytest

import jxva
from jxva.io.book_file import load_for_today
from jxva.io.ore.convert import convert
from tests.books import read_rows
from tests.ore_folders import fixed, floating, folder, leg, rules, trade, xml

ESTR = "EUR-ESTER"


def amortising(kind, value, **further):
    return {"Amortizations": xml(AmortizationData=xml(Type=kind, Value=value, **further))}


def exchange(prefix=""):
    amounts = {"BoughtCurrency": "EUR", "BoughtAmount": 1e7, "SoldCurrency": "USD", "SoldAmount": 1.2e7}
    return xml(**{prefix + tag: text for tag, text in amounts.items()})


def option(style, *days, side="Long", **further):
    return xml(OptionData=xml(LongShort=side, Style=style, ExerciseDates=xml(ExerciseDate=[*days]), **further))


STEPS = '<Notional>1e7</Notional><Notional startDate="2028-01-01">6e6</Notional>'
LISTED = xml(Dates=xml(Calendar="TARGET", Dates=xml(Date=["2026-05-01", "2026-12-25", "2028-04-14"])))
FLOWS = xml(Cashflow='<Amount date="2025-06-02">7e6</Amount><Amount date="2027-06-01">-1e7</Amount>')
PREMIUM = xml(Premium=xml(Amount=5e4, Currency="USD", PayDate="2026-02-02"))
NDF = xml(Currency="USD", FXIndex="FX-ECB-EUR-USD")
UNDERLYING = fixed(Payer="true", schedule=rules("2028-03-16", tenor="1Y")) + floating(schedule=rules("2028-03-16"))
FRA = {"StartDate": "2026-09-16", "EndDate": "2027-03-16", "Currency": "EUR", "Index": "EUR-EURIBOR-6M"}
SEASONED, YEARLY = rules("2025-11-07", "2030-02-20", "3M"), rules("2025-09-15", "2030-01-20", "1Y")
SPREAD, GEARING = xml(Spreads=xml(Spread=0.01), IncludeSpread="true"), xml(Gearings=xml(Gearing=1.5))
SUB_PERIODS, ARREARS, ADVANCE = xml(HasSubPeriods="true"), xml(IsInArrears="true"), xml(IsInArrears="false")
ZERO = xml(Rates=xml(Rate=0.03))
FEES = '<ExerciseFee type="Percentage">0.004</ExerciseFee><ExerciseFee startDate="2030-01-01">1e4</ExerciseFee>'
PAID = {"ExerciseFees": FEES, "ExerciseFeeSettlementPeriod": "6M", "ExerciseFeeSettlementCalendar": "TARGET"}
SWAPS = {
    "backward": fixed(schedule=rules(end="2030-11-30", Rule="Backward", EndOfMonth="true")),
    "long stubs": floating(schedule=rules(FirstDate="2026-11-20", LastDate="2030-05-20")),
    "IMM": fixed(schedule=rules("2026-03-18", "2028-03-15", "3M", Rule="ThirdWednesday")),
    "zero coupon": fixed(schedule=rules(Rule="Zero"), DayCounter="ACT/ACT"),
    "listed": floating(schedule=LISTED, PaymentLag=2),
    "two parts": fixed(schedule=rules(end="2028-03-16", tenor="1Y") + rules("2028-03-16", tenor="3M")),
    "steps": floating(notionals=STEPS, terms=xml(Spreads=xml(Spread=[0.001, 0.002]), Gearings=xml(Gearing=1.5))),
    "exchanges": fixed(notionals=STEPS + xml(Exchanges=xml(NotionalAmortizingExchange="Y", NotionalFinalExchange="Y"))),
    "of the initial": fixed(**amortising("RelativeToInitialNotional", 0.3, StartDate="2027-03-16", Frequency="1Y")),
    "of the previous": floating(**amortising("RelativeToPreviousNotional", 0.1, EndDate="2029-01-01")),
    "annuity": fixed(**amortising("Annuity", 8e5, StartDate="2026-09-16")),
    "lookback": floating(ESTR, xml(Lookback="5D")),
    "from a Sunday": floating(ESTR, schedule=rules("2026-03-01", "2026-06-03", Convention="U")),
    "shifted Sunday": floating(ESTR, xml(Lookback="2D"), schedule=rules("2026-03-01", "2026-06-03", Convention="U")),
    "averaged": floating(ESTR, xml(IsAveraged="true")),
    "floored": floating(terms=xml(Floors=xml(Floor=0.022))),
    "in advance": floating(ESTR, ADVANCE, schedule=SEASONED, notionals=STEPS),
    "spread compounded": floating(ESTR, SPREAD + GEARING + xml(RateCutoff=2), schedule=SEASONED),
    "ISMA": fixed(schedule=rules("2025-10-20", FirstDate="2026-11-20"), DayCounter="ActActISMA"),
    "compounded once": leg("ZeroCouponFixed", ZERO, rules("2024-03-18", "2034-03-18", "10Y")),
    "compounded yearly": leg("ZeroCouponFixed", ZERO + xml(Compounding="Simple", SubtractNotional="N"), YEARLY),
    "sub-periods": floating(terms=SUB_PERIODS + SPREAD + GEARING, schedule=YEARLY, DayCounter="30/360"),
    "averaged sub-periods": floating(terms=SUB_PERIODS + xml(IsAveraged="true"), schedule=YEARLY, notionals=STEPS),
    "in arrears": floating(terms=ARREARS, schedule=rules("2025-09-15", "2040-01-20"), notionals=STEPS),
    "LIBOR": floating("USD-LIBOR-3M", schedule=SEASONED, notionals=STEPS, Currency="USD"),
    "EONIA": floating("EUR-EONIA", GEARING, schedule=SEASONED),
    "flows": xml(LegData=xml(LegType="Cashflow", Payer="true", Currency="USD", CashflowData=FLOWS)),
}
OTHERS = {
    "FRA": ("ForwardRateAgreement", xml(**FRA, LongShort="Long", Strike=0.02, Notional=1e7)),
    "forward": ("FxForward", xml(ValueDate="2027-07-04") + exchange()),
    "in cash": ("FxForward", xml(ValueDate="2027-07-04", Settlement="Cash") + exchange()),
    "by rules": ("FxForward", xml(ValueDate="2027-07-13", SettlementData=xml(Rules=xml(PaymentLag=1))) + exchange()),
    "NDF": ("FxForward", xml(ValueDate="2027-07-13", Settlement="Cash", SettlementData=NDF) + exchange()),
    "FX swap": (
        "FxSwap",
        xml(NearDate="2026-04-07", FarDate="2027-04-07", FarBoughtAmount=1.21e7, FarSoldAmount=1e7) + exchange("Near"),
    ),
    "cash": ("Swaption", option("European", "2028-03-14", Settlement="Cash", Premiums=PREMIUM) + UNDERLYING),
    "callable": ("CallableSwap", option("Bermudan", "2029-03-14", "2030-03-14", Settlement="Physical") + UNDERLYING),
    "fee": ("Swaption", option("European", "2028-03-14", Settlement="Cash", **PAID) + UNDERLYING),
    "fees": (
        "Swaption",
        option("Bermudan", "2028-03-14", "2029-03-14", "2030-03-14", Settlement="Physical", **PAID) + UNDERLYING,
    ),
    "called": (
        "CallableSwap",
        option("European", "2029-03-14", side="Short", Settlement="Physical", **PAID) + UNDERLYING,
    ),
}
TRADES = [trade(name, "Swap", legs) for name, legs in SWAPS.items()] + [trade(x, *y) for x, y in OTHERS.items()]

# npv.csv of ORE 1.8.17 for the example's trades and these, in EUR.
LINEAR = {
    "DOLLAR_FUNDING": 14890.37,
    "FRA": 12709.49,
    "FX swap": -53326.87,
    "from a Sunday": 50418.01,
    "shifted Sunday": 51484.25,
    "IMM": 492173.33,
    "LOAN_HEDGE": 573647.46,
    "NDF": -30864.3,
    "annuity": 825100.31,
    "averaged": 1115743.88,
    "backward": 1122646.59,
    "by rules": -31141.58,
    "exchanges": 72249.74,
    "flows": 8135463.22,
    "forward": -33083.68,
    "in cash": -33916.62,
    "listed": 444424.82,
    "long stubs": 1214205.78,
    "lookback": 1120794.35,
    "of the initial": 538051.19,
    "of the previous": 845139.31,
    "steps": 1430914.05,
    "two parts": 1188216.68,
    "zero coupon": 1105599.03,
    "in advance": 733059.94,
    "spread compounded": 2031340.21,
    "ISMA": 1270930.84,
    "compounded once": 2824696.73,
    "compounded yearly": 51506664.87,
    "sub-periods": 2143925.68,
    "averaged sub-periods": 881796.52,
    "in arrears": 2442020.55,
    "LIBOR": 1034270.65,
    "EONIA": 1456687.84,
}
OPTIONS = {
    "BERMUDAN": 417329.75,
    "COLLAR": -102648.22,
    "EURO_CALL": 408926.39,
    "callable": 136383.86,
    "cash": 104530.57,
    "floored": 1320582.76,
    "fee": 125344.57,
    "fees": 142250.04,
    "called": -29938.96,
}


def whole_folder(path):
    """With made-up overnight fixings. ORE wants a curve for an index that has ceased, and does not read it."""
    days = np.arange("2025-08-01", "2026-01-05", dtype="datetime64[D]")
    rates = {ESTR: 0.018, "USD-SOFR": 0.038}
    fixings = "".join(
        f"{day} {name} {x + n % 17 * 2e-4:.4f}\n" for name, x in rates.items() for n, day in enumerate(days)
    )
    ceased = '<Index name="EUR-EONIA">Yield/EUR/EUR6M</Index><Index name="USD-LIBOR-3M">Yield/USD/USD1D</Index>'
    return folder(
        path,
        portfolio=("</Portfolio>", "".join(TRADES) + "</Portfolio>"),
        fixings=("# Made-up fixings.\n", fixings),
        todaysmarket=("</IndexForwardingCurves>", ceased + "</IndexForwardingCurves>"),
    )


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    book = load_for_today(whole_folder(tmp_path_factory.mktemp("ore")))
    return dict(zip(book.trades, jxva.value(book).npv, strict=True))


@pytest.mark.slow
def test_linear_trades_have_ores_values(values):
    assert values.keys() == LINEAR.keys() | OPTIONS.keys()
    assert {name: values[name] for name in LINEAR} == pytest.approx(LINEAR, abs=2e-6 * 1e7)


@pytest.mark.slow
def test_options_have_ores_values(values):
    assert {name: values[name] for name in OPTIONS} == pytest.approx(OPTIONS, rel=2e-3)


UNSUPPORTED = [
    trade("BOND", "Bond", ""),
    trade("CMS", "Swap", leg("CMS", "") + floating(terms=xml(Invented="1"))),
    trade("PLAIN", "Swap", fixed()),
]


def test_all_that_is_unsupported_is_listed_by_file_trade_and_element(tmp_path):
    with pytest.raises(jxva.InputError) as error:
        jxva.load_book(folder(tmp_path, UNSUPPORTED))
    expected = ("BOND", "'Bond'"), ("CMS", "LegType"), ("CMS", "Invented")
    for fault, words in zip(error.value.faults, expected, strict=True):
        assert all(word in fault for word in ("portfolio.xml", *words))


@pytest.mark.parametrize(
    ("kind", "data", "cause"),
    [
        ("Swaption", option("American", "2028-03-14", Settlement="Cash", **PAID) + UNDERLYING, "ExerciseFees: a fee"),
        ("Swaption", option("European", "2026-03-12") + floating(terms=ARREARS), "an option on .* IsInArrears"),
        (
            "Swaption",
            option("European", "2026-03-12") + floating("EUR-EONIA"),
            "an option on the fallback of EUR-EONIA",
        ),
        ("Swap", floating("EUR-EONIA", xml(Floors=xml(Floor=0))), "a cap or a floor on the fallback"),
        ("Swap", floating(terms=ARREARS + xml(Caps=xml(Cap=0.04))), "a cap or a floor beside"),
        ("Swap", floating(ESTR, ADVANCE + xml(Lookback="2D")), "Lookback: a lookback on a rate in advance"),
        ("Swap", floating(ESTR, SPREAD + xml(FixingDays=2)), "FixingDays: .* beside IncludeSpread"),
        ("Swap", floating(ESTR, schedule=rules(Rule="Zero")), "ScheduleData: a floating coupon of over two years"),
        ("Swap", floating(DayCounter="ActActISMA"), "DayCounter: 'ActActISMA'"),
        ("Swap", fixed(DayCounter="ActActISMA", schedule=rules(Rule="Twentieth")), "ScheduleData: ACT/ACT ISMA"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(tmp_path, kind, data, cause):
    with pytest.raises(jxva.InputError, match=rf"portfolio\.xml, line 2, Trade 'A'.*{cause}.* is not supported"):
        load_for_today(folder(tmp_path, [trade("A", kind, data)]))


def test_an_amortising_swaption_is_refused_under_an_engine_of_its_own_that_differs(tmp_path):
    def skipped(model):
        own = f'<Product type="EuropeanSwaption_NonStandard">{xml(Model=model)}</Product></PricingEngines>'
        terms = option("European", "2026-03-12", Settlement="Physical")
        trades = [
            trade("PLAIN", "Swaption", terms + floating()),
            trade("STEPS", "Swaption", terms + floating(notionals=STEPS)),
        ]
        master = folder(tmp_path, trades, pricingengine=("</PricingEngines>", own))
        return [each.trade for each in convert(master, tmp_path, skip_unsupported=True).skipped]

    assert (skipped("BlackBachelier"), skipped("LGM")) == ([], ["STEPS"])


def test_the_override_brings_a_fallback_forward_to_today(tmp_path):
    override = "</Setup>", '<Parameter name="iborFallbackOverride">true</Parameter></Setup>'
    master = folder(tmp_path, [trade("A", "Swap", floating())], ore=override)
    rule = convert(master, tmp_path).draft.settings["indices"]["EUR-EURIBOR-6M"]["fallback"]
    assert rule == {"index": ESTR, "spread": 0.001977, "date": datetime.date(2026, 1, 5)}


def test_skipped_trades_are_named(tmp_path):
    with pytest.warns(jxva.InputWarning, match="'BOND', 'CMS'"):
        book = load_for_today(folder(tmp_path, UNSUPPORTED), skip_unsupported=True)
    assert [*book.trades] == ["PLAIN"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trades": [trade("A", "Swap", fixed("2,5"))]}, r"portfolio\.xml, line 2, .*A.*Rate: '2,5'"),
        ({"trades": [trade("A", "Swap", fixed())] * 2}, r"portfolio\.xml, line 3, .*A.*portfolio\.xml, line 2"),
        ({"trades": [trade("A", "Swap", fixed(Currency="NOK"))]}, r"portfolio\.xml.*NOK"),
        ({"fixings": ("2025-09-11", "2025-09-10")}, r"LOAN_HEDGE.*EUR-EURIBOR-6M.*2025-09-11"),
        ({"ore": ("portfolio.xml", "gone.xml")}, r"gone\.xml"),
    ],
)
def test_a_mistake_is_told_in_ores_terms_and_never_skipped(tmp_path, changes, message):
    with pytest.raises(jxva.InputError, match=message) as error:
        load_for_today(folder(tmp_path, **changes), skip_unsupported=True)
    assert ".csv" not in str(error.value)


def test_only_the_curves_that_trades_need_are_built(tmp_path):
    broken = folder(tmp_path, UNSUPPORTED[2:], curveconfig=("<Currency>USD</Currency>", "<Currency>?</Currency>"))
    assert load_for_today(broken).inputs.universe.curves.currencies == ["EUR"]


def test_a_break_may_come_every_few_years(tmp_path):
    action = xml(TradeAction=xml(Type="Break", Owner="Mutual", Schedule=rules("2023-03-14", "2033-03-14", "5Y")))
    swap = trade("A", "Swap", fixed()).replace("</Trade>", f"{xml(TradeActions=action)}</Trade>")
    wanted = '<Analytic type="xva">', '<Analytic type="xva"><Parameter name="exerciseNextBreak">Y</Parameter>'
    convert(folder(tmp_path, [swap], ore=wanted), tmp_path)
    assert [row["break_date"] for row in read_rows(tmp_path / "trades.csv")] == ["2028-03-15"]
