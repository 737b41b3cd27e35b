import gc
import weakref

import jax.monitoring
import numpy as np
import pytest

import jxva
from jxva.book.results import NAMES, Adjustments
from jxva.engine import schedule
from tests import books

TWO_SETS = {"netting_sets": {"B": {"counterparty": "ALPHA"}}, "simulation": {"paths": 1024}}
OLD = [books.swap(), books.swap(side="receiver", rate=0.03, netting_set="B")]
NEW = [books.swap(id="N1", side="receiver", notional=4e6, maturity="2030-06-12", rate=0.024)]


def load_new(book, folder, trades):
    return jxva.load_trades(book, books.write_trades(folder / "new.csv", trades))


def difference(folder, old, new, settings, shift=0.0):
    """Of two whole runs."""
    both = [books.load(folder / "full", trades, settings=settings) for trades in (old, old + new)]
    before, after = (jxva.run(book, book.quotes.shifted(shift, "zero")) for book in both)
    profiles = (after.profiles[name] - before.profiles[name] for name in ("epe", "ene"))
    return Adjustments.of(after.replicates - before.replicates, after.paths, *profiles)


def assert_same(found, expected):
    for name in NAMES:
        assert found[name] == pytest.approx(expected[name], rel=1e-9, abs=1e-6)
        assert found.stderr[name] == pytest.approx(expected.stderr[name], rel=1e-7, abs=1e-6)
    assert found.epe == pytest.approx(expected.epe[:, : found.epe.shape[1]], rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("funding", ["spread", "funding_set"])
def test_equals_the_difference_of_two_runs(tmp_path, funding):
    settings = TWO_SETS | {"xva": {"funding": funding}}
    book = books.load(tmp_path, OLD, settings=settings)
    change = jxva.what_if(book, load_new(book, tmp_path, NEW))
    assert_same(change, difference(tmp_path, OLD, NEW, settings))
    assert change.cva[0] > 100
    assert (change.fca[1] != 0) == (funding == "funding_set")  # a shared term reaches the set that is not touched


def test_on_other_quotes_and_into_an_empty_set(tmp_path):
    book, new = books.load(tmp_path, OLD[:1], settings=TWO_SETS), [*NEW, OLD[1] | {"id": "N2"}]
    trades = load_new(book, tmp_path, new)
    for shift in 0.0, 0.002:
        change = jxva.what_if(book, trades, book.quotes.shifted(shift, "zero"))
        assert_same(change, difference(tmp_path, OLD[:1], new, TWO_SETS, shift))


def test_a_longer_trade_puts_both_sides_on_the_longer_dates(tmp_path):
    book, longer = books.load(tmp_path, OLD, settings=TWO_SETS), [books.swap(id="N1", maturity="2031-08-20")]
    stand_in = books.swap(id="S", maturity="2031-08-20", notional=0)
    change = jxva.what_if(book, load_new(book, tmp_path, longer))
    assert_same(change, difference(tmp_path, [*OLD, stand_in], longer, TWO_SETS))
    assert change.epe.shape == (2, len(book.dates))


def test_a_further_what_if_compiles_nothing_and_values_one_set_once(tmp_path, monkeypatch):
    book, events, prepared = books.load(tmp_path, OLD, settings=TWO_SETS), [], []
    jxva.what_if(book, load_new(book, tmp_path, NEW))
    prepare = schedule.prepare
    monkeypatch.setattr(schedule, "prepare", lambda *arguments: prepared.append(1) or prepare(*arguments))

    def listen(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        others = [books.swap(id=f"N{n}", maturity=f"20{28 + n}-02-11", index="EUR-ESTR") for n in range(3)]
        jxva.what_if(book, load_new(book, tmp_path, others))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert (events, prepared) == ([], [1])
    remembered = weakref.ref(book)
    del book
    gc.collect()
    assert remembered() is None


@pytest.mark.parametrize("side", ["payer", "receiver"])
def test_a_swap_at_its_break_even_rate_adds_nothing(tmp_path, side):
    book, swap = books.load(tmp_path, OLD, settings=TWO_SETS), NEW[0] | {"side": side}
    found = jxva.break_even(book, load_new(book, tmp_path, [swap, OLD[1] | {"id": "N2"}]), "N1")
    at_rate, at_par = (difference(tmp_path, OLD, [swap | {"rate": r}], TWO_SETS) for r in (found.rate, found.par_rate))
    assert np.sum(at_rate.npv + at_rate.total) == pytest.approx(0, abs=0.2)  # 1e-8 of a rate
    assert at_par.npv.sum() == pytest.approx(0, abs=1e-4)
    assert found.stderr / abs(found.rate - found.par_rate) == pytest.approx(
        at_rate.book_stderr.total / abs(at_par.total.sum()), rel=0.02
    )


def test_bad_new_trades(tmp_path):
    book = books.load(tmp_path, OLD, settings=TWO_SETS)
    with pytest.raises(jxva.InputError) as caught:
        load_new(book, tmp_path, [books.swap(id="T1"), books.swap(id="N", netting_set="C")])
    assert [fault.split("new.csv, ")[1] for fault in caught.value.faults] == [
        "row 2: id 'T1' is already in the book",
        "row 3: the book has no [netting_sets.C]",
    ]
    with pytest.raises(jxva.InputError, match="has no trades"):
        load_new(book, tmp_path, [])
    with pytest.raises(jxva.InputError, match="no live swap 'N2'"):
        jxva.break_even(book, load_new(book, tmp_path, NEW), "N2")
    with pytest.raises(jxva.InputError, match="read against this book"):
        jxva.what_if(books.load(tmp_path, OLD, settings=TWO_SETS), load_new(book, tmp_path, NEW))
