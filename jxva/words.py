"""The one list of the words that desks use for jxva's own, and how two spellings of a name are compared.

Words and headers match whatever their case, spaces and punctuation. A word that desks use in two senses, such as
`buy` for a swap, is left out, so that it is refused and not guessed.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

# By jxva's name for a column, which differs between tables. A header that fits two goes to the first.
HEADERS = {
    "id trade_id TradeID": "id, trade id, trade, trade no, trade number, trade ref, trade reference, deal, deal id, "
    "deal no, deal number, deal ref, transaction id",
    "type": "trade type, product, product type, instrument, instrument type, deal type, shift type",
    "netting_set PortfolioID": "netting set, netting set id, netting set name, netting id, netting agreement",
    "PortfolioID": "portfolio",
    "side direction": "side, direction, position, buy/sell, b/s, long/short, pay/rec, pay/receive, payer/receiver",
    "notional": "notional amount, notional amt, face amount, nominal, nominal amount, principal, amount, quantity",
    "start": "start date, effective, effective date",
    "end EndDate": "end, end date",
    "maturity EndDate": "maturity, maturity date, mat date, end, end date, termination date, delivery date",
    "maturity": "residual maturity, remaining maturity, time to maturity",
    "term tenor": "tenor, term",
    "expiry exercise": "expiry, expiry date, expiration, expiration date, exercise date, option expiry",
    "exercise": "exercise style, exercise type, option style",
    "option_type": "call/put, put/call, c/p",
    "index": "index name, floating index, float index, rate index, floating rate index, floating rate option, "
    "reference rate, benchmark, series, series id, series code, series key, rate type, fixing id",
    "index_tenor": "designated maturity",
    "rate": "fixed rate, fix rate, fixed coupon, coupon, coupon rate, swap rate",
    "spread": "floating spread, float spread",
    "strike": "strike price, strike rate",
    "fixed_frequency": "fixed freq, fixed leg frequency, fixed payment frequency",
    "fixed_day_count": "fixed dcc, fixed leg day count, fixed day count fraction",
    "payment_lag": "pay lag, payment delay",
    "end_of_month": "eom",
    "amortisation": "amortization",
    "underlying": "currency pair, ccy pair, pair, ticker, reference entity",
    "other_index": "index 2, second index",
    "other_notional": "notional 2, second notional",
    "other_spread": "spread 2, second spread",
    "other_rate": "rate 2, second rate",
    "other_currency": "currency 2, ccy 2, second currency",
    "currency": "ccy, settlement currency, settlement ccy",
    "stub": "stub type",
    "lookback": "lookback days",
    "lockout": "lockout days, rate cutoff",
    "gearing": "rate multiplier",
    "settlement": "settlement type",
    "premium": "premium amount",
    "near_strike": "near rate",
    "barrier": "barrier level, barrier price",
    "barrier_type": "barrier kind, knock type",
    "break_date": "mandatory break, mandatory break date",
    "kind": "type, quote type, instrument, instrument type",
    "name": "curve, curve name, curve id, index, underlying, ticker",
    "tenor": "pillar, pillar date, maturity, maturity date, expiry, date",
    "value": "quote, rate, mid, level, price, fixing, fixing rate, fixing value, px last, obs value",
    "date": "fixing date, observation date, reset date, time period",
    "scenario": "scenario name, scenario id",
    "shift": "shock, bump",
    "mtm": "market value, mark to market, fair value, mv, npv, pv",
    "asset_class ProductClass": "asset class",
    "hedging_set": "currency, ccy, currency pair, ccy pair",
    "entity": "reference entity, underlying",
    "subclass": "rating",
    "underlying_price": "forward price",
    "margined": "is margined",
    "collateral": "collateral held, collateral balance, net collateral",
    "mta": "minimum transfer, minimum transfer amount",
    "mpor_days": "mpor, margin period of risk",
    "valuation_date ValuationDate": "as of, as of date",
    "AmountCurrency": "amount ccy",
}

# By jxva's word for a cell.
WORDS = {
    "payer": "pay, p, paid, pay fixed, pay fix, fixed payer, payer of fixed",
    "receiver": "receive, rec, rcv, recv, r, received, receive fixed, rec fixed, rec fix, rcv fixed, "
    "fixed receiver, receiver of fixed",
    "pay floating": "pay float, floating payer",
    "receive floating": "receive float, rec float, rec floating, floating receiver",
    "long": "buy, b, bought, buyer, l",
    "short": "sell, s, sold, seller, written",
    "bought protection": "buy protection, protection buyer, protection bought, long protection",
    "sold protection": "sell protection, protection seller, protection sold, short protection",
    "call": "c",
    "put": "p",
    "european": "e, eu, euro",
    "american": "a, am, amer",
    "bermudan": "b, berm, bermuda",
    "true": "yes, y, t, 1",
    "false": "no, n, f, 0",
    # types of trade
    "swap": "irs, ois, ir swap, interest rate swap, vanilla swap, vanilla irs, plain vanilla swap, fixed/float, "
    "fixed float swap, fixed floating swap, ois swap, overnight index swap, overnight indexed swap",
    "cross_currency_swap": "xccy, ccs, ccirs, ccbs, xccy swap, xccy basis, xccy basis swap, cross currency, "
    "cross currency basis swap, currency swap",
    "swaption": "swap option, ir swaption",
    "cap": "ir cap, interest rate cap",
    "floor": "ir floor, interest rate floor",
    "fx_forward": "fx fwd, fx outright, outright, currency forward",
    "fx_option": "fx opt, fxo, currency option",
    "fx_swap": "foreign exchange swap",
    "fra": "forward rate agreement",
    "basis_swap": "tenor basis swap, tenor swap, float/float",
    "payment": "fee, cash flow",
    "short_first": "short initial, short front, none",
    "long_first": "long initial, long front",
    "short_last": "short final, short back",
    "long_last": "long final, long back",
    "physical": "swap, delivery, deliverable",
    "cash": "cash settled",
    "none": "no, n, false",
    "first": "1, leg 1",
    "equity_forward": "equity fwd, eq forward, eq fwd",
    "equity_option": "equity opt, eq option, eq opt",
    "inflation_swap": "zcis, zciis, cpi swap, zero coupon inflation swap",
    "commodity_forward": "commodity fwd",
    "commodity_option": "commodity opt",
    "fx_digital_option": "fx digital, fx binary, fx binary option",
    "equity_digital_option": "equity digital, equity binary, equity binary option",
    "fx_barrier_option": "fx barrier",
    "equity_barrier_option": "equity barrier",
    "down_and_out": "down out, do",
    "up_and_out": "up out, uo",
    "down_and_in": "down in, di",
    "up_and_in": "up in, ui",
    # kinds of quote, and of shift
    "zero": "zero rate, zero coupon, zc",
    "discount": "discount factor, df",
    "par": "par rate, swap, swap rate, irs, ois",
    "deposit": "depo, cash, money market",
    "future": "futures, future 3m, stir future",
    "convexity": "convexity adjustment",
    "tenor_basis": "basis swap",
    "fx_points": "forward points, fx forward points, swap points, fx swap",
    "cross_currency_basis": "xccy basis, xccy, ccbs",
    "cap_vol": "cap volatility, cap floor vol",
    "upfront": "points upfront, cds upfront",
    "fx": "fx rate, exchange rate",
    "fx_vol": "fx volatility",
    "equity": "equity spot, equity price, eq spot",
    "equity_vol": "equity volatility, eq vol",
    "dividend": "dividend yield, div yield",
    "swaption_vol": "swaption volatility, swaption normal vol",
    "hazard": "hazard rate",
    "cds": "cds spread, credit default swap, single name cds",
    "inflation": "inflation swap, zc inflation, zcis",
    "inflation_yoy": "yoy inflation, yy inflation, year on year inflation, yyiis",
    "commodity": "commodity forward, commodity price",
    "commodity_vol": "commodity volatility",
    "recovery": "recovery rate",
    "absolute": "abs, additive",
    "relative": "rel",
    # SA-CCR
    "IR": "rates, interest rate, interest rates, ird",
    "FX": "foreign exchange, forex",
    "CR": "credit",
    "EQ": "equity, equities",
    "CO": "commodity, commodities, com, comm, cm",
    "single": "single name, single stock, stock",
    "IG": "investment grade",
    "SG": "speculative grade, high yield, hy",
    "unrated": "nr, not rated, no rating, none, n/a",
    "electricity": "power",
    "oil_gas": "oil and gas, oil, gas, crude oil, natural gas",
    "metals": "metal, precious metals, base metals, industrial metals",
    "agricultural": "agriculture, agri, softs, grains",
    "other": "others",
    # collateral agreements
    "two_way": "bilateral",
    "receive_only": "call only",
    # periods and day counts
    "12M": "annual, annually, yearly, ann, a",
    "6M": "semi-annual, semi-annually, semi, half-yearly, s, sa",
    "3M": "quarterly, qtr, qtrly, q",
    "1M": "monthly, m",
    "1W": "weekly, w",
    "term": "t, 1T, once, at maturity, bullet, zero coupon",
    "ACT/360": "actual/360, a/360",
    "ACT/365F": "act/365, actual/365, actual/365F, a/365, a/365F, act/365 fixed, actual/365 fixed, a/365 fixed",
    "30/360": "360/360, bond basis, 30/360 bond basis",
    "30E/360": "eurobond basis, 30E/360 eurobond basis",
    "ACT/ACT": "actual/actual, act/act isda, actual/actual isda",
    "ACT/ACT ICMA": "act/act isma, actual/actual icma, actual/actual isma",
    "advance": "in advance",
    "arrears": "in arrears",
}

# The words within the name of an index, by jxva's. Bloomberg's tickers, and ISDA's and ORE's names, are made of them.
INDEX_WORDS = {
    "ESTR": "ESTER, EUROSTR, ESTRON",
    "SOFR": "SOFRRATE",
    "SONIA": "SONIO, SONIAOSR",
    "TONA": "TONAR, MUTKCALM",
    "SARON": "SRFXON, SSARON",
    "FEDFUNDS": "FEDERALFUNDS, EFFR, FEDL",
    "CORRA": "CAONREPO",
    "AONIA": "RBACOR",
    "NZIONA": "NZOCR, OCR",
    "HONIA": "HONIX",
    "MIBOR": "OMIBOR",
    "STIBOR": "STIB",
    "CIBOR": "CIBO",
    "NIBOR": "NIBR, OIBOR",
    "PRIBOR": "PRIB, PRBO",
    "WIBOR": "WIBR, WIBO",
    "JIBAR": "JIBA",
    "TIIE": "MXIBTIIE",
    "": "INDEX, CURNCY, RATE, DAILY, OIS, COMPOUND, COMPOUNDED, REUTERS, TELERATE, BLOOMBERG, BBA, ICE, WMBA, SIDE, "
    "BA, BBR, BANXICO, HKAB, SAFEX, KSDA",
}
INDEX_TITLES = {
    "ESTR": "EURO SHORT TERM RATE, EURO STR, E STR",
    "EONIA": "EURO OVERNIGHT INDEX AVERAGE",
    "SOFR": "SECURED OVERNIGHT FINANCING RATE",
    "FEDFUNDS": "EFFECTIVE FEDERAL FUNDS, FEDERAL FUNDS EFFECTIVE, FEDERAL FUNDS, FED FUNDS, FED FUND",
    "SONIA": "STERLING OVERNIGHT INDEX AVERAGE",
    "TONA": "TOKYO OVERNIGHT AVERAGE",
    "SARON": "SWISS AVERAGE RATE OVERNIGHT",
    "CORRA": "CANADIAN OVERNIGHT REPO RATE AVERAGE",
    "BKBM": "BBR FRA",
    "CIBOR": "CIBOR DKNA13, CIBOR2 DKNA13",
    "SORA": "SINGAPORE OVERNIGHT RATE AVERAGE",
    "THOR": "THAI OVERNIGHT REPURCHASE RATE",
    "FTIIE": "F TIIE, FUNDING TIIE, TIIE ON",
}
# What leads a ticker such as EUR006M.
TICKERS = {"EUR": "EURIBOR", "US": "USD LIBOR", "BP": "GBP LIBOR", "JY": "JPY LIBOR", "SF": "CHF LIBOR", "TI": "TIBOR"}
# The codes under which central banks and FRED publish an index, always in per cent.
SERIES = {
    "SOFR": "SOFR",
    "EFFR": "FEDFUNDS",
    "DFF": "FEDFUNDS",
    "IUDSOIA": "SONIA",
    "ECBESTRVOLWGTTRMDMNRT": "ESTR",
    "EST.B.EU000A2X2A25.WT": "ESTR",
    "EON.D.EONIA_TO.RATE": "EONIA",
}
# In place of a fixing, on a day that has none.
GAPS = "., .., -, \u2013, \u2014, NA, N/A, #N/A, #N/A N/A, ND, NaN, null"

_MARKS = bytes(code for code in range(1, 128) if not chr(code).isalnum())
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def plain(name: str) -> str:
    """The same for names that differ only in Unicode form."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).strip()


