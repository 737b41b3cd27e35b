"""The layouts in which the New York Fed, the ECB, the Bank of England and FRED serve fixings, always in per cent."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jxva.io.date_text import DateOrder
from jxva.io.header import ALL_OTHERS, Layout
from jxva.io.header_unit import readings
from jxva.market.index_names import index_name
from jxva.market.indices import Index
from jxva.words import SERIES, fold


class Download(NamedTuple):
    """A layout with one fixing a row."""

    columns: dict[str, str]  # by the publisher's header; it has no other that jxva could use
    date_order: DateOrder | None = None


_DOWNLOADS = (
    # The New York Fed's file, its API and its archive.
    Download({"Effective Date": "date", "Rate Type": "index", "Rate (%)": "value (%)"}, "month_first"),
    Download({"effectiveDate": "date", "type": "index", "percentRate": "value (%)"}),
    Download({"DATE": "date", "BENCHMARK NAME": "index", "RATE (PERCENT)": "value (%)"}, "month_first"),
    # The ECB's API, and its Data Portal's long form.
    Download({"KEY": "index", "TIME_PERIOD": "date", "OBS_VALUE": "value (%)"}),
    Download({"DATE": "date", "SERIES KEY": "index", "OBS.VALUE": "value (%)"}),
    # FRED's API.
    Download({"realtime_start": "", "date": "date", "value": "value (%)"}),
)
_FREDS_DATES = "observation_date", "DATE"
_ALSO_NAMES = "SOFR", "EFFR"  # codes that a desk's own file may use too, with decimals


def download_of(header: Sequence[str]) -> Download | None:
    """The layout that has these headers."""
    return next((each for each in _DOWNLOADS if _has(header, *each.columns)), None)


def series_code(text: str) -> str | None:
    """The publisher's code that is this text or ends it, as in the ECB's and the Bank of England's long headers."""
    last = re.sub(r"_\d{8}$", "", re.split(r"[\s(]", text.rstrip(") "))[-1])  # FRED adds a vintage's date
    return last if last.upper() in SERIES and (text.startswith(last) or last.upper() not in _ALSO_NAMES) else None


def shows_publisher(text: str) -> bool:
    """Whether this is a code that only a publisher's series, in per cent, would have."""
    return series_code(text) is not None and text.upper() not in _ALSO_NAMES


def is_served(header: Sequence[str]) -> bool:
    """Whether the headers show a publisher."""
    from_fred = any(each in _FREDS_DATES for each in header) and any(map(series_code, header))
    return from_fred or download_of(header) is not None or any(map(shows_publisher, header))


def column_names(header: Sequence[str], indices: Mapping[str, Index]) -> dict[str, str]:
    """A publisher's headers, or those that name one of the `indices`, as jxva's columns."""
    if download := download_of(header):
        return download.columns | {ALL_OTHERS: ""}
    if Layout(("value",)).is_header(header):
        return {}
    columns = {"TIME PERIOD": ""} if _has(header, "DATE", "TIME PERIOD") else {}
    for text in filter(None, header):
        code = series_code(text)
        names = (index_name(name, indices) for name, _ in readings(code or text[:100]))
        if name := next(filter(None, names), None):
            columns[text] = f"{name} (%)" if code and is_served(header) else name
    return columns


def _has(header: Sequence[str], *wanted: str) -> bool:
    return {*map(fold, wanted)} <= {*map(fold, header)}
