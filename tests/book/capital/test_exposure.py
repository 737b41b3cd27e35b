"""EAD on paths, against `jxva saccr` on the same trades and against plain recomputations."""

import datetime

import numpy as np
import pytest

import jxva
from tests import books
from tests.books import TODAY, swap

pytestmark = pytest.mark.slow

PARTY = {"counterparties": {"ALPHA": {"kind": "corporate", "rating": "BBB", "sector": "industry"}}}
GRID = ["6M", "1Y", "18M", "2Y", "3Y", "4Y", "5Y", "6Y", "7Y"]
MARKET = {
    ("zero", "GBP-SONIA", "5Y"): 0.04,
    ("fx", "GBPUSD", ""): 1.3,
    ("fx_vol", "GBPUSD", "1Y"): 0.09,
    ("equity", "INDEX", ""): 5000.0,
    ("dividend", "INDEX", ""): 0.0,
    ("equity_vol", "INDEX", "1Y"): 0.18,
}
MODEL = {
    "rates": {"GBP": {"discount": "GBP-SONIA", "mean_reversion": 0.05, "volatility": 0.01}},
    "equities": {"INDEX": {"currency": "EUR", "index": True}},
}
USD, GBP = 1 / 1.15, 1.3 / 1.15


def settings(method="saccr", **more):
    capital = {"capital": {"cost": 0.1, "exposure": method}, "simulation": {"paths": 512, "grid": GRID}}
    return books.merged(capital, PARTY, more)


def years(date, since=TODAY):
    return (datetime.date.fromisoformat(date) - since).days / 365


def by_list(folder, rows, values, method="saccr", terms=None):
    """The EAD that `jxva saccr` gives. The set's `values` go to its first rows."""
    rows = [
        {"trade_id": f"T{n}", "netting_set": "A", "mtm": values[n] if n < len(values) else 0.0} | row
        for n, row in enumerate(rows)
    ]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    books.write_rows(folder / "list.csv", columns, [[row.get(key, "") for key in columns] for row in rows])
    if terms:
        books.write_rows(folder / "sets.csv", ["netting_set", *terms], [["A", *terms.values()]])
    trades = jxva.load_saccr(folder / "list.csv", terms and folder / "sets.csv")
    return float(jxva.saccr(trades, method=method).ead[0])


def rate(notional, start, end, direction="long", currency="EUR", since=TODAY, **more):
    times = {"start": max(years(start, since), 0), "end": years(end, since), "maturity": years(end, since)}
    return {"asset_class": "IR", "hedging_set": currency, "notional": notional, "direction": direction} | times | more


def asset(name, notional, end, direction="long", **more):
    kind = {"asset_class": "FX", "hedging_set": name}
    if name in ("STOCK", "INDEX"):
        kind = {"asset_class": "EQ", "entity": name, "subclass": "index" if name == "INDEX" else "single"}
    return kind | {"notional": notional, "maturity": years(end), "direction": direction} | more


def deal(kind, underlying, side, notional, strike, maturity, **more):
    terms = {"type": kind, "underlying": underlying, "side": side, "notional": notional, "strike": strike}
    return terms | {"maturity": maturity} | more


def option(kind, price, strike, expiry):
    return {"option_type": kind, "underlying_price": price, "strike": strike, "exercise": years(expiry)}


SWAPS = [
    swap(maturity="2032-04-19", rate=0.024),
    swap(side="receiver", notional=2.5e7, maturity="2029-04-17", rate=0.022),
    swap(notional=4e7, maturity="2026-10-19", rate=0.02),
]
SWAP_ROWS = [
    rate(1e7, "2026-04-17", "2032-04-19"),
    rate(2.5e7, "2026-04-17", "2029-04-17", "short"),
    rate(4e7, "2026-04-17", "2026-10-19"),
]


