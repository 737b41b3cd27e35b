import datetime
import io
import random
import re
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

from jxva.errors import Faults, InputError, InputWarning
from jxva.io import sheet
from jxva.io.header import Layout
from jxva.io.table import read_table

CLEAN = (
    "id,notional,rate,start,maturity\nZürich,1250000.5,0.035,2026-01-05,5Y\nB,10000000,-0.0025,2026-03-20,2031-02-03\n"
)
EXPECTED = {
    "id": ["Zürich", "B"],
    "notional": [1250000.5, 1e7],
    "rate": [0.035, -0.0025],
    "start": [datetime.date(2026, 1, 5), datetime.date(2026, 3, 20)],
    "maturity": ["5Y", datetime.date(2031, 2, 3)],
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, own=None, name="t.csv", **options):
        if isinstance(content, openpyxl.Workbook):
            content.save("t.csv")
        else:
            (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        faults = Faults()
        table = read_table(
            name, Layout(["id"], ["notional", "rate", "start", "maturity"], own=own or {}), faults=faults, **options
        )
        columns = {
            "id": table.text("id"),
            "notional": table.numbers("notional").tolist(),
            "rate": table.numbers("rate").tolist(),
            "start": table.dates("start").tolist(),
            "maturity": table.tenors_or_dates("maturity"),
        }
        faults.raise_any()
        return columns

    return read


def faults_of(read, content, **options):
    with pytest.raises(InputError) as error:
        read(content, **options)
    return error.value.faults


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Trades, as of today\n\n" + CLEAN.replace("\n", "\n,,,,\n \n"),
        "Desk;MATURITY; Id ;Notional;RATE;start\nx;5 y;Zürich;1.250.000,5;3,5 %;05.01.2026\n"
        ';3.2.31; "B" ;10 Mio;−25bp;20.3.2026',
        'id,notional,rate,start,maturity\nZürich,"1,250,000.5",3.5%,1/5/2026,5 years\n'
        "B,10m,(0.25%),3/20/26,2/3/2031 0:00",
        "id,notional,rate,start,maturity\nZürich,1'250'000.5,350bp,5-Jan-26,5yr\nB,1E+07,-.0025,46101,20310203",
        'id,notional,rate,start,maturity\nZürich,1 250 000.5,+0.035,"Jan 5, 2026",5Y\n'
        "B,10000k,-25e-4,20th March 2026,2031/2/3",
    ],
)
def test_untidy_files_read_as_the_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"), [("Société Générale", "cp1252"), ("Сбербанк России открытое общество", "cp1251")]
)
def test_a_code_page_is_read_with_a_warning(read, name, encoding):
    with pytest.warns(InputWarning, match=encoding):
        assert read(f"id\n{name}".encode(encoding))["id"] == [name]


def test_a_workbook_reads_as_the_clean_file(read):
    book = workbook(
        ["Trades"],
        [],
        [None, "ID", "Notional", "Rate", "Start", "Maturity"],
        [None, "Zürich", 1250000.5, "3,5%", datetime.datetime(2026, 1, 5), "5Y"],
        [None, "B", 10_000_000, -0.0025, 46101, datetime.date(2031, 2, 3)],
    )
    book.create_sheet("Notes", 0).append(["nothing here"])
    assert read(book) == EXPECTED
    assert read(workbook(["id", "rate"], [7, 1.25], [8, "1,5"]), decimal=",")["rate"] == [1.25, 1.5]
    assert read(workbook(["id"], [7]))["id"] == ["7"]


def test_a_workbooks_errors_and_unsaved_formulas_are_not_empty_cells(read):
    second, first = faults_of(read, workbook([], ["id", "rate"], ["A", "#N/A"], ["B", "=1+1"]))
    assert first == "t.csv, row 3: rate '#N/A' is not a number"
    assert "row 4" in second and "NO SAVED VALUE" in second


def rewritten(book, *changes):
    """As another program would have saved it."""
    saved, result = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for pattern, replacement in changes:
                content = re.sub(pattern, replacement, content)
            new.writestr(name, content)
    return result.getvalue()


@pytest.mark.parametrize(
    ("cell", "worked_out", "expected"),
    [
        (b'><f t="shared" si="0"/>', True, None),
        (b' t="str"><f>B1</f>', True, None),
        (b"><f>1+1</f><v>0</v>", False, None),  # as XlsxWriter saves every formula
        (b"><f>1-1</f><v>0</v>", True, "0"),
        (b' t="str"><f>IF(1,"","x")</f><v></v>', True, ""),
    ],
)
def test_a_formula_is_read_only_if_it_was_worked_out(read, cell, worked_out, expected):
    changes = [(rb'(<c r="A2").*?(</c>)', rb"\1" + cell + rb"\2"), *[(rb'fullCalcOnLoad="1"', b"")] * worked_out]
    content = rewritten(workbook(["id", "rate"], ["=1", 1]), *changes)
    if expected is None:
        assert "row 2: id '#FORMULA WITH NO SAVED VALUE' was never worked out" in faults_of(read, content)[0]
    else:
        assert read(content)["id"] == [expected]


