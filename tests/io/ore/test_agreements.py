"""ORE's netting sets, default curves, funding and simulation, as the keys of a book."""

import datetime
import re
import tomllib

import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.errors import recorded_warnings
from jxva.io.book_file import load_for_today, read_inputs
from jxva.io.ore.convert import convert
from jxva.io.ore.simulation import grid_dates
from jxva.market.calendars import calendar
from tests import books
from tests import ore_folders as ore

TRADES = [ore.trade(party, "Swap", ore.fixed() + ore.floating(Payer="true"), party) for party in ("UTILITY", "DEALER")]
CLOSE_OUT = "</Samples>", "</Samples><CloseOutLag>2W</CloseOutLag>"
VAR = {"method": "var", "confidence": 0.975, "horizon": "14D"}


def imported(path, skip=False, **changes):
    """The book's tables, the rows of its market file and the warnings. The book must also be sound."""
    (path / "book").mkdir()
    with recorded_warnings(lambda _: None) as warnings:
        convert(ore.folder(path, TRADES, **changes), path / "book", skip)
        read_inputs(path / "book" / "book.toml")
    tables = tomllib.loads((path / "book" / "book.toml").read_text())
    return tables, books.read_rows(path / "book" / "market.csv"), list(warnings)


@pytest.mark.parametrize(
    ("grid", "tenors"),
    [
        ("8,3M", [f"{3 * n}M" for n in range(1, 9)]),
        ("3", ["1Y", "2Y", "3Y"]),
        ("7,2W", [f"{2 * n}W" for n in range(1, 8)]),
        ("1W, 3M,15M,2Y", ["1W", "3M", "15M", "2Y"]),
        ("70,1D", [f"{n}D" for n in range(1, 71)]),
    ],
)
def test_grid_dates_are_quantlibs(grid, tenors):
    expected = [ql.TARGET().advance(ql.Date(5, 1, 2026), ql.Period(each)).to_date() for each in tenors]
    assert grid_dates(grid, np.datetime64("2026-01-05"), calendar("TARGET")) == expected


def test_the_settings_follow_ores_definitions(tmp_path):
    tables, _, warnings = imported(tmp_path)
    assert tables["xva"] == {"rule": "end", "first_to_default": False, "colva_survival": False, "pfe_quantile": 0.95}
    assert tables["bank"] == {"credit": "BANK", "borrowing_curve": "BORROW", "lending_curve": "LEND"}
    assert (tables["simulation"]["paths"], tables["simulation"]["seed"], warnings) == (8192, 42, [])
    assert tables["netting_sets"]["UTILITY"] == {"counterparty": "UTILITY"}


def test_survival_is_ores(tmp_path):
    """From ORE 1.8.17's curves.csv for this folder. It values a CDS with each default in the middle of a period."""
    curves = jxva.value(load_for_today(ore.folder(tmp_path, TRADES))).curves
    days = [datetime.date(*each).toordinal() for each in ((2027, 1, 5), (2029, 1, 5), (2031, 1, 6), (2035, 1, 5))]
    for name, error, expected in (
        ("UTILITY", 1e-12, [0.988071712861931, 0.949276850247914, 0.912005198293254, 0.821922156081523]),
        ("BANK", 1e-4, [0.994725904207917, 0.974305142413069, 0.954021161513955, 0.892329591214973]),
    ):
        pillars, logs = [each.toordinal() for each in curves[name]], np.log(list(curves[name].values()))
        assert np.exp(np.interp(days, pillars, logs)) == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("rule", ["TwentiethIMM", "CDS", "Forward"])
def test_contracts_under_older_rules_end_where_quantlibs_do(tmp_path, rule):
    rows = imported(tmp_path, conventions=("CDS2015", rule))[1]
    start, rules = ql.Date(6, 1, 2026), (ql.Following, ql.Unadjusted, getattr(ql.DateGeneration, rule), False)
    ends = [ql.Schedule(start, start + ql.Period(x), ql.Period("3M"), ql.WeekendsOnly(), *rules) for x in ("1Y", "5Y")]
    found = [row["tenor"] for row in rows if (row["kind"], row["name"]) == ("cds", "BANK")]
    assert found[:2] == [each.endDate().ISO() for each in ends]


