"""The first release's names for parts of `jxva.bsde`."""

from jxva.bsde.deep.network import Perceptron
from jxva.bsde.deep.rollout import Rollout
from jxva.bsde.deep.training import Training

__all__ = ["Perceptron", "Rollout", "Training"]
