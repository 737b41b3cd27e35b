"""One deal under the nonlinear valuation equation."""

from jxva.deal.analytic.parts import carr_madan, sum_of_parts
from jxva.deal.analytic.solver import Analytic
from jxva.deal.driver import AbstractDriver, State, XVADriver
from jxva.deal.legs import Leg
from jxva.deal.pde.solver import PDE
from jxva.deal.solution import Solution
from jxva.deal.solver import AbstractSolver, liquidity_adjustment, solve
from jxva.deal.terms import Asset, Bank, Collateral, Counterparty, Deal, Funding

__all__ = [
    "PDE",
    "AbstractDriver",
    "AbstractSolver",
    "Analytic",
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
    "carr_madan",
    "liquidity_adjustment",
    "solve",
    "sum_of_parts",
]
