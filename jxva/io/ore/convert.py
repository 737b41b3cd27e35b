"""From ORE's folder to the files of a jxva book, in one pass that reports every fault."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from jxva.errors import InputError, reworded
from jxva.io.ore import agreements, assets, price_indices, rate_models
from jxva.io.ore.draft import Draft
from jxva.io.ore.flipped_view import is_flipped
from jxva.io.ore.inflation_models import DodgsonKainth
from jxva.io.ore.job import Job
from jxva.io.ore.portfolio import write_portfolio
from jxva.io.ore.setup import add_fixings, add_rate_curves, check_setup
from jxva.io.ore.tables import TableWriter
from jxva.products.table import Skipped

BOOK = "book.toml"
FILES = BOOK, "market.csv", "trades.csv", "legs.csv", "fixings.csv"
_COLUMNS = {
    "market": ("kind", "name", "tenor", "value", "strike", "convention", "quote_id"),
    "fixings": ("index", "date", "value"),
}


@dataclass(frozen=True)
class Converted:
    """What is known of a book that was written from ORE's files, beyond its own."""

    folder: Path
    master: Path
    draft: Draft
    hashes: dict[str, str]  # SHA-256, by each of ORE's files
    skipped: list[Skipped]
    flipped: bool

    def in_ores_terms(self, message: str) -> str:
        """With each row and key of the written files replaced by where it came from."""

        def origin(found: re.Match[str]) -> str:
            origins = self.draft.row_origins.get(found["table"] or "", [])
            if found["row"] and 0 <= int(found["row"]) - 2 < len(origins):
                return origins[int(found["row"]) - 2]
            keys = found["key"] or ""
            known = [key for key in self.draft.key_origins if f"{keys}.".startswith(".".join(key) + ".")]
            if known:
                return f"{self.draft.key_origins[max(known, key=len)]} (jxva's {keys})"
            return f"{self.master}" + (
                f" (jxva's {keys})" if keys else f" (as {found['table']})" * bool(found["table"])
            )

        def earlier_trade(found: re.Match[str]) -> str:
            return f"{found[1]}the trade at {self.draft.row_origins['trades'][int(found[2]) - 2]}"

        message = re.sub(r"(trades\.csv, row \d+: id .* is already that of )row (\d+)$", earlier_trade, message)
        files = r"(?:book\.toml(?:, (?P<key>[^\s:]+))?|(?P<table>\w+)\.csv(?:, row (?P<row>\d+))?)"
        return re.sub(re.escape(str(self.folder)) + r"[/\\]" + files, origin, message)


def convert(master: Path, folder: Path, skip_unsupported: bool = False) -> Converted:
    """Write the book of ORE's `master` file into an empty `folder`. An `InputError` lists every fault."""
    job = Job(master, skip_unsupported)
    draft, faults, base = job.draft, job.faults, job.folder.base_currency
    draft.settings |= {"format": 1, "valuation_date": job.folder.today, "base_currency": base}
    draft.settings |= {name.partition(".")[0]: name for name in FILES[1:]}
    job.needs.currencies[base], skipped = job.folder.setup, []
    with faults.collecting():
        skipped = write_portfolio(job, folder)
    if not job.needs.netting_sets and not len(faults):
        raise InputError(*(each.cause for each in skipped), f"{master}: its portfolio has no trade that jxva can value")
    inflation_models: dict[str, DodgsonKainth] = {}
    for part in (
        agreements.add_netting_sets,
        assets.add_exchange_rates,
        add_rate_curves,
        lambda job: inflation_models.update(price_indices.add_price_indices(job)),
        rate_models.add_rate_models,
        assets.add_assets,
        agreements.add_adjustments,
        add_fixings,
        check_setup,
    ):
        with faults.collecting():
            part(job)
    faults.raise_any()
    for table, columns in _COLUMNS.items():
        with TableWriter(folder / f"{table}.csv", columns) as writer:
            for row in draft.rows[table]:
                writer.add(row)
    if not draft.rows["fixings"]:
        del draft.settings["fixings"]
        (folder / "fixings.csv").unlink()
    converted = Converted(folder, master, draft, job.folder.hashes, skipped, is_flipped(job))
    (folder / BOOK).write_text(tomli_w.dumps(draft.settings), encoding="utf-8")
    if inflation_models:
        with reworded(converted.in_ores_terms):
            price_indices.add_models(job, inflation_models, folder / BOOK)
        (folder / BOOK).write_text(tomli_w.dumps(draft.settings), encoding="utf-8")
    return converted