def test_one_of_two_sheets_that_fit_is_chosen_by_name(read):
    book = workbook(["id"], ["A"])
    for row in ["id"], ["B"]:
        (book["Old #2"] if "Old #2" in book else book.create_sheet("Old #2")).append(row)
    assert "'Sheet', 'Old #2' all hold such a table; choose one, as in t.csv#Sheet" in faults_of(read, book)[0]
    assert read(book, name="t.csv#old #2")["id"] == ["B"]
    assert "has no sheet 'New'; its sheets are 'Sheet', 'Old #2'" in faults_of(read, book, name="t.csv#New")[0]
    assert "is not a workbook" in faults_of(read, CLEAN, name="t.csv#Old")[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "Trade ID,Notional (m),Fixed Rate (%),Effective Date,Maturity (years)\nA,12.5,3.61,2026-01-05,1.5",
        "deal_no;Nominal, EUR '000;rate_bp;start_date;End Date\nA;12500;361;05.01.2026;18 months",
        "id,NotionalMM,Coupon in per cent p.a.,start,maturity [m]\nA,12.5,3.61,2026-01-05T00:00:00+09:00,18",
        "id,notional (bn),rate (%),start,maturity (days)\nA,12500k,361bp,2026-01-05,1.5Y",
    ],
)
def test_usual_headers_are_read_and_their_units_obeyed(read, content):
    day = datetime.date(2026, 1, 5)
    assert read(content) == {"id": ["A"], "notional": [12.5e6], "rate": [0.0361], "start": [day], "maturity": ["18M"]}


def test_a_cell_that_shows_a_percentage_is_not_scaled_again(read):
    book = workbook(["id", "Rate (%)"], ["A", 0.035], ["B", 3.6], ["C", 3.7])
    book.active["B2"].number_format, book.active["B4"].number_format = "0.000%", '0.0"%"'
    assert read(book)["rate"] == [0.035, 0.036, 0.037]


def test_one_warning_names_every_column_that_is_not_read(read):
    with pytest.warns(InputWarning) as caught:
        assert read("trade_id;id;desk;;rate_leg;\nX;A;one;a note;5;\nY;B;two;;6;")["id"] == ["A", "B"]
    (message,) = (str(each.message) for each in caught)
    assert (
        "columns 'trade_id', 'desk', 'rate_leg' (did you mean 'rate'?), number 4 (which has no name) are not" in message
    )


@pytest.mark.filterwarnings("error")
def test_own_headers_are_mapped_or_waived(read):
    content = "Ticket,id,Cpn (%),Size,Desk\nA,7,3.5,2,x"
    for waiver in {"id": "", "desk": ""}, {"*": ""}:
        found = read(content, own={"ticket": "id", "Cpn (%)": "rate", "Size": "notional (m)"} | waiver)
        assert (found["id"], found["rate"], found["notional"]) == (["A"], [0.035], [2e6])
    assert "'Size' is mapped to 'notinal'" in faults_of(read, content, own={"Size": "notinal", "*": ""})[0]
    assert "as 'trade' and 'deal'" in faults_of(read, "trade,deal\nA,B")[0]


def test_names_that_differ_in_unicode_form_are_one(read):
    assert read("id\nZu\u0308rich\nZ\u00fcrich\nＺürich\nZürich\u200b")["id"] == ["Zürich"] * 4


def test_ambiguity_names_its_setting_once(read):
    content = "id;notional;start\nA;1.250;01/02/2026\nB;2.500;03/04/2026"
    number, date = faults_of(read, content)
    assert "row 2" in number and "1.25 or 1250" in number and "--decimal" in number
    assert "--date-order" in date
    found = read(content, decimal=",", date_order="month_first")
    assert (found["notional"][0], found["start"][0]) == (1250, datetime.date(2026, 1, 2))


def test_conventions_are_settled_from_other_columns(read):
    found = read("id;notional;rate;start;maturity\nA;1.250;0,03;01/02/2026;13/02/2030")
    assert (found["notional"], found["start"]) == ([1250], [datetime.date(2026, 2, 1)])
    assert read('id,notional,rate\nA,"1,250",0.03')["notional"] == [1250]
    assert read('id,notional,rate\nA,1.250,"0,03"')["notional"] == [1250]
    assert read("id,notional\nA,1.250")["notional"] == [1.25]


