"""General legs on paths: against the plain types, by their symmetries, and as martingales."""

from collections import defaultdict

import numpy as np
import pytest

import jxva
from tests import books
from tests.book.capital.test_exposure import PARTY
from tests.book.test_contracts_in_a_run import UNPAID, load, regulated
from tests.products import contracts
from tests.products.contracts import END, MIDDLE, START, TRADES, opposite
from tests.products.general_legs import (
    CEASED,
    EURIBOR,
    FALLBACK,
    FEE,
    FIXED,
    FLOATING,
    LIBOR,
    PERIODS,
    option,
    trade,
    turned,
)
from tests.products.test_contracts_on_paths import discounted

pytestmark = pytest.mark.slow

TODAY, NOVEMBER = str(books.TODAY), "2026-11-12"
SWAP = books.swap(start=START, maturity=END, rate=0.025)
CAP = {"type": "cap", "side": "long", "notional": 1e7, "index": EURIBOR, "start": START, "maturity": END}
LOAN = PERIODS | {"frequency": "3M", "calendar": "TARGET+US-SOFR", "initial_exchange": True, "final_exchange": True}
EUROS = LOAN | {"side": "payer", "index": "EUR-ESTR", "spread": -0.002}
DOLLARS = LOAN | {"side": "receiver", "index": "USD-SOFR", "notional": 1.15e7}
UNDER = FIXED | {"start": NOVEMBER, "frequency": "6M"}, FLOATING | {"start": NOVEMBER}
CALLS = "2026-11-10|2027-05-10|2027-11-10"
PREMIUM = {"premium": FEE["notional"], "premium_date": FEE["payment_dates"]}
ON_EXERCISE = FEE | {"exercise_fee": True}
LAST_FEE = FIXED | {"start": "", "maturity": "", "dates": f"2027-11-12|{END}", "day_count": "30/360", "rate": 0.006}
SOFR = FLOATING | {"index": "USD-SOFR"}

# A trade of general legs, and the plain ones that it spells out.
TWINS = {
    "swap": (trade(FIXED, FLOATING), [SWAP]),
    "amortising": (
        trade(FIXED | {"notional": "10m|6m"}, FLOATING | {"notional": f"10m|{MIDDLE}:6m"}),
        [SWAP | {"amortisation": 4e6}],
    ),
    "basis": (
        trade(turned(FLOATING) | {"index": "EUR-ESTR", "frequency": "6M", "spread": 0.004}, FLOATING),
        [TRADES["basis"]],
    ),
    "collared": (
        trade(FIXED, FLOATING | {"coupon_cap": 0.032, "coupon_floor": 0.02, "spread": 0.001}),
        [TRADES["collared"]],
    ),
    "cap": (trade(FLOATING | {"coupon_cap": 0.03, "options_only": True}), [CAP | {"strike": 0.03}]),
    "collar": (
        trade(FLOATING | {"coupon_cap": 0.03, "coupon_floor": 0.02, "options_only": True}),
        [CAP | {"strike": 0.03}, CAP | {"type": "floor", "side": "short", "strike": 0.02}],
    ),
    "dollars reset": (
        trade(EUROS, DOLLARS | {"reset_currency": "EUR", "reset_notional": 1e7}),
        [TRADES["dollars reset"]],
    ),
    "euros reset": (
        trade(EUROS | {"reset_currency": "USD", "reset_notional": 1.15e7}, DOLLARS),
        [TRADES["euros reset"]],
    ),
    "forward": (
        trade(turned(FEE) | {"notional": 1e7}, FEE | {"currency": "USD", "notional": 1.18e7}),
        [TRADES["ndf"] | {"maturity": MIDDLE, "fixing_date": "", "currency": ""}],
    ),
    "bermudan": (option(CALLS, FEE, *UNDER), [TRADES["cash bermudan"] | {"settlement": "physical"} | PREMIUM]),
    "cash bermudan": (option(CALLS, *UNDER, settlement="cash"), [TRADES["cash bermudan"]]),
}
# Each stands beside a swap and a forward, which show its direction.
BESIDE = [opposite(SWAP) | {"notional": 4e6}, TWINS["forward"][1][0] | {"notional": 3e6}]


