"""Valuation adjustments and all their sensitivities, in JAX.

The names below, and those in `jxva.deal`, are the public API. Each is imported when first used.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "jxva.errors": ("InputError", "InputWarning", "SolverError"),
    "jxva.io.examples": ("copy_example",),
    "jxva.io.book_file": ("load_book",),
    "jxva.book.book": ("Book",),
    "jxva.market.quotes": ("Quotes",),
    "jxva.trades.payoff": ("Payoff",),
    "jxva.book.adjustments": ("adjustments",),
    "jxva.book.run": ("run",),
    "jxva.book.results": ("Adjustments", "Results"),
    "jxva.desk.calibration": ("calibrate",),
    "jxva.desk.fit": ("fit",),
    "jxva.io.new_trades_file": ("load_trades",),
    "jxva.desk.what_if": ("what_if", "break_even"),
    "jxva.io.scenarios_file": ("load_scenarios",),
    "jxva.desk.stress": ("stress",),
    "jxva.io.other_market_file": ("load_market",),
    "jxva.desk.explain": ("explain",),
    "jxva.desk.gamma": ("gamma",),
    "jxva.desk.hedge": ("hedge",),
    "jxva.book.capital.sa_cva": ("sa_cva",),
    "jxva.book.capital.internal_model": ("internal_model",),
    "jxva.book.margin.crif": ("crif",),
    "jxva.io.crif_writer": ("write_crif",),
    "jxva.io.crif": ("load_crif",),
    "jxva.io.simm_parameters": ("load_simm_parameters",),
    "jxva.regulation.simm.margin": ("simm",),
    "jxva.io.saccr": ("load_saccr",),
    "jxva.regulation.saccr.exposure": ("saccr",),
    "jxva.io.deal_file": ("load_deal",),
    "jxva.deal": ("Deal", "Solution", "solve", "Analytic", "PDE", "LSM", "DeepBSDE"),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "deal":
        return import_module("jxva.deal")
    if name not in _MODULES:
        raise AttributeError(f"module 'jxva' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "deal"]
