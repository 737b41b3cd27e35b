import json

import pytest

from tests.cli import test_price

price = test_price.price  # the fixture that runs the command

PUT = """
maturity = 1.0
rate = 0.06
exercise = 50
[asset]
spot = 36
volatility = 0.2
[[legs]]
type = "put"
strike = 40
"""


def test_options_reach_the_regression_solver(price):
    # Longstaff and Schwartz (2001), table 1: 4.478 by finite differences.
    settings = "--solver lsm --scheme plain --basis laguerre --steps 50 --no-sensitivities --json"
    status, out, _ = price(PUT, *settings.split())
    result = json.loads(out)
    assert status == 0
    assert abs(result["value"] - 4.478) < 3 * result["standard_error"] < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--solver lsm --save net.npz", "no network to save"),
        ("--solver pde --exposure out.csv", "needs --solver deep"),
        ("--solver deep --save absent/net.npz", "there is no folder"),
        ("--solver deep --basis hermite", "the deep solver has no such setting"),
        ("--solver deep --scheme forward", "cannot exercise early"),
        ("--solver deep --resume deal.toml", "is not a network"),
        ("--solver lsm --paths 3", "--paths: must be a whole number"),
    ],
)
def test_bad_options_are_refused_at_once(price, options, message):
    status, out, err = price(PUT, *options.split())
    assert (status, out) == (2, "")
    assert message in err