def fold(word: str) -> str:
    """A word without its case, spaces and punctuation, but for a decimal mark."""
    return re.sub(r"(?!(?<=\d)[.,]\d)[^\w%]|_", "", plain(word)).casefold()


def listed(words: str) -> list[str]:
    """The words of one entry in these lists."""
    return words.split(", ") if words else []


@cache
def meanings(known: tuple[str, ...]) -> dict[str, str]:
    """The one of the `known` words that each folded spelling stands for."""
    others = {fold(spelling): word for word in known for spelling in listed(WORDS.get(word, ""))}
    return others | {fold(word): word for word in known}


def other_headers(columns: Iterable[str]) -> dict[str, str]:
    """The one of these columns that each folded header stands for."""
    found: dict[str, str] = {}
    for names, spellings in HEADERS.items():
        for column in (name for name in names.split() if name in columns):
            found = dict.fromkeys(map(fold, listed(spellings)), column) | found
    return found


def lookalikes(names: Sequence[str]) -> dict[int, int]:
    """For each name that differs from an earlier one only in case or punctuation, the places of the two.

    Digits that a mark sets apart stay apart, so `1.11` is not like `11.1`.
    """
    text = plain("\0".join(names)).casefold()
    if text.isascii() and len(set(text.encode().translate(None, _MARKS).split(b"\0"))) == len(names):
        return {}
    text = re.sub(r"(\d)[^\w\0]+(?=\d)", r"\1_", text.replace("_", "-"))
    folded, first = re.sub(r"[^\w\0]+", "", text).split("\0"), dict[str, int]()
    places = ((place, first.setdefault(name, place)) for place, name in enumerate(folded[: len(names)]) if name)
    return {place: earlier for place, earlier in places if place != earlier}


def pair_name(text: str) -> str:
    """`EURUSD` for `eur/usd`, Bloomberg's `EURUSD Curncy` or ORE's `FX-ECB-EUR-USD`; other text in upper case."""
    text = plain(text).upper()
    found = re.fullmatch(r"(?:FX-\w+-)?([A-Z]{3})[-/_. ]*([A-Z]{3})(?: CURNCY)?", text)
    return found[1] + found[2] if found else text
