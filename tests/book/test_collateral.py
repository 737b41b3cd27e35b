import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jxva
from jxva.book import collateral
from jxva.models.model import fit_model
from jxva.models.on_grid import ModelOnGrid
from jxva.models.tracks import simulate_paths
from tests import books

CSA = {"threshold": 4e4, "minimum_transfer": 1.2e5, "margin_period": "14D", "collateral_spread": 0.001}


def load(folder, csa, trades=None, rule="end", **changes):
    return books.load(
        folder,
        trades or [books.swap()],
        settings={"netting_sets": {"A": {"csa": csa}}, "xva": {"rule": rule}},
        **changes,
    )


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"direction": "receive_only"},
        {"direction": "post_only", "independent_amount": -3e4},
        {"bank_threshold": 0.0, "counterparty_threshold": 2e5, "balance": 9e4},
    ],
)
def test_exposure_follows_the_agreement_path_by_path(tmp_path, terms):
    csa = CSA | terms
    book = load(tmp_path, csa)
    model, (own,), (bundle,) = fit_model(book.plan, book.quotes.values), book.sets, book.sets[0].bundles
    grid = ModelOnGrid.of(model, own.timelines[0])
    paths = simulate_paths(model, [0], grid.timeline.steps, book.packer.sampler.draw(1, 0, 512))
    discount, days = np.asarray(grid.discount(paths)), list(book.packer.dates.timelines[14])
    (pricer,) = bundle.positions.prepare(model, grid)[1]
    values = np.asarray(pricer.on_all_dates([paths.track(0, grid.timeline.lags)], paths.spare)) / discount

    exposures, balances, balance = [], [], None
    for day in book.packer.exposure_days:
        seen = values[days.index(max(day - 14, 0))]
        request = np.maximum(seen - csa.get("counterparty_threshold", 4e4), 0) * (csa.get("direction") != "post_only")
        request += np.minimum(seen + csa.get("bank_threshold", 4e4), 0) * (csa.get("direction") != "receive_only")
        balance = (
            csa.get("balance", request) if day == 0 else np.where(np.abs(request - balance) >= 1.2e5, request, balance)
        )
        balances.append((balance + csa.get("independent_amount", 0)) * discount[days.index(day)])
        exposures.append(values[days.index(day)] * discount[days.index(day)] - balances[-1])

    results = jxva.run(book, paths=512)
    assert results.profiles["epe"][0] == pytest.approx(np.maximum(exposures, 0).mean(-1), abs=1e-6)
    assert results.profiles["ene"][0] == pytest.approx(np.minimum(exposures, 0).mean(-1), abs=1e-6)
    survival = np.exp(-0.03 * book.times - 0.01 * np.maximum(book.times - 731 / 365, 0))
    assert results.adjustments.colva[0] == pytest.approx(
        -0.001 * np.mean(balances, -1)[1:] * survival[:-1] @ np.diff(book.times)
    )


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "minimum"), [(0.0, 2.5), (1.0, 1.0)])
def test_the_shadow_completes_the_gradient_of_a_mean(threshold, minimum):
    """On a random walk, by its start and its volatility. The plain pathwise derivative is far off in both."""
    steps, noise = np.random.default_rng(0).normal(size=(2, 8, 200_000)) * (np.arange(8) > 0)[:, None]

    def exposure(parameters, shadows=1.0):
        values = 0.8 + parameters[0] * np.linspace(1, 0.3, 8)[:, None] + 1.5 * parameters[1] * steps.cumsum(0)
        requests = jnp.maximum(values - threshold, 0) + jnp.minimum(values + threshold, 0)
        least, sharpness = np.full((8, 1), minimum), (np.arange(8) > 0)[:, None] / (0.06 * minimum)
        *balances, weight = collateral._transfers(collateral._Calls(requests, requests, None, least, sharpness))
        actual, shadow = (jnp.maximum(values + 0.6 * noise - each, 0) for each in balances)
        return (actual + shadows * weight * (shadow - actual)).sum(0).mean()

    point, both = np.array([0.0, 1.0]), jax.jit(jax.value_and_grad(exposure))
    expected = np.array([both(point + move, 1.0)[0] - both(point - move, 1.0)[0] for move in 0.05 * np.eye(2)]) / 0.1
    error, plain_error = (np.abs(both(point, shadows)[1] - expected) for shadows in (1.0, 0.0))
    assert (plain_error > 0.15).all()
    assert (error < 0.1 * plain_error).all()


@pytest.mark.gradient
@pytest.mark.slow
@pytest.mark.parametrize("rule", ["end", "continuous"])
def test_a_books_sensitivity_is_right_under_a_large_minimum_transfer(tmp_path, rule):
    """The difference across the balance's jumps has a noise of about 1% here, and so has the gradient."""
    book = load(tmp_path, CSA | {"threshold": 1e5, "minimum_transfer": 1e5}, rule=rule)
    key = "zero", "EUR-EURIBOR-6M", "10Y"
    with pytest.warns(jxva.InputWarning, match="netting set A: the minimum transfer is large"):
        found = jxva.run(book, paths=65536, sensitivities="cva").sensitivities["cva"][key]
    assert found == pytest.approx(books.central_differences(book, "cva", 3e-4, [key], paths=65536)[0], rel=0.04)


def test_flows_in_the_margin_period_make_a_spike_only_if_they_are_paid(tmp_path):
    """The bank pays 500,000 more than it receives a week before the fourth and each later anniversary's date."""
    trades = [books.swap(start="2026-03-16", maturity="2031-03-03", rate=0.08, fixed_frequency="12M")]
    paid, unpaid = (
        jxva.run(load(tmp_path / flows, {"trade_flows": flows}, trades), paths=1024).profiles["epe"][0]
        for flows in ("paid", "unpaid")
    )
    assert paid[8] > 5e5
    assert unpaid[8] == pytest.approx((unpaid[7] + unpaid[9]) / 2, rel=0.1)
    assert unpaid[[1, 3, 5, 7]] == pytest.approx(paid[[1, 3, 5, 7]], rel=1e-9)


@pytest.mark.slow
def test_collateral_in_another_currency_carries_its_basis_and_its_fx_risk(tmp_path):
    """A certain amount in euros, secured by dollars: the exposure is an option on the rate over the margin period."""
    certain = [books.swap(start="2030-03-11", index="EUR-ESTR", side="receiver", rate="40%")]
    market = {("basis", "USD", ""): 0.002, ("fx_vol", "EURUSD", "5Y"): 0.08}
    book = load(tmp_path, {"currency": "USD", "collateral_spread": 0.001}, certain, cross=True, market=market)
    quiet = np.where([key.name.endswith("volatility") for key in book.quotes.keys], 0, book.quotes.values)
    results = jxva.run(book, jxva.Quotes(quiet, book.quotes.keys), paths=8192)
    swing = (results.profiles["epe"] - results.profiles["ene"])[0, 1:20]  # until it is paid
    assert swing == pytest.approx(results.npv[0] * 0.08 * np.sqrt(14 / 365 * 2 / np.pi), rel=0.015)
    survival = np.exp(-0.03 * book.times - 0.01 * np.maximum(book.times - 731 / 365, 0))
    assert results.adjustments.colva[0] == pytest.approx(
        -0.003 * results.npv[0] * survival[:20] @ np.diff(book.times[:21]), rel=3e-3
    )
