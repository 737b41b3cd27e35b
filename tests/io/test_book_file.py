import contextlib
import csv
import datetime
import io
import re
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jxva
from jxva.io.book_file import read_inputs
from tests import books

TRADES = [books.swap(), books.swap(start="2025-11-24", maturity="2030-11-24", side="receiver", spread=0.0025)]
FIXINGS = [("EUR-EURIBOR-6M", "2025-11-20", 0.0212)]


def faults(folder, trades=TRADES, **changes):
    with pytest.raises(jxva.InputError) as caught:
        jxva.load_book(books.write_book(folder, trades, **{"fixings": FIXINGS} | changes))
    return [fault.replace(f"{folder}/", "") for fault in caught.value.faults]


def test_every_fault_comes_at_once_with_its_file_and_row_or_key(tmp_path):
    trades = [
        books.swap(id="X", index="EUR-EURIBR-6M"),
        books.swap(id="X", start="2025-12-15", maturity="2030-12-15"),
        books.swap(index="EUR-EURIBOR-3M"),
        books.swap(side="long", netting_set="Z", strike=1),
        books.swap(maturity="2026-04-01", rate=""),
    ]
    market = {("zero", "EUR-ESTR", "12M"): 0.02, ("hazard", "ALPHX", "5Y"): 0.02, ("recovery", "BANK", ""): 40}
    found = faults(tmp_path, trades, market=market, settings={"simulation": {"pathz": 5}})
    for expected in (
        "book.toml, simulation.pathz: unknown key",
        "market.csv, row 15: zero EUR-ESTR 12M falls on the same pillar as 1Y (market.csv, row 2)",
        "market.csv, row 16: hazard ALPHX 5Y has no recovery quote under its name; did you mean 'ALPHA'?",
        "market.csv, row 12: recovery 40 must be from 0 to 1",
        "trades.csv, row 2: unknown index 'EUR-EURIBR-6M'; did you mean 'EUR-EURIBOR-6M'?",
        "trades.csv, row 3: id 'X' is already that of row 2",
        "trades.csv, row 3: fixings.csv has no EUR-EURIBOR-6M fixing for 2025-12-11",
        "trades.csv, row 4: market.csv has no zero, discount or par quotes for the curve EUR-EURIBOR-3M",
        "trades.csv, row 5: unknown side 'long'",
        "trades.csv, row 5: the book has no [netting_sets.Z]",
        "trades.csv, row 5: strike '1' is not used by a trade of type swap",
        "trades.csv, row 6: rate is missing",
        "trades.csv, row 6: maturity '2026-04-01' must lie after the start",
    ):
        assert sum(fault.startswith(expected) for fault in found) == 1, (expected, found)
    assert len(found) == 13


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settings": {"format": 2}}, "book.toml, format"),
        ({"settings": {"base_currency": "USD"}}, "base_currency: the book has no [rates.USD]"),
        (
            {"settings": {"rates": {"EUR": {"discount": "EUR-ESRT"}}}},
            "discount curve 'EUR-ESRT'; did you mean 'EUR-ESTR'?",
        ),
        ({"settings": {"rates": {"EUR": {"volatility": None}}}}, "rates.EUR: has no volatility"),
        ({"settings": {"netting_sets": {"A": {"counterparty": "BETA"}}}}, "has no hazard or cds quote for 'BETA'"),
        ({"settings": {"netting_sets": {"TOTAL": {"counterparty": "ALPHA"}}}}, "stands for the whole book"),
        (
            {"settings": {"netting_sets": {"A": {"csa": {"margin_period": "soon"}}}}},
            "csa.margin_period: 'soon' is not a tenor",
        ),
        ({"settings": {"indices": {"EUR-ESTR": {"calendar": "MARS"}}}}, "indices.EUR-ESTR.calendar: unknown calendar"),
        ({"settings": {"correlations": {"EUR:ALPHA": 0.3}}}, "give it a volatility in [credit.ALPHA]"),
        ({"settings": {"market": "gone.csv"}}, "gone.csv"),
        ({"settings": {"simulation": {"paths": 10**12}}}, "simulation.paths"),
        ({"settings": {"simulation": {"grid": "1D"}}, "trades": [books.swap(maturity="30Y")]}, "more than 2,000 dates"),
        (
            {"trades": [books.swap(maturity="2400-01-01")]},
            "row 2: maturity '2400-01-01' must be a tenor or a date from",
        ),
        ({"trades": [books.swap(notional=-5)]}, "row 2: notional '-5' must not be negative"),
        ({"trades": [books.swap(amortisation=3e6)]}, "row 2: amortisation takes the notional below zero"),
        (
            {"trades": [books.swap(index="EUR-ESTR", start="2026-03-05", maturity="2028-03-05")]},
            "fixing for 2026-03-05, 2026-03-06, 2026-03-09",
        ),
        (
            {"fixings": [*FIXINGS, (*FIXINGS[0][:2], 0.03)]},
            "fixings.csv, row 3: EUR-EURIBOR-6M has another fixing on 2025-11-20",
        ),
    ],
)
def test_a_fault_names_its_cause(tmp_path, changes, message):
    assert any(message in fault for fault in faults(tmp_path, **changes))


