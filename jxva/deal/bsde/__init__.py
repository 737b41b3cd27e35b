"""Backward stochastic differential equations: how to state one, and what the solvers by simulation share."""

from jxva.deal.bsde import problems
from jxva.deal.bsde.problem import BSDE
from jxva.deal.bsde.process import AbstractProcess, Brownian, Diffusion, GeometricBrownian
from jxva.deal.bsde.solver import solve_bsde

__all__ = ["BSDE", "AbstractProcess", "Brownian", "Diffusion", "GeometricBrownian", "problems", "solve_bsde"]