@pytest.mark.parametrize("method", ["saccr", "cem"])
def test_todays_ead_of_linear_trades_and_asset_options(tmp_path, method):
    soon, later = "2026-12-10", "2027-03-10"
    two_legs = {"type": "cross_currency_swap", "side": "payer", "start": "2026-04-17", "maturity": "2030-04-17"}
    trades = [
        *SWAPS,
        swap(index="USD-SOFR", side="receiver", rate=0.041),
        deal("fx_forward", "EURUSD", "long", 5e6, 1.1, soon),
        deal("fx_forward", "USDEUR", "long", 2e6, 0.9, later),
        deal("fx_forward", "GBPUSD", "short", 3e6, 1.4, later),
        deal("equity_forward", "STOCK", "short", 2e4, 110.0, soon),
        deal("equity_option", "INDEX", "long", 500, 5200.0, later, option_type="put"),
        deal("fx_option", "EURUSD", "short", 4e6, 1.2, later, option_type="call"),
        two_legs | {"index": "USD-SOFR", "notional": 6e6, "other_index": "EUR-ESTR", "other_notional": 5e6},
        two_legs | {"index": "EUR-ESTR", "notional": 9e6, "other_index": "EUR-EURIBOR-6M", "other_notional": 9e6},
    ]
    rows = [
        *SWAP_ROWS,
        rate(1e7 * USD, "2026-04-17", books.LAST, "short", "USD"),
        asset("EURUSD", 5e6 * 1.1 * USD, soon),
        asset("USDEUR", 2e6 * USD, later),
        asset("GBPUSD", max(3e6 * GBP, 3e6 * 1.4 * USD), later, "short"),
        asset("STOCK", 2e4 * 100 * USD, soon, "short"),
        asset("INDEX", 500 * 5000, later, **option("put", 5000 * np.exp(0.02), 5200, later)),
        asset("EURUSD", 4e6 * 1.2 * USD, later, "short", **option("call", 1.15 * np.exp(0.016), 1.2, later)),
        asset("USDEUR", 6e6 * USD, "2030-04-17", "short", exchanges=2),
        rate(9e6, "2026-04-17", "2030-04-17", transaction="basis", basis="ESTR/EURIBOR"),
    ]
    results = jxva.run(books.load(tmp_path, trades, settings=settings(method, **MODEL), market=MARKET, cross=True))
    assert results.profiles["ead"][0, 0] == pytest.approx(by_list(tmp_path, rows, results.npv, method), rel=1e-10)
    assert results.profiles["ead"][0, -1] == 0


@pytest.mark.parametrize(
    ("csa", "terms"),
    [
        ({"threshold": 5e4, "balance": 2e4, "margin_period": "28D"}, {"threshold": 5e4, "mpor_days": 20}),
        ({"threshold": 1e8, "balance": 2e4}, {"threshold": 1e8, "mpor_days": 10}),  # the cap binds
        ({"balance": -1e4, "independent_amount": 3e4, "margin_period": "2D"}, {"nica": 3e4, "mpor_days": 10}),
    ],
)
def test_todays_ead_of_a_margined_set(tmp_path, csa, terms):
    results = jxva.run(books.load(tmp_path, SWAPS, settings=settings(netting_sets={"A": {"csa": csa}})))
    expected = by_list(tmp_path, SWAP_ROWS, results.npv, terms={"margined": "true", "collateral": 2e4} | terms)
    assert results.profiles["ead"][0, 0] == pytest.approx(expected, rel=1e-10)


def test_initial_margin_that_is_held_counts_as_independent_collateral(tmp_path):
    terms = {"csa": {"threshold": 2e5, "balance": 2e4}, "initial_margin": {"multiplier": 1.2}}
    results = jxva.run(books.load(tmp_path, SWAPS, settings=settings(usd_rate=1.1, netting_sets={"A": terms})))
    held = results.profiles["held"][0, 0]
    assert held > 1e5
    listed = {"margined": "true", "collateral": 2e4 + held, "nica": held, "threshold": 2e5, "mpor_days": 10}
    expected = by_list(tmp_path, SWAP_ROWS, results.npv, terms=listed)
    assert results.profiles["ead"][0, 0] == pytest.approx(expected, rel=1e-10)


STILL = {"rates": {"EUR": {"volatility": 0.0}}}


def future_values(book, results):
    """Without volatility every path is today's curve."""
    discounts = np.exp(
        -np.interp(book.times, [0, 1, 1096 / 365, 3653 / 365], [0, 0.02, 0.023 * 1096 / 365, 0.027 * 3653 / 365])
    )
    return (results.profiles["epe"][0] + results.profiles["ene"][0]) / discounts


