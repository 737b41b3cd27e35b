"""Legs with dates of their own, and the further terms of collateral and repo."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from jxva.deal import LSM, PDE, Analytic, Asset, Bank, Collateral, Counterparty, Deal, DeepBSDE, Funding, Leg, solve
from jxva.errors import InputError
from tests.deal.cases import TODAY, assert_same_risk, black, checked_gradient, pricer, quantlib_process, with_risk

GRID, PATHS = PDE(cells=256, steps=96), LSM(paths=2**14, fit_paths=2**12, steps=40)


def note(call=1.0, digital=0.0, coupon=2.0, put=1.0, dates=(0.7, 1.3), **changes):
    """A call and a digital on dates of their own, four coupons, and a put at the end or on exercise."""
    legs = [
        Leg("call", 100.0, call, maturity=dates[0]),
        Leg("digital_call", 105.0, digital, maturity=dates[1]),
        Leg("bond", quantity=coupon, payments=4, start=0.1),
        Leg("put", 95.0, put),
    ]
    funding, collateral = Funding(0.05, 0.02, 0.035), Collateral(0.3, held_rate=0.01, posted_rate=0.025)
    deal = Deal(2.0, 0.03, Asset(100.0, 0.25), legs, funding, collateral, Bank(0.02, 0.3), Counterparty(0.05, 0.4))
    return deal.replace({key.replace("__", "."): value for key, value in changes.items()})


COUPONS = 0.1 + 1.9 * np.arange(1, 5) / 4
MIXED = {"digital": -8.0, "coupon": 1.0, "put": -1.5}


@pytest.mark.parametrize("solver", [GRID, Analytic()])
@pytest.mark.parametrize(("side", "discount"), [(1, 0.7 * (0.05 + 0.03) + 0.3 * 0.01), (-1, 0.7 * 0.034 + 0.3 * 0.025)])
def test_payments_of_one_sign_are_blacks_formula_at_that_sides_rates(solver, side, discount):
    """A claim is funded by borrowing and holds collateral. A debt is lent on, and posts it."""
    market = {"growth": 0.035, "discount": discount}
    parts = [("call", 100.0, 0.7, 1), ("digital", 105.0, 1.3, 5), ("put", 95.0, 2.0, 1)]
    exact = sum(size * black(kind, strike=k, maturity=t, **market).value() for kind, k, t, size in parts)
    solution = pricer(solver)(note(side, 5 * side, 2 * side, side))
    assert solution.converged
    assert solution.value == pytest.approx(side * (exact + 2 * np.exp(-discount * COUPONS).sum()), rel=3e-6)


def test_the_closed_forms_split_is_the_pdes_where_the_value_changes_sign():
    even = {"funding__lend": 0.05, "collateral__posted_rate": 0.01, "bank__hazard": 0.05, "bank__recovery": 0.4}
    exact, found = (pricer(solver)(note(**MIXED, **even)) for solver in (Analytic(), GRID))
    assert exact.converged
    assert min(exact.adjustments["dva"], -exact.adjustments["cva"]) > 0.05
    assert found.adjustments == pytest.approx(exact.adjustments, abs=3e-4)
    assert not pricer(Analytic())(note(**MIXED)).converged


def test_the_order_of_dates_and_their_ties_change_nothing():
    on_a_coupon, beside = (pricer(GRID)(note(**MIXED, dates=(2.0 - gap, 1.05 + gap))).value for gap in (0, 1e-7))
    assert on_a_coupon == pytest.approx(beside, abs=2e-5)


def test_swapping_the_parties_negates_the_value():
    ours = note(**MIXED, funding__lend=0.05)
    changes = {"bank": Bank(0.05, 0.4), "counterparty": Counterparty(0.02, 0.3)}
    changes |= {"collateral__held_rate": 0.025, "collateral__posted_rate": 0.01, "funding__lend": 0.05}
    theirs = note(-1.0, 8.0, -1.0, 1.5, **changes)
    assert pricer(GRID)(theirs).value == pytest.approx(-pricer(GRID)(ours).value, rel=1e-9)


@pytest.mark.slow
@pytest.mark.gradient
def test_sensitivities_by_differences_and_by_regression():
    deal = note(**MIXED, close_out="risk_free", funding__reverse_repo=0.02, collateral__threshold=2.0)
    exact = checked_gradient(deal, GRID, 3e-3)
    dates = {"maturity": 2.0, "legs[0].maturity": 0.7, "legs[1].maturity": 1.3, "legs[2].start": 0.1}
    moved = (deal.replace({key: date + by for key, date in dates.items()}) for by in (-1e-3, 1e-3))
    sooner, later = (with_risk(each, GRID).value for each in moved)
    assert exact.greeks["theta"] == pytest.approx((sooner - later) / 2e-3, rel=1e-3)

    found = with_risk(deal, PATHS)
    assert abs(found.value - exact.value) < found.error < 0.1
    assert found.adjustments == pytest.approx(exact.adjustments, abs=0.01)
    assert set(exact.sensitivities) - set(found.sensitivities) == set(dates)
    assert_same_risk(found, exact, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exercise", "solver"),
    [
        ("american", LSM(paths=2**14, fit_paths=2**14, steps=40)),
        (4, DeepBSDE(paths=2**14, steps=24, iterations=300, anneal=False)),
    ],
)
def test_a_put_that_is_paid_for_in_instalments_by_simulation(exercise, solver):
    """Its holder exercises, even for nothing, to be rid of them: an American just before one, a Bermudan just after."""
    legs = [Leg("put", 100.0), Leg("bond", quantity=-2.0, payments=4)]
    deal = note().replace({"legs": legs, "exercise": exercise})
    exact, found = pricer(GRID)(deal), solve(deal, solver)
    assert abs(found.value - exact.value) < found.error < 0.15
    assert found.risk_free_value == pytest.approx(exact.risk_free_value, abs=0.1)
    assert found.adjustments == pytest.approx(exact.adjustments, abs=0.02)


def test_an_american_is_exercised_before_a_days_payments_or_after_them_all():
    """The day's two payments are a loss together, so the holder is gone by then."""
    for pair in [5.0, -8.0], [-8.0, 5.0]:
        legs = [Leg("put", 100.0, 0.0), Leg("bond", quantity=[1.0, *pair, 2.0], maturity=[0.5, 1.0, 1.0, 1.5])]
        solution = pricer(GRID)(note().replace({"legs": legs, "exercise": "american"}))
        assert solution.risk_free_value == pytest.approx(np.exp(-0.03 * 0.5), rel=1e-6)


