"""The lines of a margin, from a portfolio's total down to each margin type."""

from typing import Any

import numpy as np

from jxva.regulation.indexing import group
from jxva.regulation.simm.crif import MARGIN_TYPES, PRODUCT_CLASSES, RISK_CLASSES
from jxva.regulation.simm.plan import Plan
from jxva.regulation.simm.runs import UNSEGREGATED
from jxva.regulation.simm.sparse import Amounts

_APART = ("Segregated", "Unsegregated")
# In the order of the lines.
_PRODUCTS = ("Total", "All", *PRODUCT_CLASSES, "AddOnFixedAmount", "AddOnNotionalFactor", "Schedule", *_APART)
_RISK_CLASSES = ("All", *RISK_CLASSES)
_MARGIN_TYPES = ("All", *MARGIN_TYPES, "AdditionalIM", "GrossIM")


def breakdown(plan: Plan, results: Amounts) -> dict[str, Any]:
    """Columns in USD, of each portfolio's winning run. A line is there if some row feeds it, even with zero."""
    levels, margins = plan.levels, plan.levels.margins
    runs, lines = np.arange(len(levels.run_portfolio)), []

    def add(run: Any, product: Any, risk_class: Any, margin_type: Any, amount: Any) -> None:
        keys = zip((product, risk_class, margin_type), (_PRODUCTS, _RISK_CLASSES, _MARGIN_TYPES), strict=True)
        codes = [names.index(key) if isinstance(key, str) else key for key, names in keys]
        lines.append(np.broadcast_arrays(run, *codes, amount))

    run, product = levels.product_run, plan.product_class + _PRODUCTS.index(PRODUCT_CLASSES[0])
    plain, amounts = results.products[: len(run)], results.margins[: len(margins.product)]
    add(runs, "All", "All", "All", results.simm[runs])
    add(run, product, "All", "All", levels.product_multiplier * plain)
    for margin_type in ("All", margins.margin_type + 1):
        add(run[margins.product], product[margins.product], margins.risk_class + 1, margin_type, amounts)

    multiplied, extra = plan.has_multiplier, (levels.product_multiplier - 1) * plain
    fixed, notional = np.unique(levels.fixed.target), np.unique(levels.notionals.target)
    for owner, kind, amount in (
        (run[multiplied], product[multiplied], extra[multiplied]),
        (fixed, "AddOnFixedAmount", results.fixed[fixed]),
        (notional, "AddOnNotionalFactor", results.notional[notional]),
    ):
        add(owner, kind, "All", "AdditionalIM", amount)
        add(owner, "All", "All", "AdditionalIM", amount)

    scheduled = np.unique(levels.schedule_notionals.target)
    add(scheduled, "Schedule", "All", "All", results.schedule[scheduled])
    add(scheduled, "Schedule", "All", "GrossIM", results.schedule_gross[scheduled])
    add(scheduled, "Total", "All", "All", (results.simm + results.schedule)[scheduled])

    columns = [np.concatenate(parts) for parts in zip(*lines, strict=True)]
    won = np.isin(columns[0], results.winner[: len(plan.crif.portfolio.names)])
    run, *keys, amount = (column[won] for column in columns)
    keys = [levels.run_portfolio[run], *keys]
    portfolios, kinds, apart = _apart(plan, results)
    further = portfolios, kinds, 0 * kinds, 0 * kinds, apart
    *keys, amount = map(np.append, [*keys, amount], further)
    line, first = group(*keys)
    names = {
        "portfolio": plan.crif.portfolio.names,
        "product_class": _PRODUCTS,
        "risk_class": _RISK_CLASSES,
        "margin_type": _MARGIN_TYPES,
    }
    labels = {n: np.array(names[n], object)[key[first]].tolist() for n, key in zip(names, keys, strict=True)}
    return labels | {"amount": np.bincount(line, amount, len(first))}


def _apart(plan: Plan, results: Amounts) -> tuple[np.ndarray, ...]:
    """Portfolio, product and amount of two lines for each portfolio that has rows under the SEC's unsegregated rule.

    The segregated margin is the most that any other regulation asks for.
    """
    runs, count = plan.runs, len(plan.crif.portfolio.names)
    unsegregated = np.array([name == UNSEGREGATED for name in runs.regulation], bool)
    margins = np.zeros((count, len(_APART)))
    np.maximum.at(margins, (runs.portfolio, unsegregated * 1), (results.simm + results.schedule)[: len(unsegregated)])
    shown = runs.portfolio[unsegregated]
    return (
        np.repeat(shown, len(_APART)),
        np.tile(list(map(_PRODUCTS.index, _APART)), len(shown)),
        margins[shown].ravel(),
    )
