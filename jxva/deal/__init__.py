"""One deal under the nonlinear valuation equation."""

from jxva.deal.driver import AbstractDriver, State, XVADriver
from jxva.deal.legs import Leg
from jxva.deal.solution import Solution
from jxva.deal.solver import AbstractSolver, solve
from jxva.deal.terms import Asset, Bank, Collateral, Counterparty, Deal, Funding

__all__ = [
    "AbstractDriver",
    "AbstractSolver",
    "Asset",
    "Bank",
    "Collateral",
    "Counterparty",
    "Deal",
    "Funding",
    "Leg",
    "Solution",
    "State",
    "XVADriver",
    "solve",
]