def as_german_excel(rows):
    def cell(text):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text).strftime("%d.%m.%Y")
        with contextlib.suppress(ValueError):
            return f"{float(text):,.6f}".translate(str.maketrans(",.", ".,"))
        return f" {text.lower()} "

    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows(
        [
            ["Bücher für März"],
            [],
            [*map(str.upper, rows[0]), "Notiz"],
            *([*map(cell, row), "ü"] for row in rows[1:]),
            [],
        ]
    )
    return text.getvalue().encode("cp1252")


def as_workbook(rows):
    def cell(text):
        for parse in datetime.date.fromisoformat, float:
            with contextlib.suppress(ValueError):
                return parse(text)
        return text or None

    workbook, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append([*map(cell, row)])
    workbook.save(data)
    return data.getvalue()


def as_unicode_text(rows):
    spelt = {"10000000.0": "10m", "0.027": "2.7%", "0.0025": "25bp", "2026-04-17": "17 Apr 2026"}
    return "".join("\t".join(spelt.get(cell, cell) for cell in row) + "\r\n" for row in rows).encode("utf-16")


@pytest.mark.parametrize("save", [as_german_excel, as_workbook, as_unicode_text])
def test_files_as_people_save_them_give_the_same_book(tmp_path, save):
    path = books.write_book(tmp_path, TRADES, fixings=FIXINGS)
    expected, suffix = books.contents(path), ".xlsx" if save is as_workbook else ".csv"
    for file in list(tmp_path.glob("*.csv")):
        file.with_suffix(suffix).write_bytes(save(list(csv.reader(file.read_text().splitlines()))))
    path.write_bytes(path.read_text().replace(".csv", suffix).replace("\n", "\r\n").encode("utf-8-sig"))
    assert books.contents(path) == expected


PIECES = st.one_of(
    st.binary(max_size=6),
    st.sampled_from(
        b', \n " 0 -1 1e308 nan 99999Y 0D 5Yx5Y 1Y 2026-03-10 0001-01-01 par cds fx swaption cap {} [] = inf'.split(
            b" "
        )
    ),
)


@settings(max_examples=250, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["book.toml", "market.csv", "trades.csv", "fixings.csv"]), st.data())
def test_any_damage_gives_a_book_or_a_clean_error(tmp_path, name, data):
    path = books.write_book(tmp_path, TRADES, fixings=FIXINGS, cross=True)
    words = re.split(rb"([,\n\"= ])", (tmp_path / name).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(PIECES)
    (tmp_path / name).write_bytes(b"".join(words))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jxva.InputWarning)
        try:
            inputs = read_inputs(path)
        except jxva.InputError as error:
            assert all(str(tmp_path) in fault for fault in error.faults)
        else:
            assert all(np.isfinite(rows.amount).all() for rows in inputs.instruments)
