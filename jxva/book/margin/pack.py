"""Packs what a netting set's margin needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jxva.book.overlay import Margin, Overlay
from jxva.book.settings import Settings
from jxva.errors import Faults, InputError
from jxva.models.universe import Universe
from jxva.trades.positions import Instruments, Ledger, Packing, Positions
from jxva.trades.table import Trades


def check_margin(settings: Settings, universe: Universe, file: str, faults: Faults) -> None:
    """Adds the faults that the settings show before any trade is packed."""


def pack_margin(
    settings: Settings,
    name: str,
    trades: Trades,
    instruments: Sequence[Instruments],
    packed: Sequence[tuple[Positions, Ledger]],
    packing: Packing,
    exposure_days: np.ndarray,
) -> tuple[Overlay[Margin], Ledger]:
    raise InputError("margin is not supported")
