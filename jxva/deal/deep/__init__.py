"""The deep BSDE solver."""

from jxva.deal.deep.network import Perceptron
from jxva.deal.deep.solver import DeepBSDE
from jxva.deal.deep.training import Progress, Training

__all__ = ["DeepBSDE", "Perceptron", "Progress", "Training"]
