"""A book in a desk's words is the same book in jxva's. Business days are QuantLib's."""

import datetime
import os
import subprocess
import sys

import openpyxl
import pytest
import QuantLib as ql

import jxva
from jxva.io.book_file import read_inputs
from jxva.market.index_names import index_name
from jxva.market.indices import BUILT_IN, Index
from jxva.market.tenors import parse_tenor
from tests import books

pytestmark = pytest.mark.filterwarnings("error")
THURSDAY = {"valuation_date": datetime.date(2026, 4, 2)}  # before Easter
TARGET, SOFR = ql.TARGET(), ql.UnitedStates(ql.UnitedStates.SOFR)


def after(calendar, days, start="2026-04-02"):
    return calendar.advance(ql.DateParser.parseISO(start), days, ql.Days).ISO()


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("EUR-EURIBOR-6M", "EURIBOR 6M|6m Euribor|EUR006M Index|EUR-EURIBOR-Reuters 6M|euribor6m|6-month EURIBOR"),
        ("EUR-EURIBOR-12M", "EUR012M|EURIBOR1YD=|Euribor 1Y"),
        ("EUR-ESTR", "€STR|EUR-ESTER|ESTRON Index|EUR-EuroSTR-OIS Compound|ECBESTRVOLWGTTRMDMNRT"),
        ("USD-SOFR", "SOFR|Secured Overnight Financing Rate|USDSOFR|SOFRRATE Index|USD-SOFR-COMPOUND|SOFR O/N"),
        ("GBP-SONIA", "SONIO/N Index|GBP-WMBA-SONIA-COMPOUND|IUDSOIA"),
        ("JPY-TONA", "JPY-TONAR|MUTKCALM Index|JPY-TONA-OIS-COMPOUND"),
        ("CHF-SARON", "SRFXON3 Index|saron"),
        ("SEK-STIBOR-3M", "STIB3M Index|STIBOR|SEK-STIBOR-SIDE"),
        (None, "EURIBOR|USD-SOFR-3M|GBP-SOFR|EUR-OIS|SOFR30DAYAVG|EURIBOR 9M|EST.B.EU000A2X2A25.TT"),
    ],
)
def test_index_names(name, spellings):
    indices = BUILT_IN | {"SEK-STIBOR-3M": Index("SEK-STIBOR-3M", "SEK", "3M", "ACT/360", "SE", 2, 2, "12M", "30/360")}
    assert {index_name(text, indices) for text in spellings.split("|")} == {name}


def test_tenors():
    spelt = {"O/N": "ON", "t/n": "TN", "Spot": "SPOT", "T+2": "2BD", "10 bd": "10BD", "1.5Y": "18M", "0,25 yr": "3M"}
    spelt |= {"1Y6M": "1Y6M", "1Y10Y": "1Yx10Y", "6m5y": "6Mx5Y", "1Y1.5Y": "1Yx18M", "5y × 10y": "5Yx10Y", "P2W": "2W"}
    spelt |= dict.fromkeys(["5", "Y", "5Yx", "5Y5Y5Y", "5 May", "-1Y", "5Y-1D"])
    spelt |= {"5-year": "5Y", "1y-10y": "1Yx10Y", "1Y into 10Y": "1Yx10Y", "5 yrs.": "5Y", "TOM": "1BD"}
    assert {text: parse_tenor(text) for text in spelt} == spelt


def test_trades_in_a_desks_words(tmp_path):
    spot, joint = after(TARGET, 2), ql.JointCalendar(TARGET, SOFR)
    option = {"type": "swaption", "side": "long", "option_type": "receiver", "expiry": "2027-04-02"}
    cross = {"type": "cross_currency_swap", "rate": "", "other_index": "USD-SOFR", "other_notional": 11e6}
    asset = {"side": "short", "notional": 1e6, "underlying": "EURUSD", "strike": 1.2}
    trades = [
        books.swap(start=spot, maturity="2031-04-08", fixed_frequency="6M", fixed_day_count="ACT/365F"),
        books.swap(start="2027-04-08", maturity="2037-04-08", side="receiver"),
        books.swap(start=after(TARGET, 2, "2027-04-02"), maturity="2032-04-06", exercise="bermudan", **option),
        books.swap(start=after(joint, 2), maturity="2027-10-08", **cross),
        books.swap(type="cap", side="long", start=spot, maturity="2029-04-08", rate="", strike=0.03),
        {"type": "fx_forward", "maturity": after(joint, 10), **asset},
        {"type": "fx_option", "maturity": "2026-10-02", "option_type": "put", **asset},
    ]
    path = books.write_book(tmp_path, trades, THURSDAY, cross=True)
    expected = books.contents(path)
    (tmp_path / "trades.csv").write_text(
        "Trade ID,Product,Netting Set ID,Buy/Sell,Nominal (m),End Date,Tenor,Floating Rate Option,Designated Maturity,"
        "Effective Date,Fixed Rate (%),Fixed Freq,Fixed DCC,Call/Put,Expiry Date,Option Style,Index 2,Notional 2,"
        "Ccy Pair,Strike Price\n"
        "T1,IRS,A,Pay Fixed,10,,5Y,EUR-EURIBOR-Reuters,6M,spot,2.7,Semi-Annual,Act/365 (Fixed)\n"
        "T2,Interest Rate Swap,A,Pay Float,10,1Y10Y,,EUR006M Index,,,2.7\n"
        "T3,Swaption,A,Buy,10,,1Yx5Y,6M Euribor,,,2.7,,,Rec,,Berm\n"
        "T4,XCCY,A,Pay,10,,1.5Y,Euribor,6M,Spot,,,,,,,SOFRRATE Index,11m\n"
        "T5,Cap,A,Bought,10,,3Y,EURIBOR6M,,T+2,,,,,,,,,,3%\n"
        "T6,FX Fwd,A,Sell,1,10BD,,,,,,,,,,,,,EUR/USD,1.2\n"
        "T7,FxOption,A,S,1,,,,,,,,,P,6M,E,,,EURUSD Curncy,1.2\n"
    )
    assert books.contents(path) == expected


