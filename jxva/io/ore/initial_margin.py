"""ORE's dynamic initial margin as the keys of `[netting_sets.NAME.initial_margin]`."""

from __future__ import annotations

from typing import Any

from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, currency, flag, integer, number, one_of

_METHODS = one_of(
    {"Regression|DeltaVaR|DeltaGammaNormalVaR|DeltaGammaVaR": "var", "SimmAnalytic|DynamicIM": "simm", "Flat": "flat"}
)


def margin_keys(job: Job, xva: Node, balance: Node | None) -> dict[str, Any] | None:
    """Of a netting set with this `CollateralBalance`; None if it has no initial margin.

    As in ORE, `dimModel` counts only where `dim` is on.
    """
    dim, mva = (xva.get(name, flag, False) for name in ("dim", "mva"))
    if not dim and not mva:
        return None
    keys: dict[str, Any] = {"method": xva.get("dimModel", _METHODS, "var") if dim else "var"}
    keys |= {} if mva else {"spread": 0.0}
    if keys["method"] == "simm":
        job.draft.note("initial margin is jxva's SIMM on each path, on the newest bundled version")
        return keys | {"calculation_currency": job.folder.base_currency}
    if keys["method"] == "flat":
        amount = _amount(job, balance)
        return keys | {"balance": amount} if amount else None
    job.draft.note("initial margin is a value at risk by jxva's own regression, whatever its order and regressors are")
    keys["confidence"] = xva.get("dimQuantile", number, 0.99)
    keys["horizon"] = f"{xva.get('dimHorizonCalendarDays', integer, 14)}D"
    if (scaling := xva.get("dimScaling", number, None)) is not None:
        return keys | {"multiplier": scaling}
    return keys | ({"balance": amount} if (amount := _amount(job, balance)) else {})


def _amount(job: Job, balance: Node | None) -> float:
    """Today's initial margin, in the base currency."""
    if balance is None or not (amount := balance.get("InitialMargin", number, 0.0)):
        return 0.0
    if balance.get("Currency", currency, job.folder.base_currency) != job.folder.base_currency:
        raise balance.child("Currency").unsupported("initial margin in another currency than the base")
    return amount
