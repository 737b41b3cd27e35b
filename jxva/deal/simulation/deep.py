"""The deep solver, for deals too."""

from jxva.bsde.deep import solver
from jxva.bsde.deep.training import Training
from jxva.bsde.diagnosis import diagnosis
from jxva.bsde.problem import BSDE
from jxva.deal.simulation.problem import DealSource
from jxva.deal.simulation.solvers import AbstractDealSolver
from jxva.deal.solution import Solution
from jxva.deal.solver import check
from jxva.deal.terms import Deal
from jxva.numerics.precision import require_x64


class DeepBSDE(solver.DeepBSDE, AbstractDealSolver):
    """A neural network for Y and Z, for a deal or a BSDE. Its settings are those of `jxva.bsde.DeepBSDE`."""

    def failure(self) -> str:
        return (
            "training diverged: the loss grew, or stopped being finite; lower the optimiser's learning rate, take more "
            "steps, and check that the driver is finite"
        )

    def _explained(self, deal: Deal, solution: Solution) -> str:
        history = {"loss": solution.details["training"].losses}
        return diagnosis(DealSource(deal)._posed(True), type(self).__name__, history, solution.details)

    def train(self, source: Deal | BSDE) -> Training:
        """Train a network without valuing it. A training that diverged is returned too, with its last sound network."""
        if not isinstance(source, Deal):
            return super().train(source)
        require_x64()
        check(source, self)
        return self._train(DealSource(source), self.plan(DealSource(source)), lambda fit: None)