def test_quotes_in_a_desks_words(tmp_path):
    fitted = {"rates": {"EUR": {"volatility": None}}} | THURSDAY
    quotes = {("zero", "EUR-ESTR", "ON"): 0.019, ("zero", "EUR-ESTR", "18M"): 0.021}
    quotes |= {("swaption_vol", "EUR-EURIBOR-6M", tenor): 0.008 for tenor in ("1Yx6M", "2Yx10Y")}
    path = books.write_book(tmp_path, [books.swap()], fitted, quotes, cross=True)
    expected, text = books.contents(path), (tmp_path / "market.csv").read_text()
    words = {"kind,name,tenor,value": "Quote Type,Curve,Pillar,Mid", "zero,": "Zero Rate,", "EUR-ESTR": "€STR"}
    words |= {",ON,": ",O/N,", "18M": "1.5Y", "1Yx6M": "1Y6M", "2Yx10Y": "2y10y", "EURUSD": "EUR/USD"}
    for ours, theirs in (words | {"EUR-EURIBOR-6M": "EUR006M Index", "USD-SOFR": "SOFR"}).items():
        text = text.replace(ours, theirs)
    (tmp_path / "market.csv").write_text(text, encoding="utf-8")
    assert books.contents(path) == expected
    (overnight,) = (quote for quote in read_inputs(path).universe.sheet.quotes if quote.key.tenor == "ON")
    assert str(THURSDAY["valuation_date"] + datetime.timedelta(overnight.day)) == after(TARGET, 1)


def test_a_discount_curve_may_have_any_name_of_its_index(tmp_path):
    trades = [books.swap(index="EUR-ESTR")]
    expected = books.contents(books.write_book(tmp_path, trades))[1]
    assert books.contents(books.write_book(tmp_path, trades, {"rates": {"EUR": {"discount": "ESTR"}}}))[1] == expected
    apart = books.write_book(tmp_path, trades, {"rates": {"EUR": {"discount": "ESTR"}}}, {("zero", "ESTR", "1Y"): 0.01})
    assert read_inputs(apart).universe.curves.names[:2] == ["ESTR", "EUR-ESTR"]


def test_one_workbook_with_a_chosen_sheet_and_own_headers(tmp_path):
    path = books.write_book(tmp_path, [books.swap()])
    expected, workbook = books.contents(path), openpyxl.Workbook()
    for sheet, file in ("Quotes", "market.csv"), ("Old", "trades.csv"), ("Live", "trades.csv"):
        header, *rows = (line.split(",") for line in (tmp_path / file).read_text().splitlines())
        own = workbook.create_sheet(sheet)
        for row in [[{"id": "Ticket"}.get(name, name) for name in header], *rows[: None if sheet != "Old" else 0]]:
            own.append([*row, "Desk"])
    workbook.save(tmp_path / "all.xlsx")
    columns = {"trades": {"Ticket": "id", "Desk": ""}, "market": {"*": ""}}
    books.write_book(tmp_path, [], {"market": "all.xlsx", "trades": "all.xlsx#Live", "files": {"columns": columns}})
    assert books.contents(path) == expected


def test_a_wait_that_contradicts_the_start_is_refused(tmp_path):
    with pytest.raises(jxva.InputError, match="row 2: start '2026-04-17' is not where the wait"):
        read_inputs(books.write_book(tmp_path, [books.swap(maturity="2Y5Y")]))


def test_locale_and_time_zone_change_nothing(tmp_path):
    name = "Zürich İ"
    trades = [books.swap(netting_set=name, start="17-Apr-26", maturity="2031-03-10T23:30:00-05:00", rate="2,7 %")]
    path = books.write_book(tmp_path, trades, {"netting_sets": {name: {"counterparty": "ALPHA"}}})
    code = (
        "import locale, pathlib, sys; locale.setlocale(locale.LC_ALL, ''); from tests import books;"
        "print(ascii(books.contents(pathlib.Path(sys.argv[1]))))"
    )
    foreign = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "TZ": "LINT-14"}
    printed = subprocess.check_output([sys.executable, "-c", code, path], env=os.environ | foreign, text=True)
    assert printed.strip() == ascii(books.contents(path))
