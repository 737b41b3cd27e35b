"""A CRIF resolved into index arrays, so that one small program serves any mix of portfolios and risk classes.

Each level sums into the next: terms, factors, buckets, margins, product classes, runs, portfolios. A field named
after another level holds indices into it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jxva.errors import warn
from jxva.regulation.aggregation import off_diagonal
from jxva.regulation.indexing import Indices, group, pad
from jxva.regulation.simm.crif import (
    FIXED_AMOUNT,
    MULTIPLIER,
    NOTIONAL_FACTOR,
    RESIDUAL,
    RISK_CLASSES,
    RISKS,
    Crif,
    is_type,
)
from jxva.regulation.simm.factors import BASIS_SLOT, SLOTS, classify
from jxva.regulation.simm.parameters import SimmParameters
from jxva.regulation.simm.runs import Runs, runs_of


class Sums(NamedTuple):
    """Adds `scale` times the amount of each `row` to its `target`."""

    row: Any
    target: Any
    scale: Any


class Factors(NamedTuple):
    name: Any
    bucket: Any
    group: Any
    weight: Any
    concentrated: Any  # false for a cross-currency basis
    same: Any
    different: Any


class Curves(NamedTuple):
    """The rate factors, laid out a sub-curve to a row."""

    factor: Any
    cell: Any  # row × SLOTS + slot
    present: Any
    bucket: Any  # of each row


class Buckets(NamedTuple):
    margin: Any
    code: Any  # zero for a currency
    name: Any  # of a currency's concentration
    is_currency: Any


class Margins(NamedTuple):
    product: Any
    risk_class: Any
    margin_type: Any


class Levels(NamedTuple):
    terms: Sums
    factors: Factors
    inverse_threshold: Any  # of each name
    curves: Curves
    buckets: Buckets
    margins: Margins
    product_run: Any
    product_multiplier: Any
    fixed: Sums  # into runs, as are the next two
    notionals: Sums
    schedule_notionals: Sums
    schedule_values: Sums  # into trades
    trade_run: Any
    run_portfolio: Any


class Correlations(NamedTuple):
    """Passed as arrays, so that all versions share one compiled program."""

    tenors: Any
    rates: Any  # sub-curve, inflation, basis and currency
    rates_curvature_scale: Any
    buckets: Any  # by risk class, with zeros on the diagonal
    risk_classes: Any


@dataclass(frozen=True, eq=False)
class Plan:
    crif: Crif
    currency: str
    runs: Runs
    levels: Levels
    padded: Levels
    correlations: Correlations
    product_class: Indices  # of each product
    has_multiplier: np.ndarray


def plan_of(crif: Crif, parameters: SimmParameters, side: str, currency: str) -> Plan:
    runs, sign = runs_of(crif, side), 1.0 if side == "call" else -1.0

    def entries(*risk_types: str, model: int = 0) -> tuple[Indices, Indices]:
        chosen = (is_type(crif.risk_type, *risk_types) & (crif.model == model))[runs.entry_row]
        return runs.entry_row[chosen], runs.entry_run[chosen]

    rows, run = entries(*RISKS)
    terms, rules = classify(crif, rows, parameters, currency)
    rows, run = rows[terms.row], run[terms.row]
    keys = (run, crif.product_class[rows], terms.risk_class, terms.margin_type, terms.bucket, terms.name)
    term_factor, first = group(*keys, terms.label2, terms.slot)

    # From here on, arrays are by factor.
    run, product_class, risk_class, margin_type, code, qualifier = (key[first] for key in keys)
    rule, slot, is_rate = terms.rule[first], terms.slot[first], risk_class == RISK_CLASSES.index("InterestRate")
    product, first_of_product = group(run, product_class)
    margin, first_of_margin = group(product, risk_class, margin_type)
    bucket, first_of_bucket = group(margin, code)
    name, first_of_name = group(bucket, qualifier)
    rates = np.flatnonzero(is_rate).astype(np.int32)
    curve, first_of_curve = group(bucket[rates], terms.label2[first[rates]])

    multipliers, has_multiplier = _parameter(
        crif, *entries(MULTIPLIER), crif.product_class, run[first_of_product], product_class[first_of_product]
    )
    notional_rows, notional_runs = entries("Notional")
    percentages, has_percentage = _parameter(
        crif, *entries(NOTIONAL_FACTOR), crif.qualifier.codes, notional_runs, crif.qualifier.codes[notional_rows]
    )
    fixed_rows, fixed_runs = entries(FIXED_AMOUNT)
    schedule_rows, schedule_runs = entries("Notional", model=1)
    value_rows, value_runs = entries("PV", model=1)
    trade, first_of_trade = group(value_runs, crif.trade.codes[value_rows])

    levels = Levels(
        terms=Sums(rows, term_factor, sign * terms.scale),
        factors=Factors(
            name=name,
            bucket=bucket,
            group=group(bucket, terms.group[first])[0],
            weight=rules["weight"][rule],
            concentrated=slot != BASIS_SLOT,
            same=rules["same"][rule],
            different=rules["different"][rule],
        ),
        inverse_threshold=1 / (parameters.threshold_unit_usd * rules["threshold"][rule[first_of_name]]),
        curves=Curves(rates, curve * SLOTS + slot[rates], np.ones(len(rates), bool), bucket[rates[first_of_curve]]),
        buckets=Buckets(*(x[first_of_bucket] for x in (margin, np.where(is_rate, 0, code), name, is_rate))),
        margins=Margins(*(x[first_of_margin] for x in (product, risk_class, margin_type))),
        product_run=run[first_of_product],
        product_multiplier=np.where(has_multiplier, multipliers, 1.0),
        fixed=Sums(fixed_rows, fixed_runs, np.ones(len(fixed_rows))),
        notionals=Sums(*(x[has_percentage] for x in (notional_rows, notional_runs, percentages / 100))),
        schedule_notionals=Sums(schedule_rows, schedule_runs, crif.schedule_rate[schedule_rows]),
        schedule_values=Sums(value_rows, trade, np.full(len(value_rows), sign)),
        trade_run=value_runs[first_of_trade],
        run_portfolio=runs.portfolio,
    )
    classes, correlations = product_class[first_of_product], _correlations(parameters)
    return Plan(crif, currency, runs, levels, pad(levels), correlations, classes, has_multiplier)


def _parameter(
    crif: Crif, rows: Indices, runs: Indices, key: Indices, wanted_runs: Indices, wanted_keys: Indices
) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted run and key, the amount of the first of `rows` that has them, and whether there is one."""
    groups, first = group(np.concatenate([runs, wanted_runs]), np.concatenate([key[rows], wanted_keys]))
    amounts = np.concatenate([crif.amounts[rows], np.zeros(len(wanted_runs))])[first[groups]]
    for entry in np.flatnonzero(amounts[: len(rows)] != crif.amounts[rows])[:10]:
        mine, kept = crif.row_numbers[rows[[entry, first[groups[entry]]]]]
        warn(f"{crif.source}, row {mine}: contradicts the parameter in row {kept}, which is the one used")
    return amounts[len(rows) :], first[groups[len(rows) :]] < len(rows)


def _correlations(parameters: SimmParameters) -> Correlations:
    buckets = np.zeros((len(RISK_CLASSES), RESIDUAL, RESIDUAL))
    for name, section in parameters.bucketed().items():
        count = len(section.buckets)
        buckets[RISK_CLASSES.index(name), :count, :count] = section.inter_bucket_correlation
    rates = parameters.rates
    scalars = [getattr(rates, f"{n}_correlation") for n in ("sub_curve", "inflation", "xccy_basis", "inter_currency")]
    return Correlations(
        np.array(rates.tenor_correlation),
        np.array(scalars),
        np.float64(rates.historical_volatility_ratio**-2),
        off_diagonal(buckets),
        np.array(parameters.risk_class_correlation),
    )
