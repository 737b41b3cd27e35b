"""The rest of ORE's master file: which curves serve the trades, their fixings, and the settings that are not read."""

from __future__ import annotations

import datetime

import numpy as np

from jxva.io.ore.job import Job
from jxva.io.ore.node import flag
from jxva.io.ore.text_data import read_fixings, read_lines
from jxva.products.legs import LONGEST_PERIOD

_HISTORY = datetime.timedelta(LONGEST_PERIOD + 60)  # no unpaid coupon reads an older fixing
_OWN_ANALYTICS = "npv", "cashflow", "curves", "simulation", "xva"


def add_rate_curves(job: Job) -> None:
    """Those that discount the trades' currencies, and project their indices."""
    folder = job.folder
    for currency, by in job.needs.currencies.items():
        with job.faults.collecting():
            job.draft.table("rates", currency, origin=folder.simulation)["discount"] = job.curves.discount(currency, by)
    for name, by in job.needs.indices.items():
        with job.faults.collecting():
            job.curves.projection(job.names.index(name), by)
    for name in job.needs.fallbacks | job.needs.deposits:
        table = job.names.declare(job.names.index(name), with_deposit=True)
        if rule := job.fallback(name):
            table["fallback"] = {"index": job.names.index(rule.index).name, "spread": rule.spread, "date": rule.date}
    for kind, names in ("DiscountingCurves", job.needs.currencies), ("IndexForwardingCurves", job.needs.indices):
        priced, simulated = (folder.todays(kind, purpose) for purpose in ("pricing", "simulation"))
        for name in names if folder.simulation else ():
            if name in priced and name in simulated and priced[name].text != simulated[name].text:
                cause = f"a curve for the simulation that is not the one for pricing, {priced[name].text},"
                job.faults.add(str(simulated[name].unsupported(cause)))


def add_fixings(job: Job) -> None:
    """The recent ones of the book's indices and exchange rates, and all levels of its price indices.

    A tomorrow-next rate goes under the day it is for.
    """
    folder, names = job.folder, {name.upper(): name for name in job.draft.table("indices")}
    for name in job.needs.fx_fixings:
        source, first, second = name.upper().rsplit("-", 2)
        names |= {f"{source}-{first}-{second}": first + second, f"{source}-{second}-{first}": second + first}
    last = folder.today - datetime.timedelta(folder.setup.get("implyTodaysFixings", flag, False))
    lines = read_lines(folder.paths(folder.setup, "fixingDataFile"), job.faults, folder.hashes)
    prices = {name.upper(): name for name in job.needs.price_indices}
    for spelt, series in read_fixings(lines, names := names | prices, job.faults).items():
        index = None if spelt.startswith("FX-") or spelt in prices else job.names.index(names[spelt])
        since = datetime.date.min if spelt in prices else folder.today - _HISTORY
        for day in sorted(day for day in series if since <= day <= last):
            own = day
            if index and index.overnight and index.fixing_lag:
                own = job.names.business_days(index.calendar).advance(np.datetime64(day), index.fixing_lag).item()
            job.draft.rows["fixings"].append({"index": names[spelt], "date": own, "value": series[day].value})
            job.draft.row_origins["fixings"].append(series[day].where)


def check_setup(job: Job) -> None:
    """Refuse what would change a value, and note the rest."""
    folder, setup = job.folder, job.folder.setup
    for parameter, usual in ("useAtParCouponsCurves", True), ("useAtParCouponsTrades", True), ("dryRun", False):
        with job.faults.collecting():
            setup.only(parameter, flag, usual)
    setup.ignore(
        *("outputPath", "baseCurrency", "pricingEnginesFile", "includeReferenceDateEvents", "includeTodaysCashFlows"),
        *("iborFallbackConfig", "iborFallbackOverride"),
    )
    if unread := [each.tag for each in setup.unread()]:
        job.draft.note(f"{folder.master}: these parameters change no result, and are not read: {', '.join(unread)}")
    if others := [name for name in folder.analytics if name not in _OWN_ANALYTICS and folder.active(name)]:
        job.draft.note(f"{folder.master}: these analytics are not run: {', '.join(others)}")
    npv, base = folder.active("npv"), folder.base_currency
    if npv and (own := npv.get("baseCurrency", str, base)) != base:
        if own in job.needs.currencies:
            job.draft.settings["npv_currency"] = own
        else:
            job.draft.note(f"{npv.where}: values are in the adjustments' currency, {base}, as no trade is in {own}")
