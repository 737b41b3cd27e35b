"""ORE's netting set definitions as collateral agreements and initial margin."""

from __future__ import annotations

from typing import Any

from jxva.errors import warn
from jxva.io.ore.flipped_view import flip_agreement, is_flipped
from jxva.io.ore.initial_margin import margin_keys
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, currency, flag, number, one_of, shown, tenor
from jxva.io.ore.text_data import Datum
from jxva.io.ore.xva_analytic import left_out
from jxva.market.dates import split_tenor

_DIRECTIONS = one_of({"Bilateral": "two_way", "CallOnly": "receive_only", "PostOnly": "post_only"})
_AT_ONCE = one_of({"Symmetric": "neither", "AsymmetricCVA": "bank", "AsymmetricDVA": "counterparty", "NoLag": ""})
_STICKY = one_of({"StickyDate": True, "ActualDate": False})
_FLOWS = one_of({"Unspecified|BothPay": "paid", "NonePay": "unpaid"})
_AMOUNTS = {
    "counterparty_threshold": "ThresholdReceive",
    "bank_threshold": "ThresholdPay",
    "counterparty_minimum_transfer": "MinimumTransferAmountReceive",
    "bank_minimum_transfer": "MinimumTransferAmountPay",
    "independent_amount": "IndependentAmount/IndependentAmountHeld",
}
_SPREADS = {
    "collateral_spread": "CollateralCompoundingSpreadReceive",
    "posted_spread": "CollateralCompoundingSpreadPay",
}
_FIRST_PERIOD = "firstMporCollateralAdjustment"
_MOST = 1e18  # a larger threshold is as good as this one

Keys = dict[str, Any]