def twins(beside=()):
    sets = {name: [general, *beside] for name, (general, _) in TWINS.items()}
    return sets | {f"plain {name}": [*plain, *beside] for name, (_, plain) in TWINS.items()}


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    sets = twins() | {"sides": [x for general, _ in TWINS.values() for x in (general, opposite(general))]}
    linear = [general for general, _ in TWINS.values() if general["type"] == "multi_leg"]
    sets["legs' sides"] = [x for each in linear for x in (each, trade(*map(turned, each["legs"])))]
    for side, delivered in ("long", map(turned, (FIXED, FLOATING))), ("short", (FIXED, FLOATING)):
        sets[f"callable {side}"] = option(CALLS[11:], FIXED, FLOATING, FEE, type="callable_swap", side=side)
        sets[f"parts {side}"] = [trade(FIXED, FLOATING, FEE), option(CALLS[11:], *delivered, side=side)]
    for name, dates in ("european", CALLS[:10]), ("bermudan", CALLS):
        paid = {"payment_dates": "|".join([END] * len(dates.split("|")))}
        sets[f"{name} fee"] = option(dates, *UNDER, ON_EXERCISE | paid)
        sets[f"{name} fee as a coupon"] = option(dates, *UNDER, LAST_FEE)
    sets["share"] = option(CALLS, *UNDER, ON_EXERCISE | paid | {"notional": "", "rate": 0.003})
    sets["callable fee"] = option(CALLS, *map(turned, UNDER), ON_EXERCISE | paid, type="callable_swap")
    sets["callable fee's swap"] = trade(*map(turned, UNDER))
    return discounted(contracts.load(tmp_path_factory.mktemp("twins"), sets), 512)


@pytest.mark.parametrize("name", TWINS)
def test_values_on_paths_are_the_plain_types(values, name):
    assert values[name].std(-1).max() > 100
    assert values[name] == pytest.approx(values[f"plain {name}"], abs=1e-4)


@pytest.mark.parametrize("name", ["sides", "legs' sides"])
def test_the_other_side_leaves_nothing(values, name):
    assert np.abs(values[name]).max() < 1e-4


@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
def test_a_callable_swap_is_the_swap_and_the_right_to_its_opposite(values, side, sign):
    assert values[f"callable {side}"] == pytest.approx(values[f"parts {side}"], abs=1e-4)
    assert sign * (values[f"callable {side}"] - values["swap"])[0, 0] > 1e4 - sign * FEE["notional"]


def test_an_exercise_fee_is_a_coupon_that_each_exercise_delivers(values):
    for name in "european fee", "bermudan fee":
        assert values[name] == pytest.approx(values[f"{name} as a coupon"], abs=1e-4)
    for same in values["share"], values["callable fee"] - values["callable fee's swap"]:
        assert same == pytest.approx(values["bermudan fee"], abs=1e-4)


@pytest.mark.parametrize("method", ["saccr", "cem"])
def test_capital_is_the_plain_types(tmp_path, method):
    """Where one trade stands for two, CEM's sum of notionals differs."""
    book = contracts.load(tmp_path, twins(BESIDE), settings=PARTY | {"capital": {"cost": 0.1, "exposure": method}})
    ead = dict(zip(book.netting_sets, jxva.run(book, paths=512).profiles["ead"], strict=True))
    names = [name for name, (_, plain) in TWINS.items() if method == "saccr" or len(plain) == 1]
    assert [name for name in names if ead[name] != pytest.approx(ead[f"plain {name}"], rel=1e-9)] == []


def test_an_amortising_cross_currency_swap_counts_in_dollars_whichever_leg_is_first(tmp_path):
    legs = [leg | {"notional": f"{leg['notional']}|{MIDDLE}:{leg['notional'] / 2}"} for leg in (EUROS, DOLLARS)]
    halves = [trade(*(x | {"notional": x["notional"] / 2, "maturity": END} for x in (EUROS, DOLLARS)))]
    sets = {"euros": trade(*legs), "dollars": trade(*legs[::-1]), "half": halves}
    book = contracts.load(tmp_path, sets, settings=PARTY | {"capital": {"cost": 0.1, "exposure": "saccr"}})
    ead = dict(zip(book.netting_sets, jxva.run(book, paths=512).profiles["ead"], strict=True))
    assert ead["euros"] == pytest.approx(ead["dollars"], rel=1e-9)
    assert ead["euros"][-3] == pytest.approx(ead["half"][-3], rel=1e-9)


def test_the_crif_is_the_plain_types(tmp_path):
    """The principal of two currencies is exempt, and that of a loan is not."""
    sets = twins() | {"loan": trade(FIXED | {"rate": 0, "final_exchange": True})}
    sets["plain loan"] = opposite(TRADES["payment"]) | {"notional": 1e7, "maturity": END, "currency": "EUR"}
    book = contracts.load(tmp_path, sets, lambda name: {"initial_margin": {"exempt_fx": True}})
    columns, found = jxva.crif(book).columns, defaultdict(lambda: defaultdict(float))
    keys = "PortfolioID", "Amount", "RiskType", "Qualifier", "Label1", "Label2"
    for name, amount, *factor in zip(*map(columns.get, keys), strict=True):
        found[name][tuple(factor)] += amount
    for name in *TWINS, "loan":
        gaps = [found[name][key] - found[f"plain {name}"][key] for key in {*found[name], *found[f"plain {name}"]}]
        assert np.abs(gaps).max(initial=0) < 1e-4, name
    assert found["loan"]


