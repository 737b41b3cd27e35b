"""Packs what a netting set's capital needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jxva.book.charges import CapitalTerms
from jxva.book.overlay import ExposureAtDefault, Overlay
from jxva.book.settings import Settings
from jxva.errors import Faults, InputError
from jxva.models.universe import Universe
from jxva.trades.positions import Instruments, Ledger, Packing, Positions
from jxva.trades.table import Trades


def check_capital(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""


def pack_capital(
    settings: Settings,
    name: str,
    trades: Trades,
    instruments: Sequence[Instruments],
    packed: Sequence[tuple[Positions, Ledger]],
    packing: Packing,
    exposure_days: np.ndarray,
) -> tuple[Overlay[ExposureAtDefault], Ledger]:
    raise InputError("capital is not supported")


def capital_terms(settings: Settings, name: str) -> CapitalTerms | None:
    return None
