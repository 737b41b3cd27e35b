import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate

import jxva
from jxva.models.model import fit_model
from tests import books, oracle


@pytest.mark.parametrize("reversion", [-0.05, 0.0, 0.04, 0.8])
def test_steps_of_any_size_have_the_exact_covariance(tmp_path, reversion):
    rates = {"EUR": {"mean_reversion": reversion, "volatility": {"7M": 0.004, "3Y": 0.012, "9Y": 0.007}}}
    book = books.load(tmp_path, [books.swap()], settings={"rates": rates, "simulation": {"grid": ["1Y", "5Y"]}})
    end, log_discounts = book.times[-1], [214 / 365, 1096 / 365]

    def covariance(s, row, column):
        decay = np.exp(-reversion * (end - s))
        kernels = decay, (1 - decay) / reversion if reversion else end - s
        return [0.004, 0.012, 0.007][np.searchsorted(log_discounts, s)] ** 2 * kernels[row] * kernels[column]

    expected = [
        [integrate.quad(covariance, 0, end, (i, j), points=log_discounts)[0] for j in range(2)] for i in range(2)
    ]
    assert fit_model(book.plan, book.quotes.values).covariance[-1, :2, :2] == pytest.approx(
        np.array(expected), rel=1e-9
    )


def test_vasicek_gives_its_own_bond_prices_and_options(tmp_path):
    rates = {"model": "vasicek", "short_rate": 0.03, "long_term_rate": 0.08, "mean_reversion": 0.3, "volatility": 0.02}
    trade = books.swap(start="2028-03-10", maturity="2028-09-11", index="EUR-ESTR", rate=0.05)
    market = {key: None for key in books.MARKET if key[0] == "zero"}
    book = books.load(tmp_path, [trade, books.swap(notional=0)], market=market, settings={"rates": {"EUR": rates}})
    results, model = jxva.run(book, paths=32768), ql.Vasicek(0.03, 0.3, 0.08, 0.02)
    begin, end, growth = 731 / 365, 916 / 365, 1 + 0.05 * 185 / 360
    assert results.npv[0] == pytest.approx(
        1e7 * (model.discountBond(0, begin, 0.03) - growth * model.discountBond(0, end, 0.03)), abs=1
    )
    deviation = 0.02 * -np.expm1(-0.3 * (end - begin)) / 0.3 * np.sqrt(-np.expm1(-0.6 * begin) / 0.6)
    put = ql.blackFormula(
        ql.Option.Put, model.discountBond(0, begin, 0.03), growth * model.discountBond(0, end, 0.03), deviation
    )
    assert results.profiles["epe"][0, 8] == pytest.approx(1e7 * put, rel=1e-3)


FORWARD = {
    "type": "fx_forward",
    "side": "long",
    "notional": 1e6,
    "underlying": "EURUSD",
    "maturity": books.LAST,
    "strike": 1.25,
}


@pytest.fixture(scope="module")
def wrong_way(tmp_path_factory):
    credit = {"ALPHA": {"volatility": 0.6, "mean_reversion": 0.1, "fx_jump": {"EURUSD": 0.0}}}
    settings = {
        "credit": credit,
        "correlations": {"ALPHA:EURUSD": 0.0},
        "xva": {"first_to_default": False, "rule": "end"},
    }
    return books.load(tmp_path_factory.mktemp("wrong"), [FORWARD], cross=True, settings=settings)


def test_without_correlation_or_jump_a_stochastic_hazard_changes_nothing(wrong_way):
    results = jxva.run(wrong_way, paths=32768)
    hazards = 0.02 * wrong_way.times + 0.01 * np.maximum(wrong_way.times - 731 / 365, 0)
    expected = 0.6 * np.diff(np.exp(-hazards)) @ results.profiles["epe"][0, 1:]
    assert results.adjustments.cva[0] == pytest.approx(expected, abs=4 * results.adjustments.stderr.cva[0])
    assert results.adjustments.stderr.cva[0] < 0.004 * -expected


def test_correlation_makes_the_risk_wrong_way_or_right_way(wrong_way):
    right, none, wrong = (
        -jxva.run(wrong_way, wrong_way.quotes.shifted(by, "model", "correlations.ALPHA:EURUSD")).adjustments.cva[0]
        for by in (-0.6, 0, 0.6)
    )
    assert 1.3 * right < none < wrong / 1.3


def test_a_jump_at_default_is_the_rate_that_the_loss_is_taken_at(wrong_way):
    """Without volatility the loss on each date is known: the rate has drifted against the jump, and then jumps."""
    oracle.start()
    values = np.where(
        [key.kind == "fx_vol" or key.name.endswith("volatility") for key in wrong_way.quotes.keys],
        0,
        wrong_way.quotes.values,
    )
    quotes = jxva.Quotes(values, wrong_way.quotes.keys).shifted(0.2, "model", "credit.ALPHA.fx_jump.EURUSD")
    times = wrong_way.times[:-1]
    hazards = 0.02 * times + 0.01 * np.maximum(times - 731 / 365, 0)
    euro, dollar = (oracle.curve(name).discount(wrong_way.times[-1]) for name in ("EUR-ESTR", "USD-SOFR"))
    exposure = 1e6 * (euro - 1.25 * dollar / (1.15 * np.exp(-0.2 * hazards) * 1.2))
    expected = 0.6 * np.diff(np.exp(-hazards)) @ exposure[1:]
    assert jxva.run(wrong_way, quotes, paths=512).adjustments.cva[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.gradient
@pytest.mark.slow
def test_wrong_way_parameters_get_their_sensitivities(wrong_way):
    keys = [key for key in wrong_way.quotes.keys if "ALPHA" in key.name]
    found = jxva.run(wrong_way, paths=512, sensitivities="total").sensitivities["total"]
    expected = books.central_differences(wrong_way, "total", 1e-7, keys, paths=512)[0]
    assert [found[key][0] for key in keys] == pytest.approx(expected, rel=1e-3, abs=1e-3)