DATES = [START, NOVEMBER, MIDDLE, "2027-11-12", END]
LISTED = {"start": "", "maturity": "", "dates": "|".join(DATES)}
DUE = FEE | {"notional": "5m|30k", "payment_dates": f"{TODAY}|{MIDDLE}", "due_today": True}
STRETCHED = TRADES["fra"] | {"maturity": END, "index_period": True}
SUB_PERIODS = FLOATING | {"sub_periods": True, "frequency": "12M"}
ODD = {
    "in advance": trade(FLOATING | LISTED | {"payment_dates": "|".join(DATES[:-1])}),
    "paid early": trade(FLOATING | {"fixing_lag": 0, "roll": "unadjusted", "payment_roll": "preceding"}),
    "long lag": trade(FLOATING | {"fixing_lag": 10, "start": "2026-05-25", "maturity": "2028-05-25"}),
    "yearly": trade(FLOATING | {"frequency": "12M", "day_count": "30U/360", "payment_lag": 20}),
    "capped in advance": trade(FLOATING | LISTED | {"payment_dates": "|".join(DATES[:-1]), "coupon_cap": 0.025}),
    "continuous": trade(SOFR | {"averaging": "continuous"}),
    "continuous lookback": trade(SOFR | {"averaging": "continuous", "lookback": 5, "lockout": 2}),
    "reset on the day": trade(DOLLARS | {"reset_currency": "GBP", "reset_notional": 8e6, "reset_lag": 0}),
    "reset from spot": trade(DOLLARS | {"reset_currency": "EUR", "reset_notional": 1e7, "reset_from_spot": True}),
    "stretched": STRETCHED,
    "shrunk": STRETCHED | {"maturity": "2027-07-12"},
    "due today": trade(DUE, FLOATING),
    "observed before": trade(SOFR | {"fixed_in": "advance", "frequency": "6M", "start": NOVEMBER}),
    "spread compounded": trade(SOFR | {"spread": 0.01, "include_spread": True, "lookback": 2}),
    "in arrears": trade(FLOATING | {"fixed_in": "arrears"}),
    "sub-periods": trade(SUB_PERIODS | {"spread": 0.01, "include_spread": True, "day_count": "30/360"}),
    "averaged sub-periods": trade(SUB_PERIODS | {"averaging": True}),
    "ceased": trade(FLOATING | {"index": LIBOR, "start": NOVEMBER}),
    "only today": trade(FEE | {"payment_dates": TODAY, "due_today": True}),
}
WINDOW = {"exercise": "american", "broken_periods": True}
RIGHTS = {
    "american": option("2026-11-10|2027-11-10", *UNDER, **WINDOW),
    "bermudan": option(CALLS, *UNDER),
    "finer": option("|".join(map(str, np.datetime64("2026-11-10") + np.linspace(0, 365, 32).astype(int))), *UNDER),
}
RIGHTS["finer"]["broken_periods"] = True
IN_ADVANCE = {"start": "", "maturity": "", "payment_dates": "|".join(DATES[1:])}
# Each fixes when its namesake among the odd ones does, and pays when that does.
NEAR = {
    "near ceased": trade(SOFR | {"frequency": "6M", "start": NOVEMBER, "spread": FALLBACK["spread"]}),
    "near sub-periods": trade(FLOATING | LISTED | {"payment_dates": f"{MIDDLE}|{MIDDLE}|{END}|{END}"}),
    "near in arrears": trade(FLOATING | {"dates": "|".join([*DATES[1:], "2028-11-13"])} | IN_ADVANCE),
    "fees": option(CALLS, *UNDER, ON_EXERCISE | {"notional": "30k|0|20k", "payment_dates": f"{MIDDLE}|{END}|{END}"}),
}


ALIKE = [(name, f"near {name}") for name in ("ceased", "sub-periods", "in arrears")]
ALIKE.append(("averaged sub-periods", "near sub-periods"))


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    sets = (
        ODD | RIGHTS | NEAR | {"averaged": trade(SOFR | {"averaging": True}), "fra": STRETCHED | {"index_period": ""}}
    )
    book = contracts.load(tmp_path_factory.mktemp("odd"), sets, settings=CEASED)
    return discounted(book, 8192), jxva.value(book).cashflows, np.array(book.dates, "datetime64[D]")


@pytest.mark.parametrize("name", ODD)
def test_mean_value_is_todays_of_the_unpaid_flows(odd, name):
    values, flows, dates = odd
    own = flows["trade"] == f"{name} 0"
    expected = (flows["pay_date"][own] > dates[:, None]) @ flows["present_value"][own]
    assert values[name].mean(-1)[1:] == pytest.approx(expected[1:], abs=0.003 * values[name].std(-1).max() + 20)