def test_a_hazard_curve_may_start_today_count_by_360_and_give_its_recovery_as_a_number(tmp_path):
    first = "<Quote>HAZARD_RATE/RATE/UTILITY/SR/EUR/1Y</Quote>"
    own = (
        "A365</DayCounter>\n      <RecoveryRate>RECOVERY_RATE/RATE/UTILITY/SR/EUR",
        "A360</DayCounter><RecoveryRate>0.25",
    )
    market = "2026-01-05 RECOVERY_RATE/RATE/UTILITY/SR/EUR 0.4", "2026-01-05 HAZARD_RATE/RATE/UTILITY/SR/EUR/0Y 0.5"
    tables, rows, _ = imported(tmp_path, curveconfig=(*own, first, first + first.replace("1Y", "0Y")), market=market)
    assert tables["credit"]["UTILITY"] == {"day_count": "ACT/360"}
    found = [(row["tenor"], float(row["value"])) for row in rows if row["name"] == "UTILITY"]
    assert found == [("", 0.25), ("2027-01-05", 0.012), ("2031-01-06", 0.02), ("2036-01-07", 0.026)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"netting": ("Pay>250000", "Pay>1", "AmountPay>0", "AmountPay>2", "Held>0", "Held>3", ">0W", ">2W")},
            {"bank_threshold": 1, "counterparty_threshold": 250000, "bank_minimum_transfer": 2, "balance": 0}
            | {"independent_amount": 3, "independent_amount_in": "request", "margin_period": "2W"},
        ),
        ({"netting": (">Bilateral<", ">CallOnly<")}, {"direction": "receive_only", "margin_method": "on_grid"}),
        ({"ore": ("Symmetric", "AsymmetricCVA")}, {"pays_at_once": "bank"}),
        (
            {"ore": ("Symmetric", "NoLag"), "simulation": CLOSE_OUT},
            {"margin_method": "close_out", "margin_period": "2W", "trade_flows": "unpaid"},
        ),
        (
            {
                "ore": ("Symmetric", "NoLag"),
                "simulation": (*CLOSE_OUT, "<Seed>", "<MporMode>ActualDate</MporMode><Seed>"),
            },
            {"margin_method": "close_out", "trade_flows": "paid"},
        ),
        (
            {"ore": ore.xva(colva="Y", collateralFloor="Y"), "netting": ("SpreadPay>0", "SpreadPay>0.001")},
            {"collateral_spread": 0, "posted_spread": 0.001, "index": "EUR-ESTER", "floor": True},
        ),
        ({"netting": ("SpreadPay>0", "SpreadPay>0.001")}, {"posted_spread": None}),
        ({"netting": ("CSACurrency>EUR", "CSACurrency>USD")}, {"currency": "USD", "amounts_in": "collateral"}),
        ({"ore": ore.xva(fullInitialCollateralisation="Y")}, {"balance": None}),
        ({"ore": ore.xva(firstMporCollateralAdjustment="Y")}, {"carry_shortfall": True, "balance": 0}),
        (
            {
                "netting": (
                    "<NettingSetId>DEALER</NettingSetId>",
                    ore.xml(NettingSetDetails=ore.xml(NettingSetId="DEALER")),
                )
            },
            {"bank_threshold": 250000},
        ),
    ],
)
def test_an_agreement_becomes_a_csa(tmp_path, changes, expected):
    csa = imported(tmp_path, **changes)[0]["netting_sets"]["DEALER"]["csa"]
    assert {key: csa.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({"dim": "N", "dimModel": "Flat", "dimScaling": 2}, VAR | {"multiplier": 2}),
        ({"dim": "Y", "dimModel": "DeltaVaR"}, VAR | {"balance": 3e5}),
        ({"dim": "Y", "dimModel": "Flat"}, {"method": "flat", "balance": 3e5}),
        ({"dim": "Y", "dimModel": "DynamicIM"}, {"method": "simm", "calculation_currency": "EUR"}),
    ],
)
def test_balances_and_dynamic_initial_margin_are_read(tmp_path, model, expected):
    balance = ore.xml(NettingSetId="DEALER", Currency="EUR", InitialMargin=3e5, VariationMargin=-5e4)
    (tmp_path / "balances.xml").write_text(ore.xml(CollateralBalances=ore.xml(CollateralBalance=balance)))
    given = ore.xva(collateralBalancesFile="../balances.xml", mva="Y", dimQuantile=0.975, **model)
    applied = "</CSADetails>", ore.xml(ApplyInitialMargin="true", InitialMarginType="PostOnly") + "</CSADetails>"
    tables = imported(tmp_path, ore=given, netting=applied)[0]
    terms = tables["netting_sets"]["DEALER"]
    assert terms["csa"]["balance"] == -5e4 and not tables["xva"]["segregated_margin"]
    assert terms["initial_margin"] == expected | {"direction": "post_only"}


