"""The parameters of ORE's `xva` analytic, other than those of collateral, credit and funding."""

from __future__ import annotations

import re
from collections.abc import Mapping

from jxva.book.settings import PFE_QUANTILES
from jxva.errors import warn
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, flag, number

_REPEATING = "xvaSensitivity", "xvaStress", "xvaExplain"  # analytics that run it, even if it is switched off itself
_UNSUPPORTED = {
    "kva": "ORE's KVA",
    "generateCorrelations": "estimating the model's correlations from historical scenarios",
    "exposureProfilesUseCloseOutValues": "uncollateralised exposure on close-out values",
}
_UNSUPPORTED_FILES = {
    "deterministicInitialMarginFile": "initial margin from a file",
    "correlationInputFile": "a file of correlations",
}
# What it reads and writes, and the parameters of what is read elsewhere or is switched off.
_IDLE = (
    r"active|baseCurrency|.*[cC]ubeFile|scenarioFile|.*OutputFiles?|exposureProfiles.*|write.*|allocationMethod"
    r"|marginalAllocationLimit|cvaSensi.*|dim.*|kva.+|flipView.+|creditMigration.*|useXvaRunner|hyperCube"
    r"|useDoublePrecisionCubes|exerciseNextBreak|csaFile|collateralBalancesFile|calculationType"
    r"|mporCashFlowMode|fullInitialCollateralisation|firstMporCollateralAdjustment|cva|colva|collateralFloor"
    r"|collateralSpread|dynamicCredit|dvaName|fva.*Curve"
)


def xva_analytic(job: Job) -> Node | None:
    """Its parameters, if ORE would use them. The analytic `pfe` has the same."""
    if any(map(job.folder.active, _REPEATING)):
        return job.folder.analytics.get("xva")
    return job.folder.active("xva") or job.folder.active("pfe")


def add_xva_settings(job: Job, xva: Node) -> None:
    """Last of all, as it warns of each parameter that nothing has read."""
    for name, what in _UNSUPPORTED.items():
        with job.faults.collecting():
            if xva.get(name, flag, False):
                left_out(job, xva.child(name), what)
    refuse_files(job, xva, _UNSUPPORTED_FILES)
    if PFE_QUANTILES[0] <= (quantile := xva.get("quantile", number, 0.95)) <= PFE_QUANTILES[1]:
        job.draft.table("xva")["pfe_quantile"] = quantile
    else:
        left_out(job, xva.child("quantile"), "a quantile outside {} to {}".format(*PFE_QUANTILES))
    if xva.get("allocationMethod", str, "None") not in ("None", "Marginal"):
        job.draft.note("allocationMethod is not read: jxva allocates each adjustment by its trades' marginal shares")
    finish_analytic(xva, _IDLE)


def left_out(job: Job, node: Node, what: str) -> None:
    """Something that would change the adjustments: a fault, or a warning if what is unsupported is to be skipped."""
    (fault,) = node.unsupported(what).faults
    if job.skip_unsupported:
        warn(f"{fault}, and is left out")
    else:
        job.faults.add(f"{fault}; --skip-unsupported leaves it out")


def refuse_files(job: Job, analytic: Node, files: Mapping[str, str]) -> None:
    """`files` has what each of these parameters would bring in."""
    for name in (name for name in files if analytic.get(name, str, "")):
        left_out(job, analytic.child(name), files[name])


def finish_analytic(analytic: Node, idle: str) -> None:
    """Warn of each unread parameter whose name does not fit this pattern. ORE passes over a name that it lacks."""
    for unknown in (each for each in analytic.unread() if not re.fullmatch(idle, each.tag)):
        warn(f"{unknown.where}: is no parameter of ORE 1.8.17's that jxva knows, and is not read")
