"""Packs what a netting set's capital needs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jxva.book.capital.asset_trades import AssetTrades
from jxva.book.capital.classify import classify, notional_steps
from jxva.book.capital.counterparties import check_counterparties, is_cleared
from jxva.book.capital.exposure import CapitalOverlay, HedgingSets, Supervision
from jxva.book.capital.gross_value import gross_parts
from jxva.book.capital.notionals import Method, Notionals, Steps
from jxva.book.capital.rate_options import RateOptions
from jxva.book.dates import margin_days
from jxva.book.overlay import ExposureAtDefault, Overlay
from jxva.book.settings import Settings
from jxva.errors import Faults, InputError, InputWarning, suggestion
from jxva.models.universe import Universe
from jxva.numerics.sizes import pad, power_of_two
from jxva.products.american import Americans
from jxva.products.bermudan import Bermudans
from jxva.products.european_rates import Europeans
from jxva.products.forward import Deliveries
from jxva.products.payoff import PayoffRows
from jxva.products.positions import Instruments, Ledger, Packing, Positions
from jxva.products.table import Trades
from jxva.products.types import has_delta
from jxva.regulation.basel import BASEL
from jxva.regulation.saccr.trades import SUPERVISORY

LEAST_MARGIN_DAYS, LEAST_IF_LARGE, LARGE = 10, 20, 5000  # business days; a large set has more trades than that
_KEYS = 1 << 32  # more than any `Classified.key`


def check_capital(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""
    if settings.capital is None:
        return
    check_counterparties(settings, settings.capital.cva, file, faults)
    if settings.capital.form == "vauhkonen" and not settings.capital.funding_share:
        cause = "Vauhkonen's form charges only the funding_share of capital, which is zero, so KVA is zero"
        warnings.warn(f"{file}, capital.form: {cause}", InputWarning, stacklevel=1)
    for currency in settings.capital.rate_shift:
        if currency not in settings.rates:
            cause = f"the book has no [rates.{currency}]{suggestion(currency, settings.rates)}"
            faults.add(f"{file}, capital.rate_shift.{currency}: {cause}")


def pack_capital(
    settings: Settings,
    name: str,
    trades: Trades,
    instruments: Sequence[Instruments],
    packed: Sequence[tuple[Positions, Ledger]],
    packing: Packing,
    exposure_days: np.ndarray,
) -> tuple[Overlay[ExposureAtDefault], Ledger]:
    assert settings.capital is not None
    if payoffs := [payoff.id for rows in instruments if isinstance(rows, PayoffRows) for payoff in rows.payoff]:
        cause = "has no notional or asset class, so capital cannot be computed for it; leave out [capital]"
        raise InputError(*(f"payoff {each!r}: {cause}" for each in payoffs))
    csa, saccr = settings.netting_sets[name].csa, settings.capital.exposure == "saccr"
    method = Method(saccr, saccr and csa is not None and csa.direction != "post_only")
    builder = _Classes(settings, trades, instruments, packed, packing, exposure_days, method)
    threshold_exposure = period = 0.0
    if csa is not None:
        threshold_exposure = csa.thresholds[0] + csa.minimum_transfer - csa.independent_amount
        large = np.count_nonzero(builder.found.last) > LARGE and not is_cleared(settings, name)
        period = round(margin_days(csa.margin_period, packing.universe.today) * 5 / 7)
        period = max(period, LEAST_IF_LARGE if large else LEAST_MARGIN_DAYS)
    ledger = Ledger(trades.number, np.arange(len(trades)), np.ones(len(trades)))
    overlay = CapitalOverlay(
        pad(ledger.amount, power_of_two(len(trades), 256)),
        tuple(each for each in (builder.rates(), builder.assets()) if each is not None),
        () if saccr else tuple(gross_parts(trades, instruments, packed, packing)),
        np.array(threshold_exposure, float),
        np.array(period, float),
        method,
    )
    return overlay, ledger


class _Classes:
    """Sorts a netting set's live trades into hedging sets."""

    def __init__(
        self,
        settings: Settings,
        trades: Trades,
        instruments: Sequence[Instruments],
        packed: Sequence[tuple[Positions, Ledger]],
        packing: Packing,
        days: np.ndarray,
        method: Method,
    ) -> None:
        self.trades, self.packed, self.packing, self.days, self.method = trades, packed, packing, days, method
        self.shifts = settings.capital.rate_shift if settings.capital else {}
        self.universe = packing.universe
        self.found = classify(trades, instruments, self.universe)
        steps = notional_steps(trades, self.found, self.universe)
        self.steps = steps.take(steps.last > 0)

    def rates(self) -> HedgingSets | None:
        steps, units, keys = self._sets(self.found.is_rate)
        if not len(steps):
            return None
        options = []
        for place, (positions, ledger) in enumerate(self.packed):
            if isinstance(positions, Europeans | Bermudans):
                currency = int(positions.exercises.currency)
                own = np.arange(len(units)) == np.argmax((units == currency) & (keys == 0))
                shift = self.shifts.get(self.universe.drivers.currencies[currency], 0.0)
                terms = self.trades, steps, own, shift, self.packing, self.days, self.method
                options.append(RateOptions.of(place, (positions, ledger), *terms))
        # A cap is one trade to CEM and to the effective maturity, but SA-CCR takes the deltas of its caplets.
        by_period = has_delta(self.trades, "caplets", "floorlets")[steps.trade]
        linear = replace(steps, sign=steps.sign * ~by_period).take(~has_delta(self.trades, "option")[steps.trade])
        scales = np.where(keys > 0, BASEL["saccr"]["basis_scale"], 1.0)
        return self._packed(linear, options, units, Supervision(scales, 0 * scales, np.zeros(len(units), bool)), True)

    def assets(self) -> HedgingSets | None:
        steps, units, _ = self._sets(~self.found.is_rate)
        if not len(steps):
            return None
        drivers = self.universe.drivers
        rows = [SUPERVISORY["FX", ""]] * len(drivers.currencies)
        rows += [SUPERVISORY["EQ", "index" if equity.index else "single"] for equity in drivers.equities.values()]
        factors, correlations, volatilities = np.array(rows)[units].T
        is_option = has_delta(self.trades, "option") & ~self.found.is_rate
        american = is_option & self.trades.exercise
        varying = (is_option & self.method.saccr | american | (self.found.other_leg > 0))[steps.trade]
        groups: list[tuple[np.ndarray, int | None]] = [(steps.trade[varying & ~american[steps.trade]], None)]
        for place, (positions, ledger) in enumerate(self.packed):
            if isinstance(positions, Americans):
                groups.append((np.searchsorted(self.trades.number, ledger.trade), place))
        terms = self.trades, self.found, steps, volatilities, self.universe, self.days, self.method
        parts = [AssetTrades.of(chosen, place, *terms) for chosen, place in groups if len(chosen)]
        supervision = Supervision(factors, correlations, units >= len(drivers.currencies))
        return self._packed(steps.take(~varying), parts, units, supervision, False)

    def _sets(self, chosen: np.ndarray) -> tuple[Steps, np.ndarray, np.ndarray]:
        """The steps of these trades, owned by their hedging sets, and each set's unit and key."""
        steps = self.steps.take(chosen[self.steps.trade])
        names, owner = np.unique((self.found.unit * _KEYS + self.found.key)[steps.trade], return_inverse=True)
        return replace(steps, owner=owner), *np.divmod(pad(names, power_of_two(len(names))), _KEYS)

    def _packed(
        self, linear: Steps, parts: Sequence[object], units: np.ndarray, supervision: Supervision, rates: bool
    ) -> HedgingSets:
        prices = Deliveries.of(self.universe, *np.meshgrid(units, self.days)) if units.any() else None
        notionals = Notionals.of(linear, self.days, len(units), rates, self.method)
        return HedgingSets(notionals, tuple(parts), prices, supervision)
