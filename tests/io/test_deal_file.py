from importlib.resources import files

import pytest

from jxva.deal.solution import by_key
from jxva.errors import InputError, InputWarning
from jxva.io.deal_file import load_deal

DEAL = """
format = 1
maturity = 2
rate = "3.5%"
exercise = 8
close_out = "risk_free"
[asset]
spot = [100, 90]
volatility = 0.2
correlation = [[1, 0.3], [0.3, 1]]
[[legs]]
type = "call"
on = "max"
strike = 100
[funding]
borrow = "450bp"
[counterparty]
hazard = [[50, 0.2], [100, 0.04]]
recovery = 0.25
"""


def load(tmp_path, text):
    (tmp_path / "deal.toml").write_text(text, encoding="utf-8")
    return load_deal(tmp_path / "deal.toml")


def faults(tmp_path, text):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    return [fault.removeprefix(f"{tmp_path / 'deal.toml'}, ") for fault in caught.value.faults]


def test_a_deal_keeps_the_keys_of_its_file(tmp_path):
    deal = load(tmp_path, DEAL)
    numbers = {key: value.tolist() for key, value in by_key(deal).items()}
    assert (numbers["rate"], numbers["funding.borrow"]) == pytest.approx((0.035, 0.045))
    assert numbers["counterparty.hazard"] == [[50, 0.2], [100, 0.04]]
    assert (numbers["legs[0].quantity"], deal.asset.size, deal.exercise, deal.close_out) == (1, 2, 8, "risk_free")
    assert "funding.lend" not in numbers
    assert deal.rates(0.0, deal.asset.spots).lend == pytest.approx(0.035)


def test_every_fault_is_reported_at_once(tmp_path):
    text = DEAL.replace("maturity = 2", "maturity = -2").replace("0.25", "25").replace("= 0.2\n", "= -0.2\n")
    found = faults(
        tmp_path, text.replace('borrow = "450bp"', "borow = 0.05\nlend = 0.04").replace("= 100\n", '= "x"\n')
    )
    keys = {"maturity", "asset.volatility", "counterparty.recovery", "funding.borow", "funding.lend", "legs[0].strike"}
    assert sorted(fault.split(":")[0] for fault in found) == sorted(keys)
    assert "funding.borow: unknown key; did you mean 'borrow'?" in found


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("format = 1", "format = 2", "format: expected 1"),
        ("maturity = 2", "", "maturity: missing"),
        ('"call"', '"cal"', "legs[0].type: expected"),
        ("[0.3, 1]]", "[0.3]]", "asset.correlation: the matrix must be square"),
        ("[0.3, 1]]", "[0.4, 1]]", "asset.correlation: the matrix must be symmetric"),
        ("[[50, 0.2], [100, 0.04]]", "[]", "counterparty.hazard: must be a number"),
        ("[100, 90]", "[]", "asset.spot: must be a number"),
        ("strike = 100", "strike = []", "legs[0].strike: must be a number"),
        ("volatility = 0.2", "volatility = 0.2\ncount = 0", "asset.count: a deal takes from 1 to 1000 assets"),
    ],
)
def test_one_fault(tmp_path, old, new, fault):
    (found,) = faults(tmp_path, DEAL.replace(old, new))
    assert found.startswith(fault)


def test_a_default_that_moves_the_price_is_announced(tmp_path):
    with pytest.warns(InputWarning, match="counterparty.recovery: left out, so it is taken as 0.4"):
        assert load(tmp_path, DEAL.replace("recovery = 0.25", "")).counterparty.recovery == 0.4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["risky-collar", "american-put", "wrong-way-put", "coupon-note", "risky-swap"])
def test_bundled_examples_load(name):
    assert load_deal(files("jxva") / "examples" / name / "deal.toml").asset.size == 1


SWAP = (files("jxva") / "examples" / "risky-swap" / "deal.toml").read_text(encoding="utf-8")


def test_a_swap_keeps_the_keys_of_its_file(tmp_path):
    deal = load(tmp_path, SWAP.replace('"swap"', '"Payer Swaption"\nstart = 2\nsettlement = "cash"'))
    numbers, (leg,) = by_key(deal), deal.legs
    assert (leg.type, leg.payments, leg.settlement, deal.counterparty.rating) == ("payer_swaption", 20, "cash", "BBB")
    keys = "short_rate.volatility", "legs[0].start", "collateral.posted_rate", "initial_margin.spread", "capital.cost"
    assert [numbers[key] for key in keys] == pytest.approx([0.009, 2, 0.026, 0.005, 0.1])


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("mean_reversion = 0.05", "", "short_rate.mean_reversion: missing"),
        ("[short_rate]", "[short_rates]", "short_rates: unknown key; did you mean 'short_rate'?"),
        ("payments = 20", "payments = 20.5", "legs[0].payments: expected a whole number"),
        ("cost = 0.1", "", "capital.cost: missing"),
        ('rating = "BBB"', "", "counterparty.rating: is missing"),
        ("repo = 0.03", "repo = [0.03, 0.02]", "funding.repo: has 2 values for 1 asset"),
    ],
)
def test_one_fault_in_a_swap(tmp_path, old, new, fault):
    (found,) = faults(tmp_path, SWAP.replace(old, new))
    assert found.startswith(fault)


def test_a_swap_whose_hedge_is_funded_by_the_treasury_says_so(tmp_path):
    with pytest.warns(InputWarning, match="funding.repo: left out, so the treasury funds the bonds"):
        load(tmp_path, SWAP.replace("repo = 0.03", ""))
