"""ORE's netting sets, credit and funding, and the settings of its simulation and its adjustments."""

from jxva.errors import InputError, warn
from jxva.io.ore.credit import add_credit
from jxva.io.ore.credit_models import add_credit_models
from jxva.io.ore.csa import Agreements
from jxva.io.ore.flipped_view import is_flipped, parties
from jxva.io.ore.job import Job
from jxva.io.ore.node import Node, flag
from jxva.io.ore.simulation import add_simulation
from jxva.io.ore.xva_analytic import add_xva_settings, xva_analytic

_POSTFIXES = {"borrowing": "_BORROW", "lending": "_LEND"}


def add_netting_sets(job: Job) -> None:
    """Those that the trades are in. This comes before the market, as collateral may need a further currency."""
    for name, envelope in job.needs.netting_sets.items():
        with job.faults.collecting():
            job.draft.table("netting_sets", name, origin=envelope)["counterparty"] = _other_party(job, envelope).text
    if (xva := xva_analytic(job)) and job.folder.paths(xva, "csaFile"):
        agreements = Agreements(job, xva)
        for name in job.needs.netting_sets:
            with job.faults.collecting():
                agreements.add(name)


def add_adjustments(job: Job) -> None:
    """All the rest."""
    xva = xva_analytic(job)
    job.draft.table("xva").update(rule="end", first_to_default=False, colva_survival=False)
    with job.faults.collecting():
        add_simulation(job)
    with job.faults.collecting():
        _add_bank(job, xva)
    others = {x.text: x for x in (_other_party(job, each) for each in reversed(job.needs.netting_sets.values()))}
    for name in sorted(others.keys() - {"", job.draft.table("bank").get("credit")}):
        with job.faults.collecting():
            _add_counterparty(job, name, others[name], bool(xva and xva.get("cva", flag, False)))
    both = sorted({*others, job.draft.table("bank").get("credit", "")} - {""})
    for name, by in job.needs.references.items():
        with job.faults.collecting():
            entry = job.folder.entry("DefaultCurves", name, by)
            if name not in both:
                add_credit(job, name, entry)
    with job.faults.collecting():
        add_credit_models(job, xva, both)
    if xva:
        add_xva_settings(job, xva)


def _other_party(job: Job, envelope: Node) -> Node:
    """The element that names a netting set's counterparty."""
    return parties(job)[1] if is_flipped(job) else envelope.child("CounterParty")


def _add_counterparty(job: Job, name: str, by: Node, wanted: bool) -> None:
    """A folder that is not run for its CVA need not have default curves."""
    try:
        add_credit(job, name, job.folder.entry("DefaultCurves", name, by, "simulation"))
    except InputError as error:
        if (wanted and not job.skip_unsupported) or name in job.needs.references:
            raise
        warn(f"{error.faults[0]}; so {name} never defaults, and its CVA is zero")
        add_credit(job, name, None)


def _add_bank(job: Job, xva: Node | None) -> None:
    """ORE weights funding by the survival of `dvaName` even where it leaves DVA out."""
    bank = job.draft.table("bank", origin=xva)
    bank["credit"] = ""
    dva, fva, mva = (bool(xva and xva.get(name, flag, False)) for name in ("dva", "fva", "mva"))
    if not fva:
        job.draft.table("xva")["funding"] = "perfect"
    if xva is None:
        return
    named = parties(job)[0] if is_flipped(job) else xva.find("dvaName")
    for side in ("borrowing", "lending")[: 2 if fva else mva]:
        by, curve = xva.find(tag := f"fva{side.title()}Curve") or xva, xva.get(tag, str, "")
        if named and is_flipped(job):
            by, curve = named, named.text + xva.get(f"flipView{side.title()}CurvePostfix", str, _POSTFIXES[side])
        if curve:
            with job.faults.collecting():
                bank[f"{side}_curve"] = _funding_curve(job, curve, by)
    if (dva or fva or mva) and named and named.text:
        bank["credit"] = named.text
        add_credit(job, named.text, job.folder.entry("DefaultCurves", named.text, named, "simulation"))
        if not dva:
            job.draft.note("dva is off, but jxva gives DVA too, and counts it in the total")


def _funding_curve(job: Job, name: str, by: Node) -> str:
    """It may also be an index's."""
    kind = "IndexForwardingCurves" if name in job.folder.todays("IndexForwardingCurves") else "YieldCurves"
    entry = job.folder.entry(kind, name, by, "simulation")
    return job.curves.need(entry.text, entry)
