import json
import random
import warnings
from importlib.resources import files

import msgspec
import numpy as np
import pytest

from jxva.errors import InputError, InputWarning
from jxva.io.crif import load_crif
from jxva.io.simm_parameters import load_simm_parameters
from jxva.regulation.simm.crif import TENORS
from jxva.regulation.simm.margin import simm
from jxva.regulation.simm.parameters import simm_parameters

HEADER = "ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,Amount,AmountCurrency,AmountUSD"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(*lines, **options):
        (tmp_path / "crif.csv").write_text("\n".join(lines))
        return load_crif("crif.csv", **options)

    return load


def faults_of(load, *lines):
    with pytest.raises(InputError) as error:
        load(*lines)
    return sorted(fault.removeprefix("crif.csv, ") for fault in error.value.faults)


def test_spellings_and_stray_labels_do_not_split_a_risk_factor(load):
    crif = load(
        "amount_usd\tlabel2\tLabel 1\tbucket\tQUALIFIER\trisk_type\tproduct_class\tdesk",
        "100\tspot\t\t5\tX\tRisk_Equity\tEquity\ta",
        "-100\trepo\t3m\t5.0\tX\trisk_equity\tequity\tb",
        "100\tLibor3m\t10Y\t3\tCNH\tRisk_IRCurve\tRatesFX",
        "-100\tlibor3M\t10y\t\tcny\tRisk_IRCurve\tRatesFX",
        "100\t\t1y\t\tEURUSD\tRisk_FXVol\tRatesFX",
        "-100\tstray\t1Y\t9\tusd/eur\tRisk_FXVol\tRatesFX",
    )
    assert not simm(crif).table()["amount"].any()


def test_every_bad_row_is_reported(load):
    faults = faults_of(
        load,
        HEADER,
        "RatesFX,Risk_IRCurv,USD,1,5y,OIS,,,1",
        "RatesFX,Risk_IRCurve,USD,4,7y,SOFR,,,1",
        "Commodity,Risk_Commodity,Oil,Residual,,,,,1",
        "Credit,Risk_CreditQ,X,1,30y,,,,",
        ",Risk_FXVol,EUR,,1y,,,,x",
        ",Param_ProductClassMultiplier,Rates,,,,0.5,,",
        "RatesFX,Risk_FX,EUR,,,,5,GBP,",
    )
    starts = [
        "row 2: unknown RiskType 'Risk_IRCurv'; did you mean 'Risk_IRCurve'?",
        "row 3: unknown Bucket '4'",
        "row 3: unknown Label1 '7y'",
        "row 3: unknown Label2 'SOFR'",
        "row 4: unknown Bucket 'Residual'",
        "row 5: AmountUSD is missing",
        "row 5: unknown Label1 '30y'",
        "row 6: AmountUSD 'x' is not a number",
        "row 6: ProductClass is missing",
        "row 6: Qualifier 'EUR' is not a currency pair",
        "row 7: a multiplier must be at least 1",
        "row 7: unknown Qualifier 'Rates'",
        "row 8: has no AmountUSD; give the rate of 'GBP' as --fx GBPUSD=RATE",
    ]
    assert [fault[: len(start)] for fault, start in zip(faults, starts, strict=True)] == starts


def test_amounts_are_converted_at_given_or_shown_rates(load):
    row = "RatesFX,Risk_FX,EUR,,,,"
    crif = load(HEADER, row + "1000,EUR,1100", row + "10,EUR,", row + "300,JPY,", row + "7,USD,", fx={"USDJPY": 150})
    assert crif.amounts == pytest.approx([1100, 11, 2, 7])
    with pytest.raises(InputError, match="--fx GBPUSD=RATE"):
        simm(crif, currency="GBP")


def test_schedule_faults(load):
    assert faults_of(
        load,
        "TradeID,ProductClass,RiskType,AmountUSD,IMModel,EndDate,ValuationDate",
        "A,Rates,Notional,1,Schedule,2020-01-01,2026-01-05",
        "A,Rates,PV,1,Schedule",
        "B,Credit,Notional,1,Schedule",
    ) == [
        "row 2: EndDate '2020-01-01' is before the valuation date",
        "row 4: EndDate is missing; the schedule's rate depends on it",
        "row 4: the schedule needs --valuation-date, or a ValuationDate",
        "row 4: this trade under the schedule has no PV row",
    ]


