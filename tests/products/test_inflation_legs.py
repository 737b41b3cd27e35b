"""General legs on a price index, and year-on-year quotes. `tests/io/ore/test_inflation.py` has ORE's values of them."""

import numpy as np
import pytest

import jxva
from jxva.io.book_file import load_for_today, read_inputs
from jxva.products.inflation.summary import as_inflation_swaps
from tests.products import asset_classes as desk

YOY = {("inflation_yoy", "HICP", "1Y"): 0.019, ("inflation_yoy", "HICP", "4Y"): 0.023}
PERIODS = {"side": "receiver", "notional": 1e7, "start": "2025-06-10", "maturity": "2028-06-10", "frequency": "1Y"}
LINKER = PERIODS | {"price_index": "HICP", "indexation": "cumulative", "rate": 0.01}
YEARLY = PERIODS | {"price_index": "HICP", "indexation": "year_on_year"}


def legs(*given, **columns):
    return {"type": "multi_leg", "side": "long", "notional": "", "maturity": "", "legs": given} | columns


def test_a_quoted_year_on_year_swap_is_worth_nothing_and_legs_are_the_swap_s(tmp_path):
    quoted = desk.inflation(maturity="2027-03-10", rate=0.019, fixed_frequency="1Y")
    trades = {"1Y": quoted, "4Y": quoted | {"maturity": "2030-03-10", "rate": 0.023}}
    trades["swap"] = desk.inflation("2025-06-10", "2028-06-10", fixed_frequency="1Y")
    trades["leg"] = legs(YEARLY | {"spread": -0.02, "day_count": "30/360"})
    book = load_for_today(desk.write(tmp_path, trades, market=YOY))
    one, four, swap, leg = jxva.value(book).npv
    assert [one, four] == pytest.approx([0, 0], abs=1e7 * 5e-5)  # The curve's swaps have unadjusted dates.
    assert leg == pytest.approx(swap, rel=1e-12)


def test_capital_takes_them_as_an_inflation_swap(tmp_path):
    floating = PERIODS | {"side": "receiver", "index": "EUR-EURIBOR-6M", "start": "2026-06-10"}
    trade = legs(floating, LINKER | {"side": "payer", "notional": "4e6|6e6"})
    found = as_inflation_swaps(read_inputs(desk.write(tmp_path, {"X": trade})).trades)
    assert (found.type[0], found.index[0], found.sign[0], found.notional[0]) == ("inflation_swap", "HICP", -1, 6e6)
    assert found.start[0] == np.datetime64("2025-06-10")


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (
            legs(LINKER | {"price_index": "HICPX"}),
            r"row 2: price_index 'HICPX' has no \[inflation\] table; did you mean 'HICP'",
        ),
        (legs(PERIODS | {"index": "HICP"}), "index 'HICP' belongs in the column price_index"),
        (legs(LINKER | {"indexation": ""}), "indexation .* a leg on a price_index needs it"),
        (legs(LINKER | {"rate": ""}), "a cumulative leg needs that, or a final_exchange"),
        (legs(LINKER | {"currency": "USD"}), "currency 'USD' is not that of the index"),
        (legs(LINKER | {"coupon_floor": 0}), "coupon_floor .* cannot stand on a leg with a price_index"),
        (legs(LINKER | {"observation_lag": "3"}), "observation_lag: must be 1 to 12 months"),
        (legs(LINKER | {"start": "2023-06-10"}), "no HICP fixing for 2023-03-01"),
        (legs(YEARLY | {"base_level": 100}), "base_level .* is for a cumulative leg"),
        (legs(PERIODS | {"currency": "EUR", "rate": 0.01, "base_level": 100}), "base_level .* needs a price_index"),
        (legs(LINKER, type="callable_swap", exercise_dates="2027-06-10"), "an option cannot be on a price_index"),
    ],
)
def test_faults(tmp_path, trade, message):
    with pytest.raises(jxva.InputError, match=message):
        read_inputs(desk.write(tmp_path, {"X": trade}))
