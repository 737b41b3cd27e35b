import numpy as np
import pytest
import QuantLib as ql

import jxva
from tests import books
from tests.desk import quoted


def as_trade(hedge):
    terms = {"index": hedge.key.name, "start": hedge.start, "maturity": hedge.maturity, "rate": hedge.rate}
    return books.swap(side="payer" if hedge.notional > 0 else "receiver", notional=abs(hedge.notional), **terms)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["par", "zero"])
def test_the_swaps_booked_as_trades_flatten_the_value(tmp_path, kind):
    def load(trades):
        market = {("zero", name, "10Y"): None for name in ("EUR-ESTR", quoted.INDEX)}
        market |= {("zero", name, "2031-03-10"): 0.028 for name in ("EUR-ESTR", quoted.INDEX)}
        if kind == "zero":
            return books.load(tmp_path, trades, market=market)
        return jxva.load_book(quoted.write(tmp_path, trades=trades))

    book = load([books.swap(rate=0.02)])
    found = jxva.hedge(book, measure="npv", paths=512)
    hedged = jxva.run(load([books.swap(rate=0.02), *map(as_trade, found.trades)]), paths=512, sensitivities="npv")
    assert np.abs(found.before.values).max() > 1e7
    assert hedged.npv[1:] == pytest.approx(0, abs=1e-6)
    assert hedged.sensitivities["npv"].values == pytest.approx(0, abs=1e-3)
    assert found.after.values == pytest.approx(0, abs=1e-3)


def protection_value(book, quotes, hedge):
    """By QuantLib, on the fitted curves."""

    def day(date):
        return ql.Date(date.day, date.month, date.year)

    fit, today, basis = jxva.calibrate(book, quotes), day(books.TODAY), ql.Actual365Fixed()
    rates, hazards = fit.zero_rates["EUR-ESTR"], fit.hazard_rates[hedge.key.name]
    factors = [np.exp(-rate * (date - books.TODAY).days / 365) for date, rate in rates.items()]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        discount = ql.YieldTermStructureHandle(ql.DiscountCurve([today, *map(day, rates)], [1.0, *factors], basis))
        credit = ql.HazardRateCurve([today, *map(day, hazards)], [0.0, *hazards.values()], basis)
        dates = ql.MakeSchedule(today, day(hedge.maturity), ql.Period("3M"), backwards=True)
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, hedge.rate, dates, ql.Unadjusted, ql.Actual360())
        recovery = float(quotes["recovery", hedge.key.name])
        swap.setPricingEngine(
            ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(credit), recovery, discount)
        )
        return hedge.notional * swap.NPV()


@pytest.mark.slow
def test_the_cds_priced_by_quantlib_flatten_cva(tmp_path):
    book = jxva.load_book(quoted.write(tmp_path))
    found = jxva.hedge(book, measure="cva", paths=512)
    protection = [each for each in found.trades if each.key.name == "ALPHA"]
    assert [each.rate for each in protection] == pytest.approx([0.012, 0.016], rel=1e-12)
    for tenor in "2Y", "5Y":
        moved = [book.quotes.shifted(by, "cds", "ALPHA", tenor) for by in (1e-5, -1e-5)]
        cva = [jxva.run(book, quotes, paths=512).adjustments.cva.sum() for quotes in moved]
        value = [sum(protection_value(book, quotes, each) for each in protection) for quotes in moved]
        assert value[0] - value[1] == pytest.approx(cva[1] - cva[0], rel=2e-3)  # QuantLib accrues by whole days
    hedged = np.array([key.kind in ("par", "cds", "hazard") for key in book.quotes.keys])
    assert np.asarray(found.after.values)[hedged] == pytest.approx(0, abs=1e-6)
    assert found.after["swaption_vol", quoted.INDEX, "1Yx4Y"] == found.before["swaption_vol", quoted.INDEX, "1Yx4Y"]
