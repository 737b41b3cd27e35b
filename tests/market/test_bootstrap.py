import numpy as np
import pytest
import QuantLib as ql

import jxva
from jxva.book.fit_check import implied_quotes
from tests import books, oracle

OVERNIGHT = {"1W": 0.0190, "3M": 0.0195, "1Y": 0.0205, "18M": 0.0211, "3Y": 0.0228, "6Y": 0.0252}
TERM = {"6M": 0.0215, "2Y": 0.0240, "4Y": 0.0262, "7Y": 0.0281}
SPREADS = {"1Y": 0.008, "3Y": 0.013, "5Y": 0.017}
MARKET = (
    {key: None for key in books.MARKET if key[0] == "zero" or key[:2] == ("hazard", "ALPHA")}
    | {("par", "EUR-ESTR", tenor): rate for tenor, rate in OVERNIGHT.items()}
    | {("par", "EUR-EURIBOR-6M", tenor): rate for tenor, rate in TERM.items()}
    | {("cds", "ALPHA", tenor): spread for tenor, spread in SPREADS.items()}
    | {("swaption_vol", "EUR-EURIBOR-6M", "1Yx4Y"): 0.0075, ("swaption_vol", "EUR-EURIBOR-6M", "3Yx2Y"): 0.0082}
)
SETTINGS = {"rates": {"EUR": {"volatility": None}}, "simulation": {"paths": 512}}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return books.load(tmp_path_factory.mktemp("par"), [books.swap()], market=MARKET, settings=SETTINGS)


@pytest.fixture
def curves():
    oracle.start()
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Estr(), pillar=ql.Pillar.MaturityDate)
        for tenor, rate in OVERNIGHT.items()
    ]
    discount = ql.YieldTermStructureHandle(
        ql.PiecewiseLogLinearDiscount(oracle.date(books.TODAY), helpers, oracle.DAYS)
    )
    discount.enableExtrapolation()
    index = oracle.euribor(ql.YieldTermStructureHandle())
    conventions = (
        ql.TARGET(),
        ql.Annual,
        ql.ModifiedFollowing,
        oracle.BOND_BASIS,
        index,
        ql.QuoteHandle(),
        ql.Period(),
        discount,
    )
    helpers = [ql.DepositRateHelper(TERM["6M"], index)]
    helpers += [ql.SwapRateHelper(rate, ql.Period(tenor), *conventions) for tenor, rate in list(TERM.items())[1:]]
    return discount, ql.YieldTermStructureHandle(
        ql.PiecewiseLogLinearDiscount(oracle.date(books.TODAY), helpers, oracle.DAYS)
    )


def test_a_swap_on_bootstrapped_curves_is_quantlibs(book, curves):
    expected = oracle.swap(books.swap(), oracle.euribor(curves[1]), curves[0]).NPV()
    assert jxva.run(book).npv[0] == pytest.approx(expected, abs=0.01)


def test_bootstrapped_hazards_reprice_quantlibs_cds(book, curves):
    hazards = implied_quotes(book.inputs.universe, book.plan, book.quotes.values)[2]
    rates, today = (
        [hazards[book.quotes.keys.index(("cds", "ALPHA", tenor))] for tenor in SPREADS],
        oracle.date(books.TODAY),
    )
    credit = ql.HazardRateCurve(
        [today, *(today + ql.Period(tenor) for tenor in SPREADS)], [rates[0], *rates], oracle.DAYS
    )
    for tenor, spread in SPREADS.items():
        dates = oracle.schedule(books.TODAY, (today + ql.Period(tenor)).ISO(), "3M", ql.NullCalendar())
        cds = ql.CreditDefaultSwap(
            ql.Protection.Buyer,
            1.0,
            spread,
            dates,
            ql.Unadjusted,
            ql.Actual360(),
            True,
            True,
            today,
            None,
            ql.Actual360(),
            False,
        )
        cds.setPricingEngine(ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(credit), 0.4, curves[0]))
        assert cds.fairSpread() == pytest.approx(spread, rel=2e-5)


@pytest.mark.gradient
@pytest.mark.slow
def test_sensitivities_pass_through_every_bootstrap(book):
    found = jxva.run(book, sensitivities="total").sensitivities["total"].values
    expected = books.central_differences(book, "total", step=1e-7)
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (("par", "EUR-ESTR", "3Y"), "150%", r"row \d+: par EUR-ESTR 3Y of 1.5 fits no curve"),
        (("cds", "ALPHA", "5Y"), 0.004, r"row \d+: cds ALPHA 5Y of 0.004 needs a negative"),
        (("swaption_vol", "EUR-EURIBOR-6M", "3Yx2Y"), 0.002, r"row \d+: swaption_vol .* 3Yx2Y of 0.002 is too low"),
    ],
)
def test_a_quote_that_nothing_fits_is_named(tmp_path, key, value, message):
    with pytest.raises(jxva.InputError, match=message) as caught:
        books.load(tmp_path, [books.swap()], market=MARKET | {key: value}, settings=SETTINGS)
    assert len(caught.value.faults) == 1