def test_trades_age_and_an_amortising_notional_is_averaged(tmp_path):
    falling = swap(start="2026-06-10", maturity="2030-06-10", notional_schedule="2027-06-10:4000000")
    book = books.load(tmp_path, [*SWAPS[:2], falling], settings=settings(**STILL))
    results = jxva.run(book)
    for place, (date, value) in enumerate(zip(book.dates[:4], future_values(book, results), strict=False)):
        left, high = (
            max(years(end, date), 0) - max(years("2026-06-10", date), 0) for end in ("2030-06-10", "2027-06-10")
        )
        rows = [
            rate(1e7, "2026-04-17", "2032-04-19", since=date),
            rate(2.5e7, "2026-04-17", "2029-04-17", "short", since=date),
            rate(4e6 + 6e6 * high / left, "2026-06-10", "2030-06-10", since=date),
        ]
        assert results.profiles["ead"][0, place] == pytest.approx(by_list(tmp_path, rows, [value]), rel=1e-9)


def par_rate(folder, **terms):
    """From two swaps' values, which are linear in the fixed rate."""
    book = books.load(folder / "par", [swap(**terms, rate=0.0), swap(**terms, rate=0.1)], settings=settings())
    floating, less_annuity = jxva.run(book).npv
    return 0.1 * floating / (floating - less_annuity)


def test_rate_options_take_their_delta_and_become_swaps_where_exercised(tmp_path):
    period = {"start": "2027-06-14", "maturity": "2031-06-16"}
    rights = {"type": "swaption", "side": "long", "expiry": "2027-06-10"} | period
    caplet = {"start": "2026-12-14", "maturity": "2027-06-14"}
    trades = [
        swap(**rights, option_type="payer", rate=0.02),
        swap(**rights, option_type="receiver", rate=0.015, notional=2e7),
        swap(**rights | {"side": "short"}, option_type="receiver", rate=0.04, notional=3e7, exercise="bermudan"),
        swap(**caplet, type="floor", side="short", strike=0.025, rate=""),
    ]
    forward = par_rate(tmp_path, **period)
    short = par_rate(tmp_path, **caplet, fixed_frequency="6M", fixed_day_count="ACT/360")
    rows = [
        rate(1e7, *period.values(), **option("call", forward, 0.02, "2027-06-10")),
        rate(2e7, *period.values(), **option("put", forward, 0.015, "2027-06-10")),
        rate(3e7, *period.values(), "short", **option("put", forward, 0.04, "2030-06-12")),
        rate(1e7, *caplet.values(), "short", **option("put", short, 0.025, "2026-12-10")),
    ]
    results = jxva.run(books.load(tmp_path, trades, settings=settings()))
    assert results.profiles["ead"][0, 0] == pytest.approx(by_list(tmp_path, rows, results.npv), rel=1e-9)

    # On a still curve the first and third are exercised at once, and the second lapses.
    book = books.load(tmp_path, trades, settings=settings(**STILL))
    results, date = jxva.run(book), book.dates[4]
    rows = [rate(notional, *period.values(), since=date) for notional in (1e7, 3e7)]
    expected = by_list(tmp_path, rows, future_values(book, results)[4:5])
    assert results.profiles["ead"][0, 4] == pytest.approx(expected, rel=1e-9)


def test_an_options_ead_on_paths_has_the_mean_that_quadrature_gives(tmp_path):
    from scipy.stats import norm

    market = {key: MARKET[key] for key in MARKET if key[1] == "INDEX"} | {
        ("zero", "EUR-ESTR", t): 0.02 for t in ("3Y", "10Y")
    }
    call = deal("equity_option", "INDEX", "long", 100, 5200.0, "2029-03-10", option_type="call")
    more = settings(**STILL, equities=MODEL["equities"])
    results = jxva.run(books.load(tmp_path, [call], settings=more, market=market), paths=8192)
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    spot, left = 5000 * np.exp(0.02 - 0.18**2 / 2 + 0.18 * z), years("2029-03-10") - 1
    forward = spot * np.exp(0.02 * left)
    high, supervisory = (np.log(forward / 5200) / (v * left**0.5) + v * left**0.5 / 2 for v in (0.18, 0.75))
    value = np.exp(-0.02 * left) * (forward * norm.cdf(high) - 5200 * norm.cdf(high - 0.18 * left**0.5))
    expected = 1.4 * 100 * weights @ (value + 0.2 * spot * norm.cdf(supervisory)) / weights.sum()
    assert results.profiles["ead"][0, 2] == pytest.approx(expected, rel=2e-3)


