import json
import sys
from xml.etree import ElementTree

import pytest

from jxva.cli.main import main

# Lee and Zhou's sold call. Its hedge always borrows, so it is worth Black and Scholes's price at 30%.
SOLD_CALL = """
maturity = 0.5
rate = 0.005
[asset]
spot = 100
volatility = 0.2
[[legs]]
type = "call"
strike = 100
quantity = -1
[funding]
borrow = 0.3
lend = 0.001
"""
SPREAD = SOLD_CALL + '[[legs]]\ntype = "call"\nstrike = 105\nquantity = 2\n'


@pytest.fixture
def price(tmp_path, monkeypatch, capsys):
    def run(text, *options):
        (tmp_path / "deal.toml").write_text(text)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["jxva", "price", "deal.toml", *options])
        monkeypatch.setattr("warnings.showwarning", None)  # `main` sets it, and this puts it back.
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_hedge_of_a_sold_call_borrows_to_buy_the_share(price):
    status, out, _ = price(SOLD_CALL, "--json", "--hedge", "--rebalance", "16")
    result = json.loads(out)
    held, (run,) = result["portfolio"], result["hedge_errors"]
    assert (status, held["shares"]) == (0, pytest.approx([0.87104], abs=1e-4))  # N(d₁), at 30%
    assert held["treasury"] == pytest.approx(14.9002 - 87.104, abs=0.01)
    assert (run["rebalancings"], run["stdev_on_default"]) == (16, None)
    assert "Cash with the treasury" in price(SOLD_CALL, "--hedge", "--rebalance", "16")[1]
    assert price(SOLD_CALL, "--rebalance", "0")[0] == 2


def test_json_table_and_chart(price, tmp_path):
    status, out, err = price(SOLD_CALL, "--json", "--chart", "deal.svg")
    result = json.loads(out)
    assert (status, err, result["solver"]) == (0, "", "pde")
    assert result["value"] == pytest.approx(-14.900205, abs=1e-6)
    assert result["risk_free_value"] + sum(result["adjustments"].values()) == pytest.approx(result["value"], abs=1e-12)
    assert list(result["greeks"]) == ["delta", "gamma", "vega", "theta", "rho"]
    assert result["sensitivities"]["legs[0].quantity"] == pytest.approx(-result["value"])
    assert {"Value", "Risk-free value", "FCA"} <= set(ElementTree.parse(tmp_path / "deal.svg").getroot().itertext())

    lines = [" ".join(line.split()) for line in price(SOLD_CALL)[1].splitlines()]
    fca = f"└─ FCA, borrowing {result['adjustments']['fca']:.6f}"
    assert lines[:3] == ["Value to the bank -14.900205", "├─ Risk-free value -5.755882", fca]


@pytest.mark.filterwarnings("always")
def test_a_coarse_grid_draws_a_warning_and_a_stuck_iteration_an_error(price):
    coarse = "--cells", "64", "--steps", "8", "--iterations", "1", "--no-sensitivities"
    status, _, err = price(SPREAD.replace("0.3", "0.001"), *coarse)
    assert (status, err.startswith("warning: the error may be")) == (0, True)
    status, out, err = price(SPREAD, *coarse)
    assert (status, out, err.startswith("error: the policy iteration did not converge")) == (1, "", True)


@pytest.mark.parametrize(
    ("text", "options", "messages"),
    [
        (
            SOLD_CALL.replace("0.2", "-0.2"),
            ["--cells", "7", "--chart", "x.png"],
            ["asset.volatility", "--cells", "--chart"],
        ),
        (
            'exercise = "american"' + SOLD_CALL,
            ["--solver", "analytic"],
            ["deal.toml, exercise: the deal can be exercised"],
        ),
        (SOLD_CALL, ["--solver", "analytic", "--cells", "64"], ["--cells: the analytic solver has no such setting"]),
    ],
)
def test_bad_input(price, text, options, messages):
    status, out, err = price(text, *options)
    assert (status, out) == (2, "")
    assert all(message in line for message, line in zip(messages, err.splitlines(), strict=True))