def test_mixed_conventions_are_faults(read):
    assert "row 4" in faults_of(read, "id;rate\nA;0.5\nB;0.25\nC;0,5")[0]
    assert "row 3" in faults_of(read, "id,start\nA,13/01/2026\nB,01/13/2026")[0]
    assert "date-order says" in faults_of(read, "id,start\nA,13/01/2026", date_order="month_first")[0]


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "1.2.3", "12 34", "5Y", "--1", "%", "٣"])
def test_what_is_not_a_finite_number(read, cell):
    assert faults_of(read, f"id,rate\nA,{cell}") == (f"t.csv, row 2: rate {cell!r} is not a number",)


def test_all_faults_come_at_once_with_the_rows_that_a_spreadsheet_shows(read):
    content = 'Title\nid,notional,start,maturity\n\n"two\nlines",x,2026-02-30,soon\nB,1,000,,\nC,1'
    assert [fault.split(":")[0] for fault in faults_of(read, content)] == [f"t.csv, row {n}" for n in (5, 4, 4, 5, 4)]


def test_a_comma_within_a_number_never_passes_silently(read):
    for content in ("id,notional,rate\nA,1,500,", "id,notional,,\nA,1,500,", "id,notional,rate\nA,1,500,\nB,2,"):
        assert "row 2: has more cells" in faults_of(read, content)[0]
    with pytest.warns(InputWarning, match="surplus comma"):
        assert read("id,notional,rate\nA,1,5,\nB,2,6,")["rate"] == [5, 6]
    assert read("id;rate;\nA;１２-;a note")["rate"] == [-12]


def test_thousands_of_faults_are_counted(read):
    faults = faults_of(read, "id,rate\n" + "A,x\n" * 3000)
    assert len(faults) == 101 and "2,900 more rows" in faults[-1]


def test_an_open_quote_does_not_swallow_rows(read):
    assert faults_of(read, 'id,rate\nA,1\n"B,2\nC,3\n') == ("t.csv, row 3: a quote is misplaced",)


@pytest.mark.parametrize("name", ["notinal", "notoinal", "Notional (lots)", "rate [ticks]"])
def test_a_misspelt_column_is_a_fault(read, name):
    assert f"unknown column {name!r}; did you mean" in faults_of(read, f"id,{name}\nA,1")[0]


def test_header_faults(read):
    assert "more than once" in faults_of(read, "id,rate,Rate\nA,1,2")[0]
    assert faults_of(read, "rate\n1") == ("t.csv, row 1: the column 'id' is missing",)
    assert "no header" in faults_of(read, "a,b\n1,2")[0]
    assert "empty" in faults_of(read, "")[0]
    assert read("id\n")["rate"] == []


def test_limits(read, monkeypatch):
    assert "limit of 10 rows" in faults_of(read, "id\n" + "A\n" * 11, max_rows=10)[0]
    far = workbook(["id"])
    far.active["XFD1048576"] = 1
    assert "a sheet spans more than" in faults_of(read, far)[0]
    monkeypatch.setattr(sheet, "MAX_BYTES", 10)
    assert "larger than the limit" in faults_of(read, CLEAN)[0]


def test_a_long_column_of_different_cells(tmp_path):
    (tmp_path / "t.csv").write_text("id\n" + "".join(f"{i % 19_000}\n" for i in range(20_000)))
    table = read_table(tmp_path / "t.csv", Layout(["id"]), faults=Faults())
    codes, names = table.labels("id")
    assert len(names) == 19_000
    np.testing.assert_array_equal([codes, table.numbers("id")], [np.arange(20_000) % 19_000] * 2)


def test_any_bytes_give_a_table_or_a_clean_error(read, tmp_path):
    draw, outcomes = random.Random(1), set()
    workbook(["id", "rate"], ["A", 1.5]).save(tmp_path / "w.xlsx")
    seeds = [
        CLEAN.encode(),
        CLEAN.replace(",", ";").encode(),
        CLEAN.encode("utf-16"),
        (tmp_path / "w.xlsx").read_bytes(),
    ]
    for _ in range(600):
        data = bytearray(draw.choice(seeds))
        for _ in range(draw.randint(1, 6)):
            place, pool = draw.randrange(len(data) + 1), draw.choice([b"\"',;.\r\n\t e-/09%:", range(256)])
            data[place : place + draw.randint(0, 3)] = draw.choices(pool, k=draw.randint(0, 3))
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                columns = read(bytes(data))
            assert len({len(column) for column in columns.values()}) == 1 and not np.isinf(columns["rate"]).any()
            outcomes.add("table")
        except InputError as error:
            assert all(fault.startswith("t.csv") and fault.isprintable() for fault in error.faults)
            outcomes.add("error")
    assert outcomes == {"table", "error"}


def test_a_clean_file_imports_nothing_heavy(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN, encoding="utf-8")
    code = (
        "import sys, jxva.io.crif, jxva.io.saccr, jxva.io.table as t; "
        "t.read_table('t.csv', t.Layout(['id']), faults=t.Faults());"
        "print([m for m in ('jax', 'charset_normalizer', 'python_calamine') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "[]"
