"""Capital and its cost against the formulas, and its gradients against central differences."""

import numpy as np
import pytest

import jxva
from tests import books
from tests.book.capital.test_exposure import MARKET, MODEL, PARTY, STILL, SWAPS, deal, settings
from tests.books import swap

pytestmark = pytest.mark.slow

BETA = {("hazard", "BETA", "5Y"): 0.05, ("recovery", "BETA", ""): 0.3}


def integral(times, rate, profile):
    """∫ S_B S_C D profile d(rate), by the trapezoid rule on today's curves."""
    log_discounts = np.array([0, 365, 1096, 3653]) / 365
    interest = np.interp(times, log_discounts, log_discounts * [0, 0.02, 0.023, 0.027])
    hazards = 0.03 * times + 0.01 * np.maximum(times - 731 / 365, 0)
    return np.trapezoid(np.exp(-interest - hazards) * profile, rate(times, interest))


@pytest.mark.parametrize(
    ("capital", "rate"),
    [
        ({}, lambda t, interest: 0.1 * t),
        ({"funding_share": 0.6}, lambda t, interest: 0.1 * t - 0.6 * interest),
        ({"funding_share": 0.6, "form": "vauhkonen"}, lambda t, interest: 0.6 * (0.1 * t - interest - 0.007 * t)),
    ],
)
def test_kva_is_the_cost_of_the_capital_profile(tmp_path, capital, rate):
    book = books.load(tmp_path, SWAPS, settings=settings(capital=capital, **STILL))
    results = jxva.run(book)
    assert results.profiles["default_capital"] == pytest.approx(0.08 * 0.75 * results.profiles["ead"])
    parts = [-integral(book.times, rate, results.profiles[f"{name}_capital"][0]) for name in ("default", "cva")]
    assert [results.details[name].sum() for name in ("kva_default", "kva_cva")] == pytest.approx(parts, rel=1e-9)
    assert results.adjustments.kva[0] == pytest.approx(sum(parts), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "scale", "weights"), [("ba-cva", 0.65 / 1.4, [0.03, 0.12]), ("standardised", 2.33, [0.01, 0.02])]
)
def test_cva_capital_is_the_whole_books_and_spares_cleared_sets(tmp_path, method, scale, weights):
    sets = {
        "B": {"counterparty": "ALPHA"},
        "C": {"counterparty": "BETA"},
        "D": {"counterparty": "BETA", "cleared": True},
    }
    more = {"netting_sets": sets, "counterparties": {"BETA": {"kind": "bank", "rating": "BB+"}}}
    trades = [*SWAPS[:2], SWAPS[2] | {"netting_set": "B"}, swap(netting_set="C"), swap(netting_set="D")]
    book = books.load(tmp_path, trades, settings=settings(capital={"cva": method}, **more), market=BETA)
    today = {name: profile[:, 0] for name, profile in jxva.run(book).profiles.items()}
    maturities = np.array([(2232 + 2.5 * 1134) / 3.5, 365, 1826]) / 365  # by notional; B's is floored
    exposures = today["ead"][:3] * (1 - np.exp(-0.05 * maturities)) / 0.05
    alone = weights * np.add.reduceat(exposures, [0, 2])
    assert today["cva_capital"].sum() == pytest.approx(scale * np.sqrt(0.25 * alone.sum() ** 2 + 0.75 * alone @ alone))
    assert today["default_capital"] / today["ead"] == pytest.approx(0.08 * np.array([0.75, 0.75, 1.0, 0.02]))
    assert today["cva_capital"][3] == 0


def check_gradient(book, results, measure):
    """Of the whole book, against central differences as all quotes of each kind move by random amounts."""
    values, keys, generator = np.asarray(book.quotes.values), book.quotes.keys, np.random.default_rng(0)
    for kind in dict.fromkeys(key.kind for key in keys):
        move = generator.uniform(0.5, 1.5, len(keys)) * np.maximum(values, 0.01) * [key.kind == kind for key in keys]
        up, down = (jxva.run(book, jxva.Quotes(values + h * move, keys)).adjustments[measure] for h in (1e-7, -1e-7))
        slope = results.sensitivities[measure].values.sum(0) @ move
        assert slope == pytest.approx((up - down).sum() / 2e-7, rel=1e-4, abs=1e-3), kind


