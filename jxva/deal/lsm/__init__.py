"""The regression solver."""

from jxva.deal.lsm.solver import LSM

__all__ = ["LSM"]
