"""Packs a netting set's instruments and agreements into arrays, on the dates that the whole book shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from jxva.book.capital.counterparties import capital_terms
from jxva.book.charges import Rules
from jxva.book.collateral import Agreement
from jxva.book.dates import margin_days
from jxva.book.netting_set import NettingSet, Spreads
from jxva.book.settings import NettingSetSettings, Settings
from jxva.market.spreads import Spread
from jxva.models.frame import Timeline
from jxva.models.hazard import Party
from jxva.models.noise import Sampler
from jxva.models.universe import Universe
from jxva.numerics.sizes import pad, round_up
from jxva.numerics.sobol import REPLICATES
from jxva.trades.positions import Instruments, Ledger, Packing, Training
from jxva.trades.table import Trades

TRAINING_SEED = 2**31  # past any seed of the exposure paths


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

    def pack(self, name: str, trades: Trades, instruments: Sequence[Instruments]) -> tuple[NettingSet, list[Ledger]]:
        """From the set's own trades and instruments."""
        settings, universe, terms = self.settings, self.universe, self.settings.netting_sets[name]
        period = margin_days(terms.csa.margin_period, universe.today) if terms.csa else 0
        packing, exposure = self.packing(name), pad(self.exposure_days, round_up(len(self.exposure_days)), None)
        days, unpaid = packing.days, packing.unpaid_days
        packed = [pair for rows in instruments if len(rows) for pair in rows.pack(packing)]
        positions, ledgers = tuple(each for each, _ in packed), [ledger for _, ledger in packed]

        margin = capital = agreement = None
        if terms.initial_margin is not None:
            from jxva.book.margin.pack import pack_margin

            margin, ledger = pack_margin(settings, name, trades, instruments, packed, packing, exposure)
            ledgers.append(ledger)
        if settings.capital is not None:
            from jxva.book.capital.pack import pack_capital

            capital, ledger = pack_capital(settings, name, trades, instruments, packed, packing, exposure)
            ledgers.append(ledger)
        if terms.csa is not None:
            over = max((rows.last_days().max(initial=0) for rows in instruments), default=0)
            running = np.append(0, exposure[:-1]) < (over + period if over else 0)
            currency = universe.drivers.currencies.index(terms.csa.currency or settings.base_currency)
            agreement = Agreement.of(
                terms.csa, np.searchsorted(days, np.maximum(exposure - period, 0)), running, currency
            )
        xva = settings.xva
        flags = np.array(xva.first_to_default), np.array(xva.rule == "trapezoid"), np.array(xva.stable_debt_share)
        return NettingSet(
            positions,
            margin,
            capital,
            self._timeline(period, 0),
            self._timeline(period, unpaid) if unpaid else None,
            np.searchsorted(days, exposure),
            agreement,
            self._party(settings.bank.credit if settings.bank else None),
            self._party(terms.counterparty),
            np.array(self.counterparties[terms.counterparty]),
            universe.jumps.get(terms.counterparty),
            self._spreads(terms, exposure),
            Rules(*flags, capital_terms(settings, name), xva.funding),
        ), ledgers

    def packing(self, name: str) -> Packing:
        csa, how = self.settings.netting_sets[name].csa, self.settings.regression
        period = margin_days(csa.margin_period, self.universe.today) if csa else 0
        days, unpaid = self.timeline_days[period], period if csa and csa.trade_flows == "unpaid" else 0
        training = Training(
            self.sampler, np.array(TRAINING_SEED), -(-how.paths // REPLICATES) * REPLICATES, how.basis, how.degree
        )
        return Packing(self.universe, days, unpaid, self.simulation_days, self.terms, training, how.exercises_a_year)

    def _timeline(self, period: int, unpaid: int) -> Timeline:
        if (period, unpaid) not in self._timelines:
            days = self.timeline_days[period]
            self._timelines[period, unpaid] = Timeline.of(
                days, self.simulation_days, self.universe.curves, period, unpaid
            )
        return self._timelines[period, unpaid]

    def _party(self, name: str | None) -> Party:
        drivers = self.universe.drivers
        stochastic = name in drivers.factors[len(drivers.currencies) :]
        return Party(
            self.universe.credits.plan(name), np.array(drivers.factors.index(str(name))) if stochastic else None
        )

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
