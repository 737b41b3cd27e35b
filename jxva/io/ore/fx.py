"""ORE's volatilities of exchange rates."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np

from jxva.io.ore import names as words
from jxva.io.ore.asset_quotes import add_dated, on_grid
from jxva.io.ore.exchange_rates import add_spot_date
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, Unsupported, integer, listed, one_of, shown, tenor
from jxva.market.dates import days_from, split_tenor

_IS_SMILE = one_of({"ATM": False, "Smile": True})
_TYPES = one_of({name: name for name in ("VannaVolga", "BFRR", "Delta")})
# By the type of smile, its interpolations. The first is the default.
_SMILES = {
    "VannaVolga": {"VannaVolga2": "vanna_volga", "VannaVolga1": "vanna_volga_first_order"},
    "BFRR": {"Cubic": "simple_delta_spline", "Linear": "simple_delta_linear"},
    "Delta": {"Linear": "strike_linear", "Cubic": "strike_spline"},
}
_IS_BROKERS = one_of({"Broker": True, "Smile": False})
# Whether a delta is premium-adjusted, and whether it is a spot delta.
_DELTAS = one_of({"Spot": (False, True), "Fwd": (False, False), "PaSpot": (True, True), "PaFwd": (True, False)})
_ALWAYS = 100_000  # days
_OF_SMILES = (
    *("SmileType", "SmileInterpolation", "SmileExtrapolation", "SmileDelta", "Deltas", "Conventions"),
    *("FXSpotID", "FXForeignCurveID", "FXDomesticCurveID", "FXIndexTag", "ButterflyErrorTolerance"),
    *("TimeInterpolation",),
)


def add_volatilities(job: Job, pair: str, by: Node, for_options: bool) -> None:
    """The quotes keep the way round that ORE has them in. A model needs only those at the money."""
    folder, known = job.folder, job.folder.todays("FxVolatilities")
    name = pair[3:] + pair[:3] if pair not in known and pair[3:] + pair[:3] in known else pair
    entry = folder.entry("FxVolatilities", name, by)
    node = folder.configured("FXVolatilities", entry.text, entry)
    if "".join(entry.text.split("/")[1:3]) != name:
        raise entry.fault(f"must start with FXVolatility/{name[:3]}/{name[3:]}/")
    table, strikes = job.draft.table("fx", pair), ["ATM"]
    if node.get("Dimension", _IS_SMILE):
        strikes += _wings(job, node, table) if for_options else []
        job.draft.note(
            "an FX smile's forwards are on the discount curves, and the model is fitted to its ATM quotes, "
            "where ORE reads it at the forward"
        )
    if for_options:
        table["on_surface"] = True
        if add_spot_date(job, pair, by):
            table["options_on_spot"] = True
    stem = f"FX_OPTION/RATE_LNVOL/{name[:3]}/{name[3:]}"
    rows = on_grid(job, stem, node.get("Expiries", listed(str)), strikes, node)
    counts, calendar = Counter(expiry for expiry, _, _ in rows), node.get("Calendar", job.names.calendar, "TARGET")
    add_dated(job, "fx_vol", name, [row for row in rows if counts[row[0]] == len(strikes)], calendar, node)
    node.only("DayCounter", words.day_count, "ACT/365F")
    node.ignore(*_OF_SMILES)
    node.finish()


def _wings(job: Job, node: Node, table: dict[str, Any]) -> list[str]:
    """Their strikes. The smile's conventions go into the pair's table."""
    kind = node.get("SmileType", _TYPES, "VannaVolga")
    table["smile"] = node.get("SmileInterpolation", one_of(_SMILES[kind]), next(iter(_SMILES[kind].values())))
    own = job.folder.convention(node, "FxOption") if node.get("Conventions", str, "") else None
    table |= _delta_keys(job, node, own)
    if kind == "VannaVolga":
        return [f"{node.get('SmileDelta', integer, 25)}{form}" for form in ("RR", "BF")]
    node.only("TimeInterpolation", str, "V")
    if kind == "Delta":
        node.only("SmileExtrapolation", str, "Flat", "None")
        if "ATM" not in (strikes := node.get("Deltas", listed(_delta))):
            raise node.child("Deltas").unsupported("a smile without ATM")
        return [each for each in strikes if each != "ATM"]
    if own:
        own.only("RiskReversalInFavorOf", str, "Call", "C")
    table["broker_butterflies"] = own.get("ButterflyStyle", _IS_BROKERS, True) if own else True
    deltas = dict.fromkeys(node.get("SmileDelta", listed(integer), [10, 25]))
    return [f"{delta}{form}" for delta in deltas for form in ("RR", "BF")]


def _delta(text: str) -> str:
    if not re.fullmatch(r"ATM|[1-4]?\d[CP]", text):
        raise Unsupported(f"the delta {shown(text)} is not supported")
    return text


def _delta_keys(job: Job, node: Node, own: Node | None) -> dict[str, Any]:
    """What a smile's deltas mean, by its convention if it has one."""
    switch, deltas = "2Y", [(False, True), (False, False)]
    if own:
        switch, deltas = own.get("SwitchTenor", tenor, "0D"), [own.get("DeltaType", _DELTAS)] * 2
        own.only("AtmType", str, "AtmDeltaNeutral")
        if any(split_tenor(switch)):
            own.only("LongTermAtmType", str, "AtmDeltaNeutral")
            deltas[1] = own.get("LongTermDeltaType", _DELTAS, deltas[0])
        if deltas[0][0] != deltas[1][0] or deltas[0][1] < deltas[1][1]:
            raise own.unsupported("a change of delta other than from spot to forward")
    (adjusted, early), (_, late) = deltas
    days, today = (
        job.names.business_days(node.get("Calendar", job.names.calendar, "TARGET")),
        np.datetime64(job.folder.today),
    )
    last = _ALWAYS if late else int(days_from(today, days.after(today, switch))) - 1 if early else 0
    return {"premium_adjusted": adjusted, "spot_delta_days": last}