def test_a_bond_that_is_sure_to_be_called_on_its_first_call_date_earns_the_rate():
    legs = [Leg("bond", quantity=10.0, payments=5), Leg("bond", quantity=100.0)]
    deal = Deal(5.0, 0.03, Asset(100.0, 0.2), legs, exercise=4, exercise_start=1.0, holder="counterparty")
    solution, exact = pricer(PDE(cells=32, steps=16), True)(deal), 10 * np.exp(-0.03) + 110 * np.exp(-0.06)
    assert (solution.value, solution.greeks["theta"]) == pytest.approx((exact, 0.03 * exact), rel=1e-4)


def test_a_traced_maturity_before_a_legs_date_is_a_failure():
    assert not pricer(GRID)(note(maturity=1.2)).converged


def test_a_basket_on_a_date_of_its_own_has_no_closed_form():
    deal = Deal(5.0, 0.03, Asset([100.0, 90.0], 0.2, 0.05), [Leg("forward", 100.0, on="basket", maturity=1.0)])
    with pytest.raises(InputError, match=r"a date of its own, so there is no closed form; use the lsm solver"):
        solve(deal, Analytic())


def test_a_coupon_on_the_day_of_exercise_is_paid_and_later_ones_are_not():
    legs = [Leg("put", 100.0, 0.0), Leg("bond", quantity=-2.0, payments=4)]
    solution = pricer(GRID)(note().replace({"legs": legs, "exercise": 4}))
    assert solution.risk_free_value == pytest.approx(-2 * np.exp(-0.03 * 0.5), rel=1e-9)


@pytest.mark.slow
def test_a_barrier_takes_what_is_left_to_pay():
    """With no recovery, each coupon is a no-touch option."""
    party = Counterparty(0.0, 0.0, default_below=80.0)
    deal = Deal(
        2.0, 0.03, Asset(100.0, 0.25), [Leg("bond", quantity=[3.0, 5.0], maturity=[1.0, 2.0])], counterparty=party
    )
    drift, gap = 0.03 - 0.25**2 / 2, np.log(0.8)
    times = np.array([1.0, 2.0])
    stdev = 0.25 * np.sqrt(times)
    untouched = norm.cdf((drift * times - gap) / stdev) - 0.8 ** (2 * drift / 0.25**2) * norm.cdf(
        (drift * times + gap) / stdev
    )
    exact = [3.0, 5.0] @ (np.exp(-0.03 * times) * untouched)
    for right in {}, {"exercise": "american", "holder": "bank"}:  # to cancel them, which is worth nothing
        assert pricer(GRID)(deal.replace(right)).value == pytest.approx(exact, rel=2e-4)


