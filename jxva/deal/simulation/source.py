"""A deal, for the solvers by simulation to pose."""

from __future__ import annotations

from jaxtyping import Array, Float

from jxva.bsde.abstract_problem import AbstractSource, Exercise
from jxva.deal.simulation.abstract_problem import AbstractDealProblem, count_dates, exercise_of
from jxva.deal.simulation.on_assets import AssetProblem
from jxva.deal.simulation.on_rates import RateProblem
from jxva.deal.terms import Deal


class DealSource(AbstractSource):
    deal: Deal
    shock: Float[Array, ""] | None = None  # to today's short rate, for delta and gamma

    @property
    def exercise(self) -> Exercise:
        return exercise_of(self.deal)

    @property
    def _noises(self) -> int:
        return 3 if self.deal.asset.model == "heston" else self.deal.asset.size

    @property
    def _date_count(self) -> int:
        return count_dates(self.deal)

    def _posed(self, logs: bool) -> AbstractDealProblem:
        return AssetProblem(self.deal, logs) if self.deal.short_rate is None else RateProblem(self.deal, self.shock)
