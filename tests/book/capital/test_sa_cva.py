"""SA-CVA's sensitivities against the regulation's own shifts, applied to a book with a bank that cannot default."""

import numpy as np
import pytest

import jxva
from tests import books
from tests.book.capital.test_exposure import GRID, PARTY, deal
from tests.books import swap

pytestmark = pytest.mark.slow


@pytest.mark.gradient
def test_sensitivities_and_charges(tmp_path):
    trades = [
        swap(),
        deal("fx_forward", "EURUSD", "long", 5e6, 1.2, "2029-03-12"),
        deal("equity_forward", "STOCK", "long", 1e4, 100.0, "2028-03-10"),
    ]
    settings = PARTY | {"simulation": {"paths": 512, "grid": GRID}, "equities": {"STOCK": {"simm_bucket": 6}}}
    found = jxva.sa_cva(books.load(tmp_path, trades, settings=settings, cross=True))
    settings |= {"xva": {"funding": "perfect"}}
    book = books.load(tmp_path, trades, settings=settings, market={("hazard", "BANK", "10Y"): 0.0}, cross=True)

    def slope(moves):
        move = np.array([moves.get(key, 0.0) for key in book.quotes.keys])
        up, down = (
            jxva.run(book, jxva.Quotes(book.quotes.values + h * move, book.quotes.keys), sensitivities="cva")
            for h in (1e-7, -1e-7)
        )
        return pytest.approx(float(down.adjustments.cva[0] - up.adjustments.cva[0]) / 2e-7, rel=1e-4)

    def scaled(kind, name):
        return {key: float(value) for key, value in book.quotes.items() if key[:2] == (kind, name)}

    values = {charge: factors.values for charge, factors in found.sensitivities.items()}
    assert found.cva == pytest.approx(-jxva.run(book, sensitivities="cva").adjustments.cva[0])
    share = (5 - 1096 / 365) / 3  # of the two-year shift that reaches the three-year pillar
    assert values["rates", "delta"][0, 1] == slope({("zero", c, "3Y"): share for c in ("EUR-ESTR", "EUR-EURIBOR-6M")})
    assert values["rates", "delta"][1].sum() == slope(dict.fromkeys(scaled("zero", "USD-SOFR"), 1.0))
    assert values["rates", "vega"][0] == slope(scaled("model", "rates.EUR.volatility"))
    assert values["fx", "delta"][0] == slope({("fx", "EURUSD", ""): -1.15})  # the dollar rises
    assert values["fx", "vega"][0] == slope(scaled("fx_vol", "EURUSD"))
    assert values["equity", "delta"][0] == slope(scaled("equity", "STOCK"))
    assert values["equity", "vega"][0] == slope(scaled("equity_vol", "STOCK"))
    assert values["spread", "delta"].sum() == slope(dict.fromkeys(scaled("hazard", "ALPHA"), 1 / 0.6))
    # The ten-year spread alone lifts the hazard rate between the two pillars.
    assert values["spread", "delta"][0, 4] == slope({("hazard", "ALPHA", "10Y"): 3653 / (3653 - 731) / 0.6})

    spreads = 0.03 * values["spread", "delta"][0]
    assert found.charges["spread", "delta"] == pytest.approx(
        (0.9 * spreads.sum() ** 2 + 0.1 * spreads @ spreads) ** 0.5
    )
    assert found.charges["fx", "delta"] == pytest.approx(0.11 * abs(values["fx", "delta"][0]))
    assert found.charges["equity", "delta"] == pytest.approx(0.35 * abs(values["equity", "delta"][0]))
    assert found.capital == pytest.approx(sum(found.charges.values()))


def test_a_counterparty_needs_an_entry(tmp_path):
    with pytest.raises(jxva.InputError, match=r"counterparties\.ALPHA: is missing"):
        jxva.sa_cva(books.load(tmp_path, [swap()], settings={"simulation": {"grid": GRID}}))
