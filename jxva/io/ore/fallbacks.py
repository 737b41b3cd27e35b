"""The overnight rate and the spread that replace an index which has ceased."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from jxva.io.ore.folder import Folder
from jxva.io.ore.node import Node, date, flag, number
from jxva.market.indices import FallbackSettings

_PARAMETER = "iborFallbackConfig"


def fallback_spread(folder: Folder, index: str) -> float | None:
    """Whether or not the index has ceased."""
    rule = _rule(folder, index)
    return rule.spread if rule else None


def fallback_in_force(folder: Folder, index: str) -> FallbackSettings | None:
    """If the index has ceased. Under `iborFallbackOverride`, any that has a rule does so today at the latest."""
    if not (rule := _rule(folder, index)):
        return None
    if folder.setup.get("iborFallbackOverride", flag, False):
        rule = FallbackSettings(rule.index, rule.spread, min(rule.date, folder.today))
    root = _own_rules(folder)
    if rule.date > folder.today or (root and not root.get("GlobalSettings/EnableIborFallbacks", flag, True)):
        return None
    if root:
        root.only("GlobalSettings/UseRfrCurveInTodaysMarket", flag, True)
    return rule


def _rule(folder: Folder, index: str) -> FallbackSettings | None:
    """A folder's own rules replace all the usual ones. Of two for one index the last counts."""
    if (root := _own_rules(folder)) is None:
        return _usual().get(index)
    for node in (each for each in reversed(root.all("Fallbacks/Fallback")) if each.get("IborIndex", str) == index):
        return FallbackSettings(node.get("RfrIndex", str), node.get("Spread", number), node.get("SwitchDate", date))
    return None


def _own_rules(folder: Folder) -> Node | None:
    return folder.read(folder.setup, _PARAMETER) if folder.setup.get(_PARAMETER, str, "") else None


@cache
def _usual() -> Mapping[str, FallbackSettings]:
    families = tomllib.loads((Path(__file__).parent / "data" / "fallbacks.toml").read_text(encoding="utf-8"))
    return {
        f"{name}-{tenor}".removesuffix("-"): FallbackSettings(each["index"], spread, each["date"])
        for name, family in families.items()
        for each in family
        for tenor, spread in each["spreads"].items()
    }
