"""CPI and year-on-year legs in ORE's folders. The values are ORE 1.8.17's for the folder of `inflation_folder`."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import jxva
from jxva.io.book_file import load_for_today
from jxva.io.ore.convert import convert
from tests import ore_folders as ore
from tests.io.ore.inflation_folder import FLOORS, TRADES, cpi, folder, model, swap, yearly
from tests.ore_folders import xml

TODAY = datetime.date(2026, 1, 5)
VARIANTS = {
    "plain": {},
    "from the last level, on ACT/365, flat at first": {
        "conventions": ("30/360</DayCounter><Index>EUH", "A365</DayCounter><Index>EUH"),
        "curveconfig": ("<BaseRate>0.01</BaseRate>", xml(UseLastFixingDate="true")),
    },
    "interpolated": {"conventions": ("<Interpolated>false", "<Interpolated>true")},
}
VALUES = {
    "ADDED": (90676357.83, 90676471.61, 90676073.86),
    "FORWARD": (2853820.81, 2826689.46, 2866198.68),
    "LINKER": (7551340.27, 7550571.24, 7553400.89),
    "LONG": (10556508.89, 10560931.43, 10554655.37),
    "ONE_DATE": (8379431.43, 8379754.45, 8378210.24),
    "SEASONED": (664573.47, 683120.19, 664013.88),
    "YEARLY": (599839.47, 599695.08, 598960.52),
    "ZERO": (160086.91, 160440.54, 208865.94),
}
DISCOUNTS = (2, 0.019, 0.95949340), (5, 0.0205, 0.88897611)  # with the years and the zero-coupon rate


@pytest.mark.parametrize("variant", range(len(VARIANTS)), ids=VARIANTS)
def test_values_are_ores(tmp_path, variant):
    """ORE's zero rates are linear as compounded yearly, and ours continuously. LONG runs past the last quote."""
    book = load_for_today(folder(tmp_path, **[*VARIANTS.values()][variant]))
    for name, npv in zip(book.trades, jxva.value(book).npv, strict=True):
        assert npv == pytest.approx(VALUES[name][variant], abs=1e7 * (3e-5 if name == "LONG" else 6e-6)), name


def table(path, models):
    return convert(folder(path, TRADES[:1], models), path).draft.settings["inflation"]["EUHICPXT"]


def volatility(keys, time):
    pieces = {(datetime.date.fromisoformat(end) - TODAY).days / 365: x for end, x in keys["volatility"].items()}
    return next((value for end, value in pieces.items() if time < end), [*pieces.values()][-1])


def test_a_given_model_is_read(tmp_path):
    settings = convert(folder(tmp_path, TRADES[:1]), tmp_path).draft.settings
    assert settings["inflation"]["EUHICPXT"].items() >= {"volatility": 0.008, "mean_reversion": 0.1}.items()
    assert settings["correlations"]["EUHICPXT:EUR"] == 0.4
    straight = table(tmp_path, model(volatility=("Hagan", 0.01), reversion=("Hagan", 0.6)))
    assert (straight["volatility"], straight["mean_reversion"]) == (0.006, 0.0)
    falling = table(tmp_path, model(volatility=("Hagan", 0.01)))
    for time in 0.5, 4.5:
        assert volatility(falling, time) == pytest.approx(0.01 * np.exp(-0.1 * time), rel=0.01)


def test_a_fitted_model_reprices_its_floors(tmp_path):
    keys = table(tmp_path, model("Volatility"))
    for years, rate, discount in DISCOUNTS:
        variance = quad(
            lambda s, end=years: (volatility(keys, s) * np.expm1(-0.1 * (end - s)) / 0.1) ** 2, 0, years, points=[2]
        )[0]
        value = ql.blackFormula(ql.Option.Put, 1.02**years, (1 + rate) ** years, variance**0.5, discount)
        assert value == pytest.approx(FLOORS[years, 0.02], rel=1e-3)


def test_a_fitted_reversion_says_how_near_it_is(tmp_path):
    models = model("Reversion", ("Hagan", 0.01), ("Hagan", 1.0))
    notes = convert(folder(tmp_path, TRADES[:1], models), tmp_path).draft.notes
    assert any("nearest model with one mean reversion" in note and "% from ORE's" in note for note in notes)


def test_an_index_without_a_model_draws_a_warning(tmp_path):
    with pytest.warns(jxva.InputWarning, match="has no model of EUHICPXT"):
        assert table(tmp_path, model().replace("EUHICPXT", "UKRPI"))["volatility"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trades": [swap("X", cpi(xml(FinalFlowFloor=0)))]}, "portfolio.xml, line 2.* a cap or a floor on inflation"),
        ({"trades": [swap("X", yearly(xml(Caps=xml(Cap=0.05))))]}, "a cap or a floor on inflation"),
        ({"trades": [swap("X", yearly(xml(IrregularYoY="true")))]}, "IrregularYoY"),
        ({"trades": [swap("X", cpi(Currency="USD"))]}, "an index of another currency"),
        ({"trades": [swap("X", cpi(xml(ObservationLag="2W")))]}, "a lag of '2W'"),
        ({"trades": [swap("X", cpi(PaymentDates=xml(PaymentDate="2031-03-20")))]}, "PaymentDates"),
        ({"curveconfig": ("3M</Lag><Frequency>Monthly", "3M</Lag><Frequency>Quarterly")}, "'Quarterly'"),
        ({"curveconfig": ("<Lag>3M", "<Lag>2M")}, r"curveconfig.xml, line \d+.*Lag: '2M'"),
        ({"curveconfig": (xml(Factor="SEASONALITY/RATE/MULT/EUHICPXT/MAY"), "")}, "each of twelve months"),
        ({"models": model().replace("DodgsonKainth", "JarrowYildirim")}, "any model of inflation but"),
        ({"models": model("Volatility").replace(">N<", ">Y<")}, "fitting both"),
    ],
)
def test_what_jxva_cannot_follow_is_refused(tmp_path, changes, message):
    with pytest.raises(jxva.InputError, match=f"{message}.* is not supported"):
        convert(folder(tmp_path, **changes), tmp_path)


def test_a_missing_level_names_its_trade(tmp_path):
    old = swap("OLD", cpi(schedule=ore.rules("2021-03-16", tenor="1Y")))
    with pytest.raises(jxva.InputError, match=r"portfolio.xml, line 2, Trade 'OLD'.*no EUHICPXT fixing for 2020-12-01"):
        load_for_today(folder(tmp_path, [old]))