@pytest.mark.gradient
@pytest.mark.parametrize("method", ["saccr", "cem"])
def test_gradients_and_allocation(tmp_path, method):
    rights = {"type": "swaption", "expiry": "2027-06-10", "start": "2027-06-14", "option_type": "payer"}
    put = deal("equity_option", "INDEX", "long", 50, 5000.0, "2028-03-10", option_type="put")
    mixed = [swap(side="receiver"), swap(**rights, side="long", notional=2e7), put]
    market = {key: value for key, value in MARKET.items() if key[1] == "INDEX"}

    def load(trades):
        return books.load(tmp_path, trades, settings=settings(method, equities=MODEL["equities"]), market=market)

    options = {"sensitivities": "kva", "allocation": True}
    book = load(mixed)
    results = jxva.run(book, **options)
    check_gradient(book, results, "kva")

    def kva(place, scale):
        scaled = [each | {"notional": each["notional"] * scale} if n == place else each for n, each in enumerate(mixed)]
        return jxva.run(load(scaled)).adjustments.kva[0]

    shares = [(kva(place, 1 + 1e-6) - kva(place, 1 - 1e-6)) / 2e-6 for place in range(len(mixed))]
    assert results.allocation["kva"] == pytest.approx(shares, rel=1e-4)

    opposite = [each | {"side": {"long": "short", "receiver": "payer"}[each["side"]]} for each in mixed]
    flat = jxva.run(load([*mixed, *opposite]), **options)  # which raises if anything is not finite
    assert (abs(flat.adjustments.kva[0]) < 1e-3) == (method == "saccr")


def test_matured_and_empty_sets_have_no_capital(tmp_path):
    more = settings(netting_sets={"EMPTY": {"counterparty": "ALPHA"}})
    book = books.load(tmp_path, [swap(start="2020-01-10", maturity="2025-01-10")], settings=more)
    results = jxva.run(book, sensitivities="kva")
    assert not results.profiles["ead"].any()
    assert not results.sensitivities["kva"].values.any()
    assert not jxva.internal_model(book, results).ead.any()


def test_effective_epe(tmp_path):
    """A receiver far in the money loses value with each coupon, and a forward-starting payer does not."""
    trades = [swap(side="receiver", rate=0.08, maturity="2028-07-17"), swap(start="2028-04-17", netting_set="B")]
    more = {"netting_sets": {"B": {"counterparty": "ALPHA"}}}
    book = books.load(tmp_path, trades, settings=settings(**more))
    results = jxva.run(book)
    expected = results.profiles["epe"][:, :3] * np.exp(0.02 * book.times[:3])
    assert expected[0, 0] > expected[0, 1:].max()
    model, epe = jxva.internal_model(book, results), [expected[0, 0], expected[1, 1:] @ np.diff(book.times[:3])]
    assert model.effective_epe == pytest.approx(epe)
    assert model.ead == pytest.approx(1.4 * np.array(epe))
    assert 1 < model.maturity[0] < 2.4 < model.maturity[1] <= 5


@pytest.mark.parametrize(
    ("party", "capital", "message"),
    [
        (None, {}, "counterparties.ALPHA: is missing"),
        ({"rating": "BBBB"}, {}, "counterparties.ALPHA.rating: unknown rating 'BBBB'"),
        ({"sector": "mining"}, {}, "counterparties.ALPHA.sector: unknown sector 'mining'"),
        ({"sector": None}, {}, "counterparties.ALPHA.sector: is missing"),
        ({"kind": None}, {}, "counterparties.ALPHA.kind: is missing"),
        ({"rating": None}, {}, "counterparties.ALPHA.rating: is missing"),
        ({"rating": "unrated"}, {"cva": "standardised"}, "counterparties.ALPHA.rating: .* no weight for an unrated"),
        ({}, {"rate_shift": {"USD": 0.01}}, r"capital.rate_shift.USD: the book has no \[rates.USD\]"),
    ],
)
def test_faults(tmp_path, party, capital, message):
    with pytest.raises(jxva.InputError, match=f"book.toml, {message}"):
        books.load(tmp_path, SWAPS, settings=settings(capital=capital, counterparties={"ALPHA": party}))


def test_a_given_risk_weight_needs_nothing_else(tmp_path):
    party = dict.fromkeys(PARTY["counterparties"]["ALPHA"]) | {"risk_weight": 0.3}
    book = books.load(tmp_path, SWAPS, settings=settings(capital={"cva": "none"}, counterparties={"ALPHA": party}))
    profiles = jxva.run(book).profiles
    assert profiles["default_capital"] == pytest.approx(0.08 * 0.3 * profiles["ead"])
    assert not profiles["cva_capital"].any()