def test_doubtful_rows_draw_warnings(load):
    with pytest.warns(InputWarning) as caught:
        load(
            HEADER + ",IMModel,CollectRegulations",
            "Equity,Risk_Equity,X,1,,,,,1,,ESA",
            "Equity,Risk_Equity,X,2,,,,,1,,EAS",
            "Equity,Risk_Equity,Y,2,,,,,1,Schedule,ESA",
            "Equity,Risk_Equity,x,1,,,,,1,,ESA",
        )
    causes = [
        "row 4: a sensitivity marked Schedule",
        "row 3: 'EAS'",
        "row 5: Qualifier 'x' differs",
        "row 3: this Qualifier has another Bucket",
    ]
    assert all(cause in str(warning.message) for cause, warning in zip(causes, caught, strict=True))


def test_headers_units_and_tenors_as_desks_have_them(load):
    header = "Product Class,Risk Type,Qualifier,Label1,Label2,Sens (USD k)"
    rows = ["RatesFX,Risk_IRCurve,USD,12M,OIS,2.5", ",Param_ProductClassMultiplier,RatesFX,,,1.5"]
    crif = load(header, *rows, columns={"Sens (USD k)": "AmountUSD"})
    assert (crif.amounts.tolist(), crif.tenor[0]) == ([2500, 1.5], TENORS.index("1y"))
    assert "unknown Label1 '1.5Y'" in faults_of(load, HEADER, "RatesFX,Risk_IRCurve,USD,1,1.5Y,OIS,,,1")[0]


def test_the_secs_segregated_and_unsegregated_margins_are_apart(load):
    # One risk factor below its threshold: the margin is the sum of the rows times 60, its risk weight in SIMM 2.6.
    rows = [
        ("A", 100, "SEC-unseg,ESA"),
        ("A", 50, "sec_unseg"),
        ("A", 20, "ESA,SEC-seg"),
        ("A", 110, "SEC"),
        ("B", 7, "ESA"),
    ]
    lines = (f'RatesFX,Risk_IRCurve,USD,1,5y,OIS,,,{amount},{name},"{rules}"' for name, amount, rules in rows)
    table = simm(load(HEADER + ",PortfolioID,CollectRegulations", *lines), version="2.6").table()
    found = {
        (name, product): amount / 60
        for name, product, risk, _, amount in zip(*table.values(), strict=True)
        if risk == "All"
    }
    expected = {("A", "All"): 150, ("A", "Segregated"): 130, ("A", "Unsegregated"): 150, ("B", "All"): 7}
    assert found == pytest.approx(expected | {("A", "RatesFX"): 150, ("B", "RatesFX"): 7})


def test_any_cells_give_a_finite_margin_or_a_clean_error(load):
    rows = [line.split(",") for line in (files("jxva") / "examples/simm/crif.csv").read_text().splitlines()]
    cells, draw, outcomes = (
        [c for row in rows for c in row] + ["1e17", "-1e300", "1e-320", "0"] * 9,
        random.Random(1),
        set(),
    )
    for _ in range(200):
        changed = [list(row) for row in rows]
        for _ in range(draw.randint(1, 3)):
            draw.choice(changed)[draw.randrange(11)] = draw.choice(cells)
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                assert np.isfinite(simm(load(*map(",".join, changed))).table()["amount"]).all()
            outcomes.add("margin")
        except InputError as error:
            assert all(fault.startswith("crif.csv") for fault in error.faults)
            outcomes.add("error")
    assert outcomes == {"margin", "error"}


def test_a_further_version_is_loaded_and_checked(load, tmp_path):
    figures, path = msgspec.to_builtins(simm_parameters("2.6")), tmp_path / "mine.json"
    figures["Equity"]["delta_risk_weight"]["5"] = 99
    path.write_text(json.dumps(figures))
    crif = load(HEADER, "Equity,Risk_Equity,X,5,,,,,10")
    assert simm(crif, version=load_simm_parameters(path)).table()["amount"][0] == pytest.approx(990)

    del figures["Equity"]["vega_threshold"]["Residual"], figures["FX"]["delta_correlation"]["high"]["regular"]
    figures["InterestRate"]["tenor_correlation"][0][1] = 0.1
    path.write_text(json.dumps(figures))
    with pytest.raises(InputError) as error:
        load_simm_parameters(path)
    keys = ["InterestRate.tenor_correlation", "FX.delta_correlation.high.regular", "Equity.vega_threshold.Residual"]
    assert [fault.split(": ")[1] for fault in error.value.faults] == keys
