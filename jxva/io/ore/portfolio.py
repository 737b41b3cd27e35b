"""ORE's portfolio files, written as the trades file and the legs file one trade at a time."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from pathlib import Path

from jxva.errors import InputError
from jxva.io import legs_file
from jxva.io.ore.draft import Needs
from jxva.io.ore.flipped_view import flip_trade, is_flipped
from jxva.io.ore.job import Job
from jxva.io.ore.legs import LegReader
from jxva.io.ore.node import Node, Unsupported, flag, shown
from jxva.io.ore.schedules import schedule_cells, schedule_dates
from jxva.io.ore.tables import TableWriter
from jxva.io.ore.trades import COMPOSITE, TRADES, Rows
from jxva.io.trades_file import COLUMNS, MAX_TRADES
from jxva.io.xml_file import stream_xml
from jxva.products.table import Skipped


def write_portfolio(job: Job, folder: Path) -> list[Skipped]:
    """Returns the trades that are left out, if the job allows that."""
    skipped, origins, faults = list[Skipped](), job.draft.row_origins, job.faults
    with (
        TableWriter(folder / "trades.csv", COLUMNS, 6) as trades,
        TableWriter(folder / "legs.csv", legs_file.COLUMNS) as legs,
    ):
        for node in _trades(job):
            needs, name = Needs(), node.attributes.get("id", "").strip()
            with faults.collecting():
                try:
                    parts = _read(node, name, LegReader(job, needs))
                except Unsupported as error:
                    if not job.skip_unsupported:
                        raise
                    skipped.append(Skipped(name, node.get("TradeType", str), "; ".join(error.faults)))
                    continue
                _check_counterparty(job.needs, needs)
                job.needs.add(needs)
                for rows in parts:
                    trades.add(rows.trade)
                    for leg in rows.legs:
                        legs.add(leg | {"trade": rows.trade["id"]})
                    origins["trades"].append(where := node.where)
                    origins["legs"] += [where] * len(rows.legs)
    if not legs.rows:
        (folder / "legs.csv").unlink()
        del job.draft.settings["legs"]
    return skipped


def _trades(job: Job) -> Iterator[Node]:
    paths = job.folder.paths(job.folder.setup, "portfolioFile")
    found = (node for path in paths for node in stream_xml(path, Node, job.folder.hashes))
    for count, node in enumerate(found):
        if count == MAX_TRADES:
            raise node.fault(f"is past the limit of {MAX_TRADES:,} trades")
        if node.tag == "Trade":
            yield node
        else:
            job.faults.add(f"{node.where}: is no Trade")


def _read(node: Node, trade: str, reader: LegReader) -> list[Rows]:
    """A composite trade is its components, each with its number after the id."""
    kind, envelope = node.get("TradeType", str), node.child("Envelope")
    if not trade:
        raise node.fault("has no id")
    parts = _parts(node, reader)
    given = envelope.get("NettingSetId", str, "") or envelope.get("NettingSetDetails/NettingSetId", str, "")
    counterparty = envelope.get("CounterParty", str)
    reader.needs.netting_sets[name := given or counterparty] = envelope
    envelope.ignore("AdditionalFields", "PortfolioIds", "NettingSetDetails")
    shared = {"netting_set": name, "label": kind, "break_date": _next_break(node, reader.job)}
    node.finish()
    for number, (cells, legs) in enumerate(parts, 1):
        cells |= shared | {"id": f"{trade}/{number}" if kind == COMPOSITE else trade}
        if is_flipped(reader.job):
            flip_trade(cells, legs)
    return parts


def _parts(node: Node, reader: LegReader) -> list[Rows]:
    if curve := node.find("Envelope/AdditionalFields/discount_curve"):
        raise curve.unsupported("a trade's own discount curve")
    if (kind := node.get("SubTradeType", str, "") or node.get("TradeType", str)) == COMPOSITE:
        data = node.child("CompositeTradeData")
        data.ignore("Currency", "NotionalCalculation", "NotionalOverride", "Components/*/Envelope")
        data.expect("PortfolioBasket", flag, False)
        components = data.all("Components/*") or [data.child("Components/Trade")]
        return [rows for each in components for rows in _parts(each, reader)]
    if kind not in TRADES:
        raise node.unsupported(f"the TradeType {shown(kind)}")
    tag, read = TRADES[kind]
    return [read(node.find(tag) or node.child("SwapData" if kind == "CrossCurrencySwap" else tag), reader)]


def _next_break(node: Node, job: Job) -> datetime.date | None:
    """The first day without exposure, if the adjustments take a trade to end at the next break that the bank has."""
    xva, days = job.folder.active("xva"), list[datetime.date]()
    for action in node.all("TradeActions/TradeAction") if xva and xva.get("exerciseNextBreak", flag, False) else ():
        if action.get("Type", str) == "Break" and action.get("Owner", str) != "Sold":
            days += schedule_dates(schedule_cells(action.child("Schedule"), job.names), job.names)
    node.ignore("TradeActions")
    return min((day + datetime.timedelta(1) for day in days if day > job.folder.today), default=None)


def _check_counterparty(book: Needs, trade: Needs) -> None:
    for name, envelope in trade.netting_sets.items():
        first = book.netting_sets.get(name, envelope)
        if (own := envelope.get("CounterParty", str)) != (other := first.get("CounterParty", str)):
            raise InputError(
                f"{envelope.where}: its CounterParty is {own}, and that of its netting set {other} ({first.where})"
            )
