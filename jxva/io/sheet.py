"""The rows of a delimited text file or of a workbook, from its header on."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from jxva.errors import InputError
from jxva.io.header import HEADER_SEARCH_ROWS, Layout
from jxva.io.text_file import encoding_of, read_bytes

MAX_BYTES = 2**30
MAX_COLUMNS = 1000
MAX_WORKBOOK_BYTES = 2**29
MAX_WORKBOOK_CELLS = 30_000_000

Cell = str | float  # a float is a workbook's number, which no convention of text touches


@dataclass(frozen=True)
class Sheet:
    header: Sequence[Cell]
    header_row: int  # counted from 1, as a spreadsheet shows it
    rows: Iterator[list[Any]]  # of cells; empty rows are included, so that rows can be counted
    delimiter: str  # empty for a workbook


def open_sheet(path: Path, layout: Layout, max_rows: int) -> Sheet:
    """Tell the kind of file by its content, and find the header that fits `layout` best."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path, layout)
    if max(data.count(b"\n"), data.count(b"\r")) > max_rows + HEADER_SEARCH_ROWS:
        raise too_many_rows(path, max_rows)
    return _delimited(data, path, layout)


def too_many_rows(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path}: has more than the limit of {max_rows:,} rows")


def _no_header(path: Path, layout: Layout) -> InputError:
    return InputError(f"{path}: found no header row; expected the columns {', '.join(layout.required)}")


def _delimited(data: bytes, path: Path, layout: Layout) -> Sheet:
    encoding = encoding_of(data, path)
    start = data[: 2**16].decode(encoding, "ignore")
    if not start.strip() and len(data) <= 2**16:
        raise InputError(f"{path}: the file is empty")
    found = {}
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=True)
        first_rows = list(islice(reader, HEADER_SEARCH_ROWS))
        found[delimiter] = layout.find_header(first_rows)
        if found[delimiter][0][0] == len(layout.required) > 1:
            break
    delimiter = max(found, key=lambda candidate: found[candidate][0])
    (_, known), place = found[delimiter]
    if not known:
        raise _no_header(path, layout)
    rows = _records(data, encoding, delimiter, path)
    header = next(islice(rows, place, None))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path}: has more than the limit of {MAX_COLUMNS:,} columns")
    return Sheet(header, place + 1, rows, delimiter)


def _records(data: bytes, encoding: str, delimiter: str, path: Path) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    # Strict parsing keeps a stray quote from swallowing the rows after it, but it also refuses `"a" ,b`.
    if b'" ' in data:
        padded = re.compile(rf'((?:^|[{delimiter}]) *"(?:[^"]|"")*") +(?=[{delimiter}\r\n]|$)')
        lines = (padded.sub(r"\1", line) for line in lines)  # type: ignore[assignment]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    count = 0
    try:
        for count, row in enumerate(reader, 1):  # noqa: B007
            yield row
    except csv.Error as error:
        cause = "a cell is too long, or its quote is not closed" if "limit" in str(error) else "a quote is misplaced"
        raise InputError(f"{path}, row {count + 1}: {cause}") from None


def _workbook(data: bytes, path: Path, layout: Layout) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(_checked_archive(data, path)))
        found = {}
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            found[name] = layout.find_header(sheet.to_python(skip_empty_area=False, nrows=HEADER_SEARCH_ROWS))
        fitting = [name for name, ((required, _), _) in found.items() if required == len(layout.required)]
        if len(fitting) > 1:
            raise InputError(f"{path}: the sheets {', '.join(map(repr, fitting))} all hold such a table; keep one")
        name = max(found, key=lambda candidate: found[candidate][0])
        cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise InputError(f"{path}: cannot be read as an .xlsx workbook ({str(error)[:100]!r})") from None
    (_, known), place = found[name]
    if not known:
        raise _no_header(path, layout)
    rows = (list(map(_cell, row)) for row in cells[place:])
    return Sheet(next(rows), place + 1, rows, "")


def _checked_archive(data: bytes, path: Path) -> bytes:
    """The workbook, if it is within the limits, with each cell that calamine would read as empty made text."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_WORKBOOK_BYTES // 2**20} MiB")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: this archive is not an .xlsx workbook")
        members = {name: archive.read(name) for name in archive.namelist()}
    changed = False
    for name, xml in members.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            # calamine holds the whole rectangle of a sheet, however few of its cells are filled.
            letters = {b"A", *re.findall(rb'c r="([A-Z]+)\d+"[^>/]*>', xml)}
            columns = max(sum((c - 64) * 26**i for i, c in enumerate(reversed(word))) for word in letters)
            rows = max(map(int, re.findall(rb'row r="(\d+)"[^>/]*>', xml)), default=0)
            if columns > MAX_COLUMNS or rows * columns > MAX_WORKBOOK_CELLS:
                limits = f"{MAX_COLUMNS:,} columns or {MAX_WORKBOOK_CELLS:,} cells"
                raise InputError(f"{path}: a sheet spans more than the limit of {limits}")
            shown = re.sub(rb'(<c r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>', _UNSAVED, xml)
            members[name] = shown.replace(b' t="e"', b' t="str"')
            changed |= members[name] != xml
    if not changed:
        return data
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


_UNSAVED = rb'\1 t="str"><v>#FORMULA WITH NO SAVED VALUE</v></c>'


def _cell(value: object) -> Cell:
    if isinstance(value, str | float):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return float(value)
    return value.date().isoformat() if isinstance(value, datetime.datetime) else str(value)
