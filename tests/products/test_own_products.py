"""Products that are written in Python, in capital: against the built-in trades that they replicate."""

import jax.numpy as jnp
import pytest

import jxva
from tests import books
from tests.book.capital.test_exposure import settings

pytestmark = pytest.mark.slow

END = "2028-03-10"


class Replica(jxva.AbstractProduct):
    """Pays in dollars on one date."""

    regulatory_terms: jxva.RegulatoryTerms
    dates = (END,)

    @property
    def drivers(self):
        return list(dict.fromkeys([self.regulatory_terms.underlying, "EURUSD", "USD"]))

    def cash_flows(self, model):
        terms = self.regulatory_terms
        gain = model.spot(terms.underlying) - terms.strike
        paid = {None: gain, "call": jnp.maximum(gain, 0.0), "put": jnp.maximum(-gain, 0.0)}[terms.option_type]
        return terms.notional * paid / model.spot("EURUSD")


def nothing(market):
    return 0.0 * market.spot("EURUSD")


def test_a_replica_has_the_built_in_trades_capital(tmp_path):
    kinds = {
        "A": ("equity_option", jxva.RegulatoryTerms("STOCK", 1e4, strike=105.0, option_type="put")),
        "B": ("fx_forward", jxva.RegulatoryTerms("EURUSD", -1e6, strike=1.17)),
    }
    trades = [
        {"type": kind, "netting_set": name, "side": "long" if terms.notional > 0 else "short", "maturity": END}
        | vars(terms)
        | {"notional": abs(terms.notional)}
        for name, (kind, terms) in kinds.items()
    ]
    replicas = [Replica(f"my {name}", f"my {name}", terms) for name, (_, terms) in kinds.items()]
    sets = {name: {"counterparty": "ALPHA"} for name in ("B", "my A", "my B")}
    changes = settings(netting_sets=sets, capital={"cva": "none"}, regression={"paths": 65536})
    results = jxva.run(books.load(tmp_path, trades, replicas, settings=changes, cross=True))
    assert results.adjustments.kva.max() < 0
    assert results.adjustments.kva[2:] == pytest.approx(results.adjustments.kva[:2], rel=0.005)
    assert results.profiles["ead"][2:] == pytest.approx(results.profiles["ead"][:2], rel=0.005)


def test_a_product_on_rates_counts_as_a_swap(tmp_path):
    """By hand: 1.4 × 0.5% × notional × supervisory duration, for a value of zero."""
    payoff = jxva.Payoff("P", "A", [END], nothing, ["EUR"], regulatory_terms=jxva.RegulatoryTerms("EUR", -1e7))
    results = jxva.run(books.load(tmp_path, [], [payoff], settings=settings(regression={"paths": 512}), cross=True))
    assert results.profiles["ead"][0, 0] == pytest.approx(1.4 * 0.005 * 1e7 * -jnp.expm1(-0.05 * 731 / 365) / 0.05)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (None, "capital needs the notional and the asset class"),
        (jxva.RegulatoryTerms("STOK", 1.0), "'STOK' is neither .*STOCK"),
        (jxva.RegulatoryTerms("STOCK", float("nan")), "notional must be a finite number"),
        (jxva.RegulatoryTerms("STOCK", 1.0, option_type="payer", strike=1.0), "option_type must be call or put"),
        (jxva.RegulatoryTerms("STOCK", 1.0, option_type="call"), "strike must be above zero"),
        (jxva.RegulatoryTerms("EURUSD", 1.0), "strike must be above zero"),
        (jxva.RegulatoryTerms("EUR", 1.0, strike=0.03), "a product on rates counts as a swap"),
    ],
)
def test_capital_refuses_terms_that_it_cannot_use(tmp_path, terms, message):
    payoff = jxva.Payoff("P", "A", [END], nothing, ["EURUSD"], regulatory_terms=terms)
    with pytest.raises(jxva.InputError, match=f"payoff 'P', regulatory_terms: {message}"):
        books.load(tmp_path, [], [payoff], settings=settings(), cross=True)


def test_a_product_cannot_do_without_regulatory_terms():
    class Bare(jxva.AbstractProduct):
        dates, drivers = (END,), ("EUR",)

        def cash_flows(self, model):
            return model.bond("EUR", 1.0)

    with pytest.raises(TypeError, match="regulatory_terms"):
        Bare("P", "A")


def test_what_is_no_product_is_refused(tmp_path):
    with pytest.raises(jxva.InputError, match=r"payoffs\[0\]: must be a jxva.Payoff or a jxva.AbstractProduct"):
        books.load(tmp_path, [], [nothing])