class Agreements:
    """Those of the file that the `xva` analytic names."""

    def __init__(self, job: Job, xva: Node) -> None:
        self._job, self._xva, self._root = job, xva, job.folder.read(xva, "csaFile")
        self._definitions, self._currencies = _by_netting_set(self._root, "NettingSet"), {job.folder.base_currency}
        has_balances = job.folder.paths(xva, "collateralBalancesFile")
        balances = job.folder.read(xva, "collateralBalancesFile") if has_balances else None
        self._balances = _by_netting_set(balances, "CollateralBalance") if balances else {}

    def add(self, name: str) -> None:
        """A set that the file lacks has no collateral. One that applies no initial margin has MVA all the same."""
        is_funded = is_flipped(self._job) or self._xva.get("fvaBorrowingCurve", str, "")
        if self._xva.get("mva", flag, False) and is_funded and (margin := self._margin(name)):
            self._margin_table(name).update(margin, cost_only=True)
        if name not in self._definitions:
            warn(f"{self._root.file} has no netting set {shown(name)}, so it has no collateral")
            return
        definition, *others = self._definitions[name]
        if others:
            raise others[0].fault(f"the netting set {shown(name)} is defined twice")
        if not definition.get("ActiveCSAFlag", flag, True):
            return
        details, draft = definition.child("CSADetails"), self._job.draft
        csa = draft.table("netting_sets", name, "csa", origin=details)
        csa["direction"] = details.get("Bilateral", _DIRECTIONS, "two_way")
        csa |= {key: min(details.get(path, number, 0.0), _MOST) for key, path in _AMOUNTS.items()}
        csa["independent_amount_in"] = "request"
        details.only("IndependentAmount/IndependentAmountType", str.upper, "FIXED")
        for part in self._currency, self._timing, self._interest:
            with self._job.faults.collecting():
                csa |= part(details)
        csa |= self._balance(name, csa.get("currency", self._job.folder.base_currency))
        if self._xva.get(_FIRST_PERIOD, flag, False):
            csa |= self._first_period(details, csa)
        if is_flipped(self._job):
            flip_agreement(csa)
        if details.get("ApplyInitialMargin", flag, False) and (margin := self._margin(name)):
            direction = details.get("InitialMarginType", _DIRECTIONS, "two_way")
            (own := self._margin_table(name)).pop("cost_only", None)
            own |= margin | {"direction": direction}
            draft.table("xva")["segregated_margin"] = False
            if is_flipped(self._job):
                flip_agreement(own)
        draft.note(
            "collateral is called on the value itself. ORE calls it on the value over its numeraire, and divides by "
            "that again in ColVA and the collateral floor"
        )
        details.ignore("Index", "MarginPeriodOfRisk", "MarginingFrequency", "EligibleCollaterals", *_SPREADS.values())
        details.ignore("InitialMarginType", "CalculateIMAmount", "CalculateVMAmount", "NonExemptIMRegulations")
        definition.ignore("NettingSetDetails", "Counterparty")
        definition.finish()

    def _margin(self, name: str) -> Keys | None:
        return margin_keys(self._job, self._xva, next(iter(self._balances.get(name, ())), None))

    def _margin_table(self, name: str) -> Keys:
        return self._job.draft.table("netting_sets", name, "initial_margin", origin=self._xva)

    def _currency(self, details: Node) -> Keys:
        """ORE charges no basis on collateral in another currency."""
        job = self._job
        if (own := details.get("CSACurrency", currency, job.folder.base_currency)) == job.folder.base_currency:
            return {}
        if own not in self._currencies:
            self._currencies.add(own)
            job.needs.currencies.setdefault(own, details.child("CSACurrency"))
            job.draft.quote("basis", own, "", Datum("", 0.0, details.where))
        return {"currency": own, "amounts_in": "collateral"}

    def _timing(self, details: Node) -> Keys:
        """A close-out grid's lag stands in for the agreement's own margin period."""
        xva, simulation = self._xva, self._job.folder.simulation
        parameters = simulation and simulation.find("Parameters")
        lag = parameters.get("CloseOutLag", tenor, "") if parameters else ""
        keys = {
            f"{side}_frequency": details.get(f"MarginingFrequency/{side.title()}Frequency", tenor, "1D")
            for side in ("call", "post")
        }
        at_once = xva.get("calculationType", _AT_ONCE, "" if lag else "neither")
        if bool(lag) == bool(at_once):
            raise xva.child("calculationType").fault("must be NoLag if, and only if, the simulation has a CloseOutLag")
        if not parameters or not lag:
            xva.only("mporCashFlowMode", _FLOWS, "paid")
            period = details.get("MarginPeriodOfRisk", tenor, "2W")
            return keys | {"margin_method": "on_grid", "margin_period": period, "pays_at_once": at_once}
        if not any(split_tenor(lag)):
            raise parameters.child("CloseOutLag").unsupported("a close-out on the next date of the grid")
        if parameters.get("MporMode", _STICKY, True):
            self._job.draft.note("StickyDate: flows within the margin period stay unpaid, as in ORE, but trades age")
            flows = "unpaid"
        else:
            flows = xva.get("mporCashFlowMode", _FLOWS, "paid")
        return keys | {"margin_method": "close_out", "margin_period": lag, "trade_flows": flows}

    def _interest(self, details: Node) -> Keys:
        """What ColVA and the collateral floor need, if they are asked for."""
        job, (colva, floor) = self._job, (self._xva.get(name, flag, False) for name in ("colva", "collateralFloor"))
        keys: Keys = {key: details.get(path, number, 0.0) for key, path in _SPREADS.items()}
        if not floor and not (colva and any(keys.values())):
            return {}
        if (index := details.get("Index", job.names.index, None)) is None:
            return keys
        job.curves.projection(index, details.child("Index"))
        return keys | {"index": index.name, "floor": floor}

    def _first_period(self, details: Node, csa: Keys) -> Keys:
        """ORE carries today's shortfall for the agreement's own margin period, even on a close-out grid."""
        period = details.get("MarginPeriodOfRisk", tenor, "2W")
        if "balance" not in csa:
            left_out(self._job, self._xva.child(_FIRST_PERIOD), "this together with fullInitialCollateralisation")
        elif split_tenor(period) != split_tenor(csa.get("margin_period", period)):
            left_out(self._job, details, f"{_FIRST_PERIOD} with a MarginPeriodOfRisk that is not the CloseOutLag")
        else:
            return {"carry_shortfall": True}
        return {}

    def _balance(self, name: str, own: str) -> Keys:
        """Today's, which is none unless it is given or said to be complete."""
        if self._xva.get("fullInitialCollateralisation", flag, False):
            return {}
        if name not in self._balances:
            return {"balance": 0.0}
        node = self._balances[name][0]
        if (margin := node.get("VariationMargin", number, 0.0)) and node.get("Currency", currency, own) != own:
            raise node.child("Currency").unsupported("a balance in another currency than the agreement's")
        if margin and is_flipped(self._job):
            raise node.child("VariationMargin").unsupported("a balance under flipViewXVA")
        if node.get("InitialMargin", number, 0.0):
            self._job.draft.note("today's exposure is net of the model's initial margin, and not of InitialMargin")
        return {"balance": margin}


def _by_netting_set(root: Node, tag: str) -> dict[str, list[Node]]:
    found: dict[str, list[Node]] = {}
    for node in root.all(tag):
        name = node.get("NettingSetId", str, "") or node.get("NettingSetDetails/NettingSetId", str, "")
        found.setdefault(name, []).append(node)
    return found
