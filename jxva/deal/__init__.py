"""One deal under the nonlinear valuation equation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jxva.deal.analytic.parts import carr_madan, sum_of_parts
from jxva.deal.analytic.solver import Analytic
from jxva.deal.driver import AbstractDriver, State, XVADriver
from jxva.deal.legs import Leg
from jxva.deal.pde.solver import PDE
from jxva.deal.solution import Solution
from jxva.deal.solver import AbstractSolver, liquidity_adjustment, solve
from jxva.deal.terms import Asset, Bank, Collateral, Counterparty, Deal, Funding

if TYPE_CHECKING:
    from jxva.deal.deep import DeepBSDE
    from jxva.deal.lsm import LSM

_IMPORTED_WHEN_USED = {"LSM": "jxva.deal.lsm", "DeepBSDE": "jxva.deal.deep"}

__all__ = [
    "LSM",
    "PDE",
    "AbstractDriver",
    "AbstractSolver",
    "Analytic",
    "Asset",
    "Bank",
    "Collateral",
    "Counterparty",
    "Deal",
    "DeepBSDE",
    "Funding",
    "Leg",
    "Solution",
    "State",
    "XVADriver",
    "carr_madan",
    "liquidity_adjustment",
    "solve",
    "sum_of_parts",
]


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_WHEN_USED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_IMPORTED_WHEN_USED[name]), name)
