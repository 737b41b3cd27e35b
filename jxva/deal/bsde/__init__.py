"""The first release's names for parts of `jxva.bsde`."""

from jxva.bsde.problem import BSDE
from jxva.bsde.process import AbstractProcess, Brownian, Diffusion, GeometricBrownian
from jxva.bsde.solver import solve_bsde
from jxva.deal.bsde import problems

__all__ = ["BSDE", "AbstractProcess", "Brownian", "Diffusion", "GeometricBrownian", "problems", "solve_bsde"]