@pytest.mark.parametrize(
    ("section", "name", "included"),
    [
        ("<Setup>", "includeTodaysCashFlows", True),
        ("<Setup>", "includeReferenceDateEvents", False),
        ('<Analytic type="simulation">', "includeReferenceDateEvents", True),
    ],
)
def test_the_simulation_counts_due_flows_where_ores_does(tmp_path, section, name, included):
    tables = imported(tmp_path, ore=(section, section + ore.parameters(**{name: "Y"})))[0]
    assert tables["simulation"].get("include_due_flows", False) == included


def test_a_repeated_id_names_both_trades(tmp_path):
    with pytest.raises(jxva.InputError) as caught:
        load_for_today(ore.folder(tmp_path, [*TRADES, TRADES[0]]))
    (fault,) = caught.value.faults
    assert re.search(r"portfolio.xml, line 4, .* is already that of the trade at .*portfolio.xml, line 2", fault)


def test_a_netting_set_that_the_file_lacks_has_no_collateral(tmp_path):
    tables, _, (warning,) = imported(tmp_path, netting=("DEALER", "OTHER"))
    assert "csa" not in tables["netting_sets"]["DEALER"]
    assert "netting.xml has no netting set 'DEALER'" in warning


def test_an_unknown_parameter_draws_a_warning(tmp_path):
    (warning,) = imported(tmp_path, ore=ore.xva(novelty="Y", rawCubeOutputFile="cube.csv"))[2]
    assert "/novelty: is no parameter of ORE" in warning


def test_a_folder_without_adjustments_needs_no_default_curves(tmp_path):
    off = '"xva">\n      <Parameter name="active">Y', '"xva"><Parameter name="active">N'
    tables, rows, (warning,) = imported(tmp_path, ore=off, todaysmarket=('name="DEALER"', 'name="OTHER"'))
    assert (tables["bank"], tables["xva"]["funding"]) == ({"credit": ""}, "perfect")
    assert [float(row["value"]) for row in rows if row["name"] == "DEALER"] == [0, 0]
    assert "so DEALER never defaults" in warning


@pytest.mark.parametrize("name", ["kva", "dynamicCredit", "generateCorrelations"])
def test_what_would_change_the_adjustments_stops_the_run_unless_it_is_skipped(tmp_path, name):
    with pytest.raises(jxva.InputError, match=f"ore.xml, line .*/{name}: .* is not supported; --skip-unsupported"):
        convert(ore.folder(tmp_path, TRADES, ore=ore.xva(**{name: "Y"})), tmp_path)
    (warning,) = imported(tmp_path, True, ore=ore.xva(**{name: "Y"}))[2]
    assert warning.endswith("is not supported, and is left out")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ore": ("Symmetric", "NoLag")}, "calculationType: must be NoLag if, and only if"),
        ({"simulation": CLOSE_OUT}, "calculationType: must be NoLag if, and only if"),
        ({"ore": ore.xva(mporCashFlowMode="WePay")}, "mporCashFlowMode: 'WePay' is not supported"),
        ({"ore": ore.xva(correlationInputFile="x.csv")}, "a file of correlations is not supported"),
        ({"netting": ("</CSADetails>", "<Haircut>0.1</Haircut></CSADetails>")}, "Haircut: this element is not"),
        ({"ore": (">BORROW<", ">BOROW<")}, "fvaBorrowingCurve: .* has no 'BOROW' among its YieldCurves"),
        ({"todaysmarket": ('name="DEALER"', 'name="OTHER"')}, "CounterParty: .* has no 'DEALER' among its Default"),
        ({"curveconfig": ("HazardRate", "Benchmark")}, "Type: 'Benchmark' is not supported"),
        ({"conventions": ("<SettlesAccrual>true", "<SettlesAccrual>false")}, "SettlesAccrual: 'false' is not"),
        ({"netting": ("FIXED", "FLOATING")}, "IndependentAmountType: 'FLOATING' is not supported"),
        ({"netting": ("UTILITY", "DEALER")}, "the netting set 'DEALER' is defined twice"),
        ({"netting": ("Pay>250000", "Pay>-1")}, r"netting.xml, line .*jxva's netting_sets.DEALER.csa.bank_threshold"),
        ({"simulation": ("41,3M", "0,3M")}, "Grid: '0,3M' is no grid"),
        ({"simulation": ("41,3M", "999999,1W")}, "Grid: a grid of over 2,000 dates"),
    ],
)
def test_a_fault_names_its_element(tmp_path, changes, message):
    with pytest.raises(jxva.InputError, match=message), recorded_warnings(lambda _: None):
        jxva.load_book(ore.folder(tmp_path, TRADES, **changes))