@pytest.mark.parametrize(("name", "near"), [("stretched", "fra"), ("continuous", "averaged"), *ALIKE])
def test_a_like_rate_moves_alike(odd, name, near):
    first, second = (odd[0][each] - odd[0][each].mean(-1, keepdims=True) for each in (name, near))
    assert (first - second).std(-1).max() < 0.02 * second.std(-1).max()


def test_an_option_with_fees_is_a_martingale_until_the_first_is_paid(odd):
    values, unpaid = odd[0]["fees"].mean(-1), odd[2] < np.datetime64(MIDDLE)
    assert values[unpaid] == pytest.approx(values[0], rel=0.005)
    assert values[0] < odd[0]["bermudan"][0, 0] - 5e3


def test_the_convexity_in_arrears_is_hull_and_whites(odd):
    """Paid at T, and not at T + τ, 1 / P(T, T + τ) is lognormal: its mean rises by the factor exp(B² Var x(T))."""
    flows, speed, volatility = odd[1], contracts.REVERSIONS[0], contracts.DRIVERS["EUR"]
    late, plain = (flows["trade"] == f"{name}in arrears 0" for name in ("", "near "))
    fixing = (flows["fixing_date"][late] - np.datetime64(TODAY)).astype(int) / 365
    term = (flows["accrual_end"] - flows["accrual_start"])[plain].astype(int) / 365
    variance = (volatility * np.expm1(-speed * term) / speed) ** 2 * -np.expm1(-2 * speed * fixing) / (2 * speed)
    rates, accruals = flows["rate"].data, flows["year_fraction"].data[plain]
    expected = (1 + rates[plain] * accruals) * np.expm1(variance) / accruals
    assert rates[late] - rates[plain] == pytest.approx(expected, rel=1e-3)


def test_an_american_swaption_is_a_martingale_near_a_finer_one(odd):
    """Nothing is paid before the first coupon. Later, the finer one's exposure stands in for the true one."""
    american, bermudan, finer = map(odd[0].get, RIGHTS)
    assert bermudan[0, 0] < american[0, 0] < finer[0, 0] < 1.01 * american[0, 0]
    unpaid = odd[2] < np.datetime64(MIDDLE)
    assert american.mean(-1)[unpaid] == pytest.approx(american[0, 0], rel=0.01)
    for part in np.maximum, np.minimum:
        assert part(american, 0).mean(-1) == pytest.approx(part(finer, 0).mean(-1), abs=0.03 * finer[0, 0])


CASES = {"continuous": UNPAID | {"xva": {"rule": "continuous"}}, "regulated": regulated("simm", "cem")}
LINEAR = [ODD["continuous lookback"], ODD["reset from spot"], ODD["in advance"], STRETCHED | {"notional": 1e8}]
LINEAR += [ODD["observed before"], ODD["sub-periods"], ODD["in arrears"]]


@pytest.mark.filterwarnings("ignore:.*has matured", "ignore:.*no usd_rate")
@pytest.mark.parametrize("case", CASES)
def test_a_payment_that_is_due_today_changes_the_value_alone(tmp_path, case):
    def run(due):
        trades = [
            trade(FIXED, FLOATING, DUE | {"due_today": due}),
            trade(FEE | {"payment_dates": TODAY, "due_today": due}),
        ]
        book = books.load(tmp_path, trades, settings=CASES[case] | {"simulation": {"paths": 512, "grid": "6M"}})
        return jxva.run(book, allocation=case != "continuous")

    without, results = run(False), run(True)
    assert results.npv - without.npv == pytest.approx([-5e6, -3e4], abs=1e-6)
    assert results.adjustments.npv - without.adjustments.npv == pytest.approx(-5.03e6)
    assert results.adjustments.total == pytest.approx(without.adjustments.total, rel=1e-10)
    if case != "continuous":
        assert results.allocation["total"] == pytest.approx(without.allocation["total"], abs=1e-6)


@pytest.mark.gradient
def test_the_gradient_is_that_of_central_differences(tmp_path):
    book = load(tmp_path, [*LINEAR, trade(DUE)], {})
    values, keys = np.asarray(book.quotes.values), book.quotes.keys
    slopes = jxva.run(book, sensitivities="total,npv").sensitivities
    for measure in "total", "npv":
        sizes = np.abs(slopes[measure].values[0])
        move = np.random.default_rng(1).uniform(0.5, 1.5, len(keys)) * sizes.max()
        move /= np.maximum(sizes, 0.01 * sizes.max())
        up, down = (jxva.run(book, jxva.Quotes(values + by * move, keys)).adjustments[measure] for by in (1e-9, -1e-9))
        assert slopes[measure].values @ move == pytest.approx((up - down) / 2e-9, abs=1e-4 * sizes @ move), measure
