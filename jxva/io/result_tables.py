"""A run's results as the columns of its CSV files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jxva.book.book import Book
from jxva.book.buckets import SIMM_PARTS
from jxva.book.capital.internal_model import internal_model
from jxva.book.results import NAMES, REAL_WORLD, TOTAL, Adjustments, Gradients, Results, standard_error
from jxva.book.stable_funding import stable_funding
from jxva.engine.today import Values
from jxva.products.table import Skipped

Columns = dict[str, Any]

FILES = (
    "npv",
    "xva",
    "exposure",
    "sensitivities",
    "margin",
    "simm_split",
    "real_world",
    "capital",
    "allocation",
    "details",
    "funding",
    "internal_model",
    "sa_cva",
    "compare",
    "skipped",
)
VALUE_FILES = "npv", "curves", "cashflows", "sensitivities", "skipped"
_PROFILES = {
    "exposure": ("epe", "ene", "pfe", "epe_stderr", "pfe_stderr"),
    "margin": ("posted", "held"),
    "capital": ("ead", "default_capital", "cva_capital"),
}


def result_tables(book: Book, results: Results) -> dict[str, Columns]:
    """By file name, without those that the run has nothing for."""
    owners = np.array(book.netting_sets, object)[book.inputs.trade_sets]
    tables = {
        "npv": _npv_table(book, results.npv),
        "xva": xva_table(book.netting_sets, results.adjustments),
    }
    for name, columns in _PROFILES.items():
        if columns[0] in results.profiles:
            tables[name] = _profile_table(book, {column: results.profiles[column] for column in columns})
    if SIMM_PARTS[0] in results.profiles:
        parts = _profile_table(book, {name: results.profiles[name] for name in SIMM_PARTS[::2] + SIMM_PARTS[1::2]})
        by_simm = np.repeat(np.isin(book.netting_sets, book.inputs.settings.simm_sets), len(book.times))
        tables["simm_split"] = {name: column[by_simm] for name, column in parts.items()}
    if "real_world_ee" in results.profiles:
        tables["real_world"] = _profile_table(book, {x: results.profiles[f"real_world_{x}"] for x in REAL_WORLD})
    if results.gradients.measures:
        tables["sensitivities"] = _sensitivity_table(book, results.gradients)
    if book.inputs.skipped:
        tables["skipped"] = skipped_table(book.inputs.skipped)
    if results.allocation:
        tables["allocation"] = {
            "trade": np.repeat(np.array(book.trades, object), len(results.allocation)),
            "netting_set": np.repeat(owners, len(results.allocation)),
            "adjustment": list(results.allocation) * len(owners),
            "value": np.stack(list(results.allocation.values()), -1).ravel(),
        }
    if results.details:
        sums = np.stack(list(results.details.values()), 1)
        sums = np.concatenate([sums, sums.sum(0, keepdims=True)])
        tables["details"] = _adjustment_table(
            book.netting_sets, list(results.details), sums.sum(-1), standard_error(sums, results.paths)
        )
    if "ead" in results.profiles:
        model = internal_model(book, results)
        figures = {"effective_epe": model.effective_epe, "ead": model.ead, "maturity": model.maturity}
        tables["internal_model"] = {"netting_set": book.netting_sets} | figures
    if "nsfr_required" in results.profiles:
        tables["funding"] = {"date": book.dates, "time": book.times} | stable_funding(book, results)
    return {f"{name}.csv": columns for name, columns in tables.items()}


def value_tables(book: Book, values: Values) -> dict[str, Columns]:
    """Of today's figures alone, by file name."""
    points = [(name, *point) for name, curve in values.curves.items() for point in curve.items()]
    tables = {
        "npv": _npv_table(book, values.npv),
        "curves": dict(zip(("curve", "date", "discount"), zip(*points, strict=True), strict=True)),
        "cashflows": dict(values.cashflows),
    }
    if book.inputs.skipped:
        tables["skipped"] = skipped_table(book.inputs.skipped)
    if values.gradients.measures:
        tables["sensitivities"] = _sensitivity_table(book, values.gradients)
    return {f"{name}.csv": columns for name, columns in tables.items()}


def skipped_table(skipped: Sequence[Skipped]) -> Columns:
    return dict(zip(Skipped._fields, zip(*skipped, strict=True), strict=True))


def _npv_table(book: Book, npv: np.ndarray) -> Columns:
    return {
        "trade": book.trades,
        "netting_set": np.array(book.netting_sets, object)[book.inputs.trade_sets],
        "npv": npv / npv_rate(book),
    }


def npv_rate(book: Book) -> float:
    """Today's value of one unit of the `npv_currency`, in the base currency."""
    if (currency := book.inputs.settings.npv_currency) is None:
        return 1.0
    return float(np.asarray(book.own_model.spots)[book.inputs.universe.drivers.currencies.index(currency)])


def xva_table(netting_sets: Sequence[str], adjustments: Adjustments) -> Columns:
    names = NAMES[1:]
    values = np.array([np.append(adjustments[name], np.sum(adjustments[name])) for name in names])
    errors = np.array([np.append(adjustments.stderr[name], adjustments.book_stderr[name]) for name in names])
    return _adjustment_table(netting_sets, names, values.T, errors.T)


def sa_cva_table(charges: Mapping[tuple[str, str], float]) -> Columns:
    classes, measures = zip(*charges, (TOTAL, ""), strict=True)
    return {"risk_class": classes, "measure": measures, "capital": np.array([*charges.values(), sum(charges.values())])}


def _adjustment_table(
    netting_sets: Sequence[str], names: Sequence[str], values: np.ndarray, errors: np.ndarray
) -> Columns:
    return {
        "netting_set": np.repeat(np.array([*netting_sets, TOTAL], object), len(names)),
        "adjustment": list(names) * (len(netting_sets) + 1),
        "value": values.ravel() + 0.0,
        "stderr": errors.ravel(),
    }


def _profile_table(book: Book, profiles: Mapping[str, np.ndarray]) -> Columns:
    return {
        "netting_set": np.repeat(np.array(book.netting_sets, object), len(book.times)),
        "date": np.tile(np.array(book.dates, "datetime64[D]"), len(book.sets)),
        "time": np.tile(book.times, len(book.sets)),
    } | {name: profile.ravel() + 0.0 for name, profile in profiles.items()}


def _sensitivity_table(book: Book, found: Gradients) -> Columns:
    """A netting set has no rows for other counterparties' credit quotes, which it does not depend on."""
    totals = found.of_book()
    owners = np.append(found.netting_set, np.full(len(found.keys), len(book.netting_sets)))
    quotes, values = np.append(found.quote, np.arange(len(found.keys))), np.hstack([found.values, totals])
    measure, entry = np.divmod(np.argsort(np.tile(owners, len(values)), kind="stable"), len(owners))
    keys = np.array([(*key[:2], key.point, key.strike) for key in found.keys], object)
    ids = np.array([quote.id for quote in book.inputs.universe.sheet.quotes], object)
    kind, name, tenor, strike = keys.T[:, quotes[entry]]
    return {
        "netting_set": np.array([*book.netting_sets, TOTAL], object)[owners[entry]],
        "measure": np.array(found.measures, object)[measure],
        "kind": kind,
        "name": name,
        "tenor": tenor,
        "sensitivity": values[measure, entry] + 0.0,
        **({} if found.errors is None else {"stderr": found.errors[measure, entry]}),
        **({"strike": strike} if keys[:, -1].any() else {}),
        **({"quote_id": ids[quotes[entry]]} if ids.any() else {}),
    }
