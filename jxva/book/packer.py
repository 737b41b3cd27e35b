"""Packs a netting set's instruments and agreements into arrays, on the dates that the whole book shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jxva.book.agreements import Agreements
from jxva.book.capital.counterparties import capital_terms
from jxva.book.charges import Rules
from jxva.book.collateral import CollateralAgreement
from jxva.book.costs import CostPlan, Spreads
from jxva.book.daily_calls import DailyCalls
from jxva.book.dates import Dates, Sizes, look_back, margin_days
from jxva.book.netting_set import Holdings, NettingSet
from jxva.book.quadrature import Quadrature
from jxva.book.settings import Bank, Csa, NettingSetSettings, Settings
from jxva.book.weights import Weights
from jxva.market.dates import DAYS_A_YEAR
from jxva.market.spreads import Excess, Spread
from jxva.models.hazard import Party
from jxva.models.model import ModelPlan
from jxva.models.noise import Sampler
from jxva.models.on_grid import Days, Timeline
from jxva.models.universe import Universe
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.lookup import Lookup
from jxva.numerics.sizes import pad, round_up
from jxva.numerics.sobol import REPLICATES
from jxva.products.positions import CAPITAL, MARGIN, AmericanMethod, Ledger, Packing, Training, by_family
from jxva.products.table import Trades

if TYPE_CHECKING:
    from jxva.book.capital.hedges import HedgeProfiles

_PAR_STRIDE = 4  # on a comb, of the dates on which SIMM's conversion to par deltas is worked out


@dataclass(frozen=True, eq=False)
class Packer:
    settings: Settings
    universe: Universe
    terms: Terms
    counterparties: Mapping[str, int]
    dates: Dates
    sizes: Sizes
    cells: Float[np.ndarray, "2 dates"]  # the days between which each exposure date takes its rates
    comb: int | None = None  # its number, if these are the dates of a comb, and not the grid's
    _timelines: dict[tuple[int, int], Timeline] = field(default_factory=dict, init=False)
    _par_swaps: dict[Any, Any] = field(default_factory=dict, init=False)
    _spread_plans: dict[tuple[str, str], Spread] = field(default_factory=dict, init=False)

    @cached_property
    def plan(self) -> ModelPlan:
        return self.universe.plan(self.dates.simulation, self.sizes.steps)

    @cached_property
    def sampler(self) -> Sampler:
        drivers = self.universe.drivers
        return Sampler.of(self.plan.lengths, len(drivers.names), len(drivers.factors))

    @property
    def exposure_days(self) -> Days:
        return self.dates.exposure

    def pack(
        self, name: str, trades: Trades, holdings: Sequence[Holdings], weights: Weights | None = None
    ) -> NettingSet:
        """From the set's own trades, and the instruments that they were resolved into. A comb takes `weights`."""
        settings, universe, terms = self.settings, self.universe, self.settings.netting_sets[name]
        packing, exposure = self.packing(name), self._padded_days
        instruments, period = [rows for each in holdings for rows in each.instruments], self._period(name)
        on = np.searchsorted(packing.days, exposure)
        closes = np.searchsorted(packing.days, exposure - period * (exposure > 0)) if period < 0 else None
        over = max((rows.last_days().max(initial=0) for rows in instruments), default=0)
        running = self._running(terms.csa, over)
        csa = self._collateral(terms.csa, packing.days, running) if terms.csa else None
        margin, exposure_at_default, risk, ledgers, overlays = None, None, None, list[Ledger](), {}
        families = by_family(instruments) if terms.initial_margin or settings.capital else []
        if (model := terms.initial_margin) is not None:
            from jxva.book.margin import pack, value_at_risk

            margin = pack.MarginAgreement.of(terms, model)
            if model.method == "simm":
                stride = 1 if self.comb is None else _PAR_STRIDE
                context = pack.margin_context(trades, model, packing, exposure, self._par_swaps, stride)
                overlays[MARGIN] = pack.simm_overlay(settings, model, families, context)
            elif families and model.method != "flat":
                window = pack.horizon_days(terms, model, universe.today), value_at_risk.deviations(model)
                risk, ledgers = value_at_risk.RiskPlan.of(families, packing, exposure, *window, model.balance)
        if settings.capital is not None:
            from jxva.book.capital.pack import pack_capital

            exposure_at_default, overlays[CAPITAL] = pack_capital(settings, name, trades, families, packing, exposure)

        drivers, bank = universe.drivers, (settings.bank.credit or None) if settings.bank else None
        currency = drivers.currencies.index((terms.csa and terms.csa.currency) or settings.base_currency)
        roles = currency or None, self._hazard_track(bank), self._hazard_track(terms.counterparty)
        tracks = range(len(drivers.tracks)) if risk else list(dict.fromkeys([0, *filter(None, roles)]))
        xva = settings.xva
        flags = np.array(xva.first_to_default), np.array(xva.colva_survival), np.array(xva.stable_debt_share)
        agreements = Agreements(
            on,
            closes,
            csa,
            margin,
            exposure_at_default,
            self._hedges.of_set(name, over) if settings.capital and settings.capital.is_hedged else None,
            np.array(self.counterparties[terms.counterparty]),
            Rules(*flags, capital_terms(settings, name), xva.funding, xva.segregated_margin),
            self._quadrature(weights),
            packing.unpaid_days > self._due_day,
            packing.dates if margin or overlays or csa else round_up(len(packing.days)),
            *(None if each is None else tracks.index(each) for each in roles),
        )
        (ours, our_places), (theirs, their_places) = self._party(bank), self._party(terms.counterparty)
        last = int((on if closes is None else closes)[running].max(initial=0))
        jumps = universe.jumps.get(terms.counterparty)
        jumps = None if jumps is None else universe.shared_places(jumps)
        return NettingSet(
            name,
            np.unique(np.concatenate([trades.number, *(rows.trade for rows in instruments)])),
            trades,
            tuple(holdings),
            tuple(self._timeline(period, unpaid) for unpaid in sorted({self._due_day, packing.unpaid_days})),
            packing.dates if margin or overlays or jumps is not None else last + 1,
            agreements,
            tuple(tracks),
            CostPlan(ours, theirs, jumps, self._spreads(terms), np.array(currency), on, *self._cost_times, risk),
            np.array([our_places, their_places]),
            overlays,
            ledgers,
        )

    def with_one_margin_program(self, sets: Sequence[NettingSet]) -> list[NettingSet]:
        """With room in each set's SIMM for the risks of all, and in its value at risk for their families."""
        margins = {each.name: each.overlays[MARGIN].bundles for each in sets if MARGIN in each.overlays}
        risks = {risk for bundles in margins.values() for bundle in bundles for risk in bundle.buckets}

        def widened(own: NettingSet) -> NettingSet:
            from jxva.book.margin.pack import with_buckets

            terms = self.settings.netting_sets[own.name].initial_margin
            overlay = with_buckets(margins[own.name], risks, self.settings, self.universe, terms)  # type: ignore[arg-type]
            return replace(own, overlays={**own.overlays, MARGIN: overlay})

        sets = [widened(each) if each.name in margins else each for each in sets]
        if plans := {n: (plan, x.risk_ledgers) for n, x in enumerate(sets) if (plan := x.costs.value_at_risk)}:
            from jxva.book.margin.value_at_risk import with_one_layout

            for n, (plan, ledgers) in zip(plans, with_one_layout(list(plans.values())), strict=True):
                sets[n] = replace(sets[n], costs=replace(sets[n].costs, value_at_risk=plan), risk_ledgers=ledgers)
        return sets

    def packing(self, name: str) -> Packing:
        csa, period = self.settings.netting_sets[name].csa, self._period(name)
        unpaid = abs(period) if csa and csa.trade_flows == "unpaid" else 0
        return self._packing(period, unpaid + self._due_day)

    def uncollateralised(self) -> tuple[Packing, Timeline]:
        """For trades of any netting set, where only today's values count."""
        period = min(self.dates.timelines)
        return self._packing(period, 0), self._timeline(period, 0)

    def _packing(self, period: int, unpaid: int) -> Packing:
        dates = self.dates.timelines[period], self.sizes.timeline, unpaid, self.dates.simulation
        american = AmericanMethod(self.settings.regression.exercises_a_year, self.settings.american_rates == "fixed")
        return Packing(self.universe, *dates, self.terms, self._training, american, self.dates.longest_coupon)

    @property
    def _due_day(self) -> int:
        """One if every flow stays in the value for the day on which it is paid."""
        return int(self.settings.simulation.include_due_flows and self.comb is None)

    @cached_property
    def _training(self) -> Training:
        """The combs' errors average out, so each needs fewer paths."""
        how = self.settings.regression
        stream, paths = (
            (0, how.paths) if self.comb is None else (2 * self.comb + 2, max(how.paths // 4, min(how.paths, 4096)))
        )
        return Training(self.sampler, np.array(stream), -(-paths // REPLICATES) * REPLICATES, how.degree)

    @cached_property
    def _padded_days(self) -> Days:
        return pad(self.exposure_days, self.sizes.exposure, None)

    @cached_property
    def _hedges(self) -> HedgeProfiles:
        from jxva.book.capital.hedges import HedgeProfiles

        return HedgeProfiles.of(self.settings, self._padded_days)

    @cached_property
    def _cost_days(self) -> Float[np.ndarray, "3 dates"]:
        return np.vstack([self._padded_days, pad(self.cells.T, self.sizes.exposure, None).T])

    @cached_property
    def _cost_times(self) -> tuple[Float[np.ndarray, "3 dates"], Lookup]:
        return self._cost_days / DAYS_A_YEAR, self.universe.curves.pillars.lookup(0, self._cost_days)

    def _quadrature(self, weights: Weights | None) -> Quadrature:
        """Under the continuous rule the grid gives the profiles alone, and has no weight."""
        rule, size = self.settings.xva.rule, self.sizes.exposure
        lengths, doubts = np.zeros(size), np.zeros((size, REPLICATES), np.float32)
        if weights is not None:
            own = slice(1, len(self.exposure_days))
            lengths[own], doubts[own] = weights.days / DAYS_A_YEAR, weights.doubts
        return Quadrature(np.array(rule == "continuous"), np.array(rule == "end"), lengths, doubts)

    def _period(self, name: str) -> int:
        return look_back(self.settings.netting_sets[name].csa, self.universe.today)

    def _running(self, csa: Csa | None, over: int) -> np.ndarray:
        """The exposure dates up to a margin period after the trades are `over`."""
        exposure, period = self._padded_days, margin_days(csa.margin_period, self.universe.today) if csa else 0
        if csa and csa.margin_method != "look_back":
            return exposure < (over + period + 1 if over else 0)
        # A date of the grid stands for the interval before it too.
        return (np.append(0, exposure[:-1]) if self.comb is None else exposure) < (over + period if over else 0)

    def _collateral(self, csa: Csa, timeline: Days, running: np.ndarray) -> CollateralAgreement:
        today, exposure = self.universe.today, self._padded_days
        if csa.margin_method != "look_back":
            return CollateralAgreement.on_grid(csa, np.searchsorted(timeline, exposure), running, exposure, today)
        period = margin_days(csa.margin_period, today)
        days, met = np.maximum(exposure - period, 0), 0 if self.comb is None else period
        daily = DailyCalls.of(days, exposure) if self.settings.xva.rule == "continuous" else None
        return CollateralAgreement.of(csa, np.searchsorted(timeline, days), running, exposure <= met, daily)

    def _timeline(self, period: int, unpaid: int) -> Timeline:
        if (period, unpaid) not in self._timelines:
            days, shape = (self.dates.timelines[period], self.dates.simulation), (self.sizes.timeline, self.sizes.lags)
            self._timelines[period, unpaid] = Timeline.of(*days, self.universe.curves, shape, unpaid)
        return self._timelines[period, unpaid]

    def _hazard_track(self, name: str | None) -> int | None:
        drivers = self.universe.drivers
        return drivers.tracks.index(name) if name and name in drivers.hazards else None

    def _party(self, name: str | None) -> tuple[Party, np.ndarray]:
        """With the places of its own quotes."""
        plan = self.universe.credits.plan(name)
        own = replace(plan, places=np.arange(len(plan.places)), recovery=np.array(len(plan.places)))
        return Party(own, self.universe.hazard_factor(name)), np.append(plan.places, plan.recovery)

    def _spreads(self, terms: NettingSetSettings) -> Spreads:
        curves, csa, (borrowing, lending) = self.universe.curves, terms.csa or Csa(), self._funding
        currency = (csa.currency or self.settings.base_currency) if terms.csa else ""
        own = terms.initial_margin.spread if terms.initial_margin else None
        by_360 = csa.index is not None and curves.indices[csa.index].day_count == "ACT/360"
        by_side = np.array(csa.spreads) * (DAYS_A_YEAR / 360 if by_360 else 1.0)
        return Spreads(
            borrowing,
            lending,
            self._spread("basis", currency),
            borrowing if own is None else self._spread("borrowing_spread", ""),
            np.array([by_side[0], own or 0.0]),
            by_side if csa.floor or by_side[0] != by_side[1] else None,
            curves.pillars.lookup(curves.legs(csa.index).curve, self._cost_days) if csa.floor and csa.index else None,
        )

    @cached_property
    def _funding(self) -> tuple[Spread | Excess, ...]:
        """The bank's spreads on borrowing and on lending."""
        bank, curves = self.settings.bank or Bank(""), self.universe.curves

        def spread(kind: str, curve: str | None) -> Spread | Excess:
            if curve is None:
                return self._spread(kind, bank.credit)
            own = curves.pillars.lookup(curves.number(curve), self._cost_days)
            return Excess(own, self._cost_times[1], self.settings.xva.rule == "end")

        return spread("borrowing_spread", bank.borrowing_curve), spread("lending_spread", bank.lending_curve)

    def _spread(self, kind: str, name: str) -> Spread:
        if (kind, name) not in self._spread_plans:
            spread = Spread.of(self.universe.sheet, self.universe.sheet.find(kind, name), self._cost_days)
            self._spread_plans[kind, name] = replace(spread, places=self.universe.shared_places(spread.places))
        return self._spread_plans[kind, name]
