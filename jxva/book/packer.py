"""Packs a netting set's instruments and agreements into arrays, on the dates that the whole book shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import equinox as eqx
import numpy as np

from jxva.book.agreements import Agreements
from jxva.book.capital.counterparties import capital_terms
from jxva.book.charges import Rules
from jxva.book.collateral import CollateralAgreement
from jxva.book.costs import CostPlan, Spreads
from jxva.book.dates import margin_days
from jxva.book.netting_set import Holdings, NettingSet
from jxva.book.overlay import OverlayPlans
from jxva.book.settings import NettingSetSettings, Settings
from jxva.market.sheet import ZERO
from jxva.market.spreads import Spread
from jxva.models.frame import Timeline
from jxva.models.hazard import Party
from jxva.models.noise import Sampler
from jxva.models.universe import Universe
from jxva.numerics.sizes import pad, power_of_two, round_up
from jxva.numerics.sobol import REPLICATES
from jxva.products.positions import Instruments, Ledger, Packing, Training, by_family
from jxva.products.table import Trades

TRAINING_SEED = 2**31  # past any seed of the exposure paths
_LEAST_OWN_QUOTES = 32


@dataclass(frozen=True, eq=False)
class Packer:
    settings: Settings
    universe: Universe
    exposure_days: np.ndarray
    timeline_days: Mapping[int, np.ndarray]  # by margin period
    simulation_days: np.ndarray
    sampler: Sampler
    terms: int
    counterparties: Mapping[str, int]
    _timelines: dict[tuple[int, int], Timeline] = field(default_factory=dict)

    def pack(self, name: str, trades: Trades, holdings: Sequence[Holdings]) -> NettingSet:
        """From the set's own trades, and the instruments that they were resolved into."""
        settings, universe, terms = self.settings, self.universe, self.settings.netting_sets[name]
        packing, exposure = self.packing(name), pad(self.exposure_days, round_up(len(self.exposure_days)), None)
        instruments, period = [rows for each in holdings for rows in each.instruments], self._period(name)
        on, csa = np.searchsorted(packing.days, exposure), None
        over = max((rows.last_days().max(initial=0) for rows in instruments), default=0)
        running = np.append(0, exposure[:-1]) < (over + period if over else 0)
        if terms.csa is not None:
            calls = np.searchsorted(packing.days, np.maximum(exposure - period, 0))
            csa = CollateralAgreement.of(terms.csa, calls, running)
        overlays, ledgers = self._overlays(name, trades, instruments, exposure)

        drivers, bank = universe.drivers, settings.bank.credit if settings.bank else None
        currency = drivers.currencies.index((terms.csa and terms.csa.currency) or settings.base_currency)
        roles = currency or None, self._hazard_track(bank), self._hazard_track(terms.counterparty)
        tracks = range(len(drivers.tracks)) if overlays else list(dict.fromkeys([0, *filter(None, roles)]))
        xva = settings.xva
        flags = np.array(xva.first_to_default), np.array(xva.rule == "trapezoid"), np.array(xva.stable_debt_share)
        agreements = Agreements(
            on,
            csa,
            np.array(self.counterparties[terms.counterparty]),
            Rules(*flags, capital_terms(settings, name), xva.funding),
            bool(packing.unpaid_days),
            packing.dates if overlays or csa else round_up(len(packing.days)),
            *(None if each is None else tracks.index(each) for each in roles),
        )
        parties, jumps = (self._party(bank), self._party(terms.counterparty)), universe.jumps.get(terms.counterparty)
        plan = CostPlan(*parties, jumps, self._spreads(terms, exposure), np.array(currency), on, None)
        places = np.unique(np.concatenate([[ZERO], *map(np.ravel, plan.quote_places())]))
        plan = eqx.tree_at(CostPlan.quote_places, plan, replace_fn=lambda each: np.array(np.searchsorted(places, each)))
        return NettingSet(
            name,
            np.unique(np.concatenate([trades.number, *(rows.trade for rows in instruments)])),
            tuple(holdings),
            tuple(self._timeline(period, unpaid) for unpaid in sorted({0, packing.unpaid_days})),
            packing.dates if overlays or jumps is not None else int(on[running].max(initial=0)) + 1,
            agreements,
            tuple(tracks),
            replace(plan, overlays=overlays),
            pad(places, power_of_two(len(places), _LEAST_OWN_QUOTES), ZERO),
            ledgers,
        )

    def packing(self, name: str) -> Packing:
        csa, how, period = self.settings.netting_sets[name].csa, self.settings.regression, self._period(name)
        unpaid = period if csa and csa.trade_flows == "unpaid" else 0
        training = Training(
            self.sampler, np.array(TRAINING_SEED), -(-how.paths // REPLICATES) * REPLICATES, how.basis, how.degree
        )
        dates = self.timeline_days[period], self.timeline_shape[0], unpaid, self.simulation_days
        return Packing(self.universe, *dates, self.terms, training, how.exercises_a_year)

    @cached_property
    def timeline_shape(self) -> tuple[int, int]:
        """The dates and lags of every timeline, so that they all run the same programs."""
        dates, lags = np.max([Timeline.shape(days, period) for period, days in self.timeline_days.items()], 0).tolist()
        return dates, lags

    def _period(self, name: str) -> int:
        csa = self.settings.netting_sets[name].csa
        return margin_days(csa.margin_period, self.universe.today) if csa else 0

    def _overlays(
        self, name: str, trades: Trades, instruments: Sequence[Instruments], exposure: np.ndarray
    ) -> tuple[OverlayPlans | None, list[Ledger]]:
        settings, has_margin = self.settings, self.settings.netting_sets[name].initial_margin is not None
        if not has_margin and settings.capital is None:
            return None, []
        packing, instruments = self.packing(name), by_family(instruments)
        packed = [pair for rows in instruments for pair in rows.pack(packing)]
        margin, capital, ledgers = None, None, [ledger for _, ledger in packed]
        if has_margin:
            from jxva.book.margin.pack import pack_margin

            margin, ledger = pack_margin(settings, name, trades, instruments, packed, packing, exposure)
            ledgers.append(ledger)
        if settings.capital is not None:
            from jxva.book.capital.pack import pack_capital

            capital, ledger = pack_capital(settings, name, trades, instruments, packed, packing, exposure)
            ledgers.append(ledger)
        return OverlayPlans(tuple(each for each, _ in packed), margin, capital), ledgers

    def _timeline(self, period: int, unpaid: int) -> Timeline:
        if (period, unpaid) not in self._timelines:
            self._timelines[period, unpaid] = Timeline.of(
                self.timeline_days[period], self.simulation_days, self.universe.curves, self.timeline_shape, unpaid
            )
        return self._timelines[period, unpaid]

    def _hazard_track(self, name: str | None) -> int | None:
        drivers = self.universe.drivers
        return drivers.tracks.index(name) if name and name in drivers.tracks[len(drivers.units) :] else None

    def _party(self, name: str | None) -> Party:
        factors = self.universe.drivers.factors
        factor = None if self._hazard_track(name) is None else np.array(factors.index(str(name)))
        return Party(self.universe.credits.plan(name), factor)

    def _spreads(self, terms: NettingSetSettings, days: np.ndarray) -> Spreads:
        sheet, bank = self.universe.sheet, self.settings.bank.credit if self.settings.bank else ""
        borrowing, lending = (sheet.find(kind, bank) for kind in ("borrowing_spread", "lending_spread"))
        basis = sheet.find("basis", terms.csa.currency or self.settings.base_currency) if terms.csa else []
        own = terms.initial_margin.spread if terms.initial_margin else None
        return Spreads(
            Spread.of(sheet, borrowing, days),
            Spread.of(sheet, lending, days),
            Spread.of(sheet, basis, days),
            Spread.of(sheet, borrowing if own is None else [], days),
            np.array([terms.csa.collateral_spread if terms.csa else 0.0, own or 0.0]),
        )