@pytest.mark.slow
def test_calls_on_two_dates_under_hestons_model_are_quantlibs():
    parameters = {
        "variance": 0.05,
        "long_variance": 0.04,
        "reversion": 1.5,
        "vol_of_variance": 0.4,
        "correlation": -0.6,
    }
    deal = Deal(
        2.0, 0.03, Asset(100.0, model="heston", **parameters), [Leg("call", [95.0, 110.0], maturity=[1.0, 2.0])]
    )
    flat = quantlib_process(100.0, 0.03, 0.0, 0.2)
    process = ql.HestonProcess(
        flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable(), 0.05, 1.5, 0.04, 0.4, -0.6
    )
    exact = 0.0
    for strike, days in (95.0, 365), (110.0, 730):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
        exact += option.NPV()
    assert pricer(PDE(cells=512, steps=128))(deal).value == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize(("direction", "side"), [("post_only", 1), ("post_only", -1), ("receive_only", 1)])
def test_collateral_that_goes_one_way_and_grows_with_time(direction, side):
    terms = Collateral(growing, 0.01, direction=direction)
    deal = Deal(2.0, 0.03, Asset(100.0, 0.25), [Leg("call", 100.0, side)], Funding(0.05, 0.05, 0.03), terms)
    share = 0.4 * ((direction == "post_only") == (side < 0))  # in the mean
    exact = black("call", maturity=2.0, discount=0.05 - 0.04 * share).value()
    assert pricer(GRID)(deal).value == pytest.approx(side * exact, rel=3e-6)


def growing(time, spot):
    return 0.2 + 0.2 * time


def test_a_short_hedge_earns_the_reverse_repo_rate():
    for kind, growth in ("call", 0.01), ("put", 0.04):
        deal = Deal(
            1.0,
            0.03,
            Asset(100.0, 0.25),
            [Leg("call", 100.0, kind == "call"), Leg("put", 100.0, kind == "put")],
            Funding(repo=0.04, reverse_repo=0.01),
        )
        assert pricer(GRID)(deal).value == pytest.approx(black(kind, growth=growth).value(), rel=3e-6)


@pytest.mark.slow
@pytest.mark.gradient
def test_each_asset_drifts_at_its_own_repo_rate():
    """The better of two assets is the second, and Margrabe's option to exchange it."""

    def exact(repo):
        first, second = np.array([100.0, 95.0]) * np.exp(np.array(repo))
        stdev = np.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3)
        return np.exp(-0.05) * (second + ql.blackFormula(ql.Option.Call, second, first, stdev))

    repo, asset = np.array([0.06, 0.0]), Asset([100.0, 95.0], [0.2, 0.3], correlation=0.4)
    deal = Deal(1.0, 0.03, asset, [Leg("forward", 0.0, on="max")], Funding(0.05, 0.05, repo))
    found = with_risk(deal, LSM(paths=2**14, fit_paths=2**12, steps=16))
    assert abs(found.value - exact(repo)) < found.error < 0.1
    slopes = [(exact(repo + move) - exact(repo - move)) / 2e-4 for move in 1e-4 * np.eye(2)]
    assert found.sensitivities["funding.repo"] == pytest.approx(slopes, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"legs[0].maturity": 2.5}, r"legs\[0\].maturity: 2.5 lies after the deal's maturity, 2"),
        ({"legs[0].maturity": 0.0}, r"legs\[0\].maturity: must lie after today"),
        ({"legs[2].start": 2.0}, "must lie after its start, 2"),
        ({"legs[0].start": 0.2}, r"legs\[0\].payments: is missing"),
        ({"legs[2].payments": 401}, "from 1 to 400"),
        ({"legs[2].payments": 399}, "the limit is 400 payments"),
        ({"legs[2].maturity": [1.0, 2.0]}, r"legs\[2\].maturity: must be a number"),
        ({"legs[0].maturity": [1.0, 2.0], "legs[0].strike": [1.0, 2.0, 3.0]}, "maturity: has 2 values for 3 strikes"),
        ({"legs[2].quantity": [4.0, 3.0, 2.0, 1.0]}, "all of it is paid each time"),
        ({"exercise_start": 1.0}, "exercise_start: needs `exercise` to be a number of dates"),
        ({"exercise_start": 2.0, "exercise": 3}, "exercise_start: must lie before the maturity"),
        ({"legs[0].settlement": "cash"}, "only a swap or a swaption"),
        ({"legs[3].payments": 1, "exercise": 2}, "holder: exercise only cancels the legs"),
        ({"legs[0].on": "geometric_average"}, "two state variables.*use the lsm solver"),
        ({"funding.repo": [0.01, 0.02]}, "funding.repo: has 2 values for 1 asset"),
        ({"funding.repo": None, "funding.reverse_repo": 0.01}, "funding.repo: is missing"),
        ({"collateral.direction": "both"}, "collateral.direction: must be one of"),
        ({"collateral.posted_rate": 2.5}, "collateral.posted_rate: must be from -2 to 2"),
    ],
)
def test_bad_dates_and_terms_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(note().replace(changes), PDE())