def test_an_exercised_american_option_has_no_ead(tmp_path):
    market = {key: MARKET[key] for key in MARKET if key[1] == "INDEX"}
    put = deal("equity_option", "INDEX", "long", 100, 15000.0, "2028-03-10", option_type="put", exercise="american")
    more = settings(equities=MODEL["equities"], regression={"paths": 1024, "exercises_a_year": 8})
    results = jxva.run(books.load(tmp_path, [put], settings=more, market=market))
    forward = 5000 * np.exp(np.interp(731, [365, 1096], [0.02, 0.023 * 1096 / 365]))
    rows = [asset("INDEX", 5e5, "2028-03-10", **option("put", forward, 15000, "2028-03-10"))]
    assert results.profiles["ead"][0, 0] == pytest.approx(by_list(tmp_path, rows, results.npv), rel=1e-9)
    assert results.profiles["ead"][0, 2] < 0.01 * results.profiles["ead"][0, 0]


def test_cem_on_paths_and_on_the_grid_of_states(tmp_path, monkeypatch):
    """A swap against half of its opposite has a ratio of a half where it is positive, and of zero elsewhere."""
    pair = [swap(), swap(side="receiver", notional=5e6)]
    book = books.load(tmp_path, pair, settings=settings("cem"))
    exact = jxva.run(book, paths=4096).profiles
    alone = jxva.run(books.load(tmp_path, [swap(notional=5e6)], settings=settings("cem")), paths=4096).profiles
    gains = alone["ead"][0, 1:6] - 0.005 * 5e6
    positive = (exact["ead"][0, 1:6] - gains - 0.4 * 0.005 * 1.5e7) / (0.3 * 0.005 * 1.5e7)
    assert np.all((positive > 0.4) & (positive < 0.7))
    hedged = jxva.run(books.load(tmp_path, [swap(), swap(side="receiver")], settings=settings("cem"))).profiles
    assert hedged["ead"][0, :7] == pytest.approx([0.4 * 2e7 * 0.015] + [0.4 * 2e7 * 0.005] * 5 + [0], abs=1e-3)

    generator = np.random.default_rng(1)
    many = [
        swap(
            side=generator.choice(["payer", "receiver"]),
            maturity=f"{2028 + n % 5}-04-17",
            rate=generator.uniform(0.02, 0.035),
        )
        for n in range(40)
    ]
    on_grid = jxva.run(books.load(tmp_path, many, settings=settings("cem"))).profiles["ead"]
    monkeypatch.setattr("jxva.products.linear.gross_value.MOST_ON_PATHS", 40)
    on_paths = jxva.run(books.load(tmp_path, many, settings=settings("cem"))).profiles["ead"]
    assert on_grid[0, 0] == pytest.approx(on_paths[0, 0], rel=1e-10)
    assert np.abs(on_grid - on_paths).max() < 0.005 * on_paths.max()


def test_cem_counts_a_delivered_swap_like_any_other(tmp_path):
    """Both swaptions are sure to be exercised, the bought one at a gain and the sold one at a loss.

    They expire on a date of the grid: between two, an option draws the first fixing where a swap takes its mean.
    """
    period = {"start": "2026-09-14", "maturity": "2032-09-14"}
    rights = {"type": "swaption", "expiry": "2026-09-10", "option_type": "payer"} | period
    options = [swap(**rights, side="long", rate=0.015), swap(**rights, side="short", rate=0.016, notional=4e6)]
    swaps = [swap(**period, rate=0.015), swap(**period, side="receiver", rate=0.016, notional=4e6)]
    late = {"rates": {"EUR": {"volatility": {"6M": 0.001, "10Y": 0.015}}}}
    ours, theirs = (
        jxva.run(books.load(tmp_path, trades, settings=settings("cem", **late))).profiles["ead"]
        for trades in (options, swaps)
    )
    assert ours == pytest.approx(theirs, rel=1e-6)
