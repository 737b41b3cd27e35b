"""FX options on ORE's BFRR and Delta smiles. The figures are those of ORE 1.8.17 on the same files."""

import numpy as np
import pytest

import jxva
from jxva.io.book_file import load_for_today
from jxva.io.ore.convert import convert
from tests import ore_folders as ore
from tests.ore_folders import xml

AT_THE_MONEY = {"6M": 0.068, "1Y": 0.071, "3Y": 0.077, "5Y": 0.082, "10Y": 0.093}
WINGS = {25: (-0.008, 0.003), 10: (-0.015, 0.011)}  # the first expiry's risk reversal and butterfly
# Before the first expiry, between two, the other way round, beyond the quoted deltas and after the last expiry.
OPTIONS = [
    ("2026-03-02", "Put", "EUR", 1.12),
    ("2026-09-15", "Call", "EUR", 1.3),
    ("2027-11-15", "Call", "USD", 1.0),
    ("2030-06-03", "Call", "EUR", 1.7),
    ("2038-01-05", "Put", "EUR", 1.1),
    ("2029-01-05", "Put", "EUR", 0.8),
]


def option(expiry, kind, bought, strike):
    terms = xml(LongShort="Long", OptionType=kind, Style="European", Settlement="Cash")
    amounts, sold = {"EUR": 1e6, "USD": strike * 1e6}, "USD" if bought == "EUR" else "EUR"
    sides = xml(BoughtCurrency=bought, BoughtAmount=amounts[bought], SoldCurrency=sold, SoldAmount=amounts[sold])
    return ore.trade(expiry, "FxOption", xml(OptionData=terms + xml(ExerciseDates=xml(ExerciseDate=expiry))) + sides)


def quotes():
    for number, (expiry, money) in enumerate(AT_THE_MONEY.items()):
        for delta, wings in WINGS.items():
            reversal, fly = (each * (1 + number / 5) for each in wings)
            given = {"RR": reversal, "BF": fly, "C": money + fly + reversal / 2, "P": money + fly - reversal / 2}
            for form, quote in given.items():
                yield f"2026-01-05 FX_OPTION/RATE_LNVOL/EUR/USD/{expiry}/{delta}{form} {quote:.5f}\n"


def folder(path, convention, **smile):
    curves = xml(FXForeignCurveID="Yield/EUR/EUR1D", FXDomesticCurveID="Yield/USD/USD-IN-EUR")
    config = xml(Dimension="Smile", Conventions="OPTION", **smile) + curves
    own = xml(FxOption=xml(Id="OPTION", FXConventionID="EUR-USD-FX", AtmType="AtmDeltaNeutral", **convention))
    return ore.folder(
        path,
        [option(*each) for each in OPTIONS],
        curveconfig=("<Dimension>ATM</Dimension>\n      <Expiries>", config + "<Expiries>"),
        market=("# Spot\n", "".join(quotes())),
        conventions=("<CDS>", own + "<CDS>"),
    )


@pytest.mark.parametrize(
    ("convention", "smile", "expected"),
    [
        pytest.param(
            {"DeltaType": "PaSpot"},
            {"SmileType": "BFRR"},
            pytest.approx([1233.36, 1853.81, 4837.26, 3511.28, 43807.53, 647.24], rel=2e-5),
            marks=pytest.mark.slow,
        ),
        (
            {"DeltaType": "Spot", "ButterflyStyle": "Smile"},
            {"SmileType": "BFRR", "SmileDelta": 25, "SmileInterpolation": "Linear"},
            pytest.approx([857.84, 1176.30, 3396.58, 1585.68, 47434.04, 296.62], rel=2e-5),
        ),
        (
            {"DeltaType": "PaSpot"},
            {"SmileType": "Delta", "Deltas": "10P,25P,ATM,25C", "SmileInterpolation": "Cubic"},
            pytest.approx([1158.98, 1297.35, 5010.03, 1865.36, 43431.62, 432.18], rel=2e-4),
        ),
    ],
    ids=["broker butterflies", "smile butterflies", "calls and puts"],
)
def test_options_are_worth_what_they_are_in_ore(tmp_path, convention, smile, expected):
    assert jxva.value(load_for_today(folder(tmp_path, convention, **smile))).npv == expected


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize(
    ("delta", "smile"), [("Spot", {"SmileType": "BFRR"}), ("PaSpot", {"SmileType": "Delta", "Deltas": "25P,ATM,25C"})]
)
def test_the_gradient_is_that_of_central_differences(tmp_path, delta, smile):
    """As all quotes of each kind move by random amounts."""
    book = load_for_today(folder(tmp_path, {"DeltaType": delta}, **smile))
    values, keys, random = np.asarray(book.quotes.values), book.quotes.keys, np.random.default_rng(0)
    slopes = jxva.value(book, sensitivities=True).sensitivities.values[0]
    for kind in "fx_vol", "fx_spot", "par":
        move = random.uniform(0.5, 1.5, len(keys)) * [key.kind == kind for key in keys]
        up, down = (jxva.value(book, jxva.Quotes(values + by * move, keys)).npv.sum() for by in (1e-7, -1e-7))
        assert up != down
        assert slopes @ move == pytest.approx((up - down) / 2e-7, rel=1e-5), kind


@pytest.mark.parametrize(
    ("convention", "smile", "message"),
    [
        ({}, {"SmileType": "Delta", "Deltas": "25P,25C"}, "Deltas: a smile without ATM is not supported"),
        ({}, {"SmileType": "Delta", "Deltas": "ATM,60C"}, "the delta '60C' is not supported"),
        ({}, {"SmileType": "BFRR", "SmileDelta": 15}, "has no quote 'FX_OPTION/RATE_LNVOL/EUR/USD/6M/15RR'"),
        ({"RiskReversalInFavorOf": "Put"}, {"SmileType": "BFRR"}, "RiskReversalInFavorOf: 'Put' is not supported"),
    ],
)
def test_a_smile_that_cannot_be_followed_is_named(tmp_path, convention, smile, message):
    with pytest.raises(jxva.InputError, match=message):
        convert(folder(tmp_path, {"DeltaType": "Spot"} | convention, **smile), tmp_path)
