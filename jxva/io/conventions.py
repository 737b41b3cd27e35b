"""A file's decimal mark and date order, settled from all its cells."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice

import numpy as np
from jaxtyping import Float

from jxva.io.column import Column
from jxva.io.date_text import DateOrder, depends_on_order, order_shown_by, parse_date
from jxva.io.number_text import Decimal, decimal_shown_by, parse_number
from jxva.io.workbook import UNSAVED

UNSAVED_CAUSE = "was never worked out; open the workbook in a spreadsheet, and save it"
_MARK_NAMES = {".": "point", ",": "comma"}
_VOTES = 10_000  # enough to tell a column's mark from its stray cells, which are then faults
_PLAIN = str.maketrans("", "", "0123456789.+-eE ")


@dataclass(frozen=True)
class Conventions:
    """Parses distinct cells. Each method returns their values, and the cause for each bad cell by its place."""

    columns: Mapping[str, Column]
    delimiter: str
    decimal: Decimal | None
    date_order: DateOrder | None
    decimal_setting: str
    date_order_setting: str
    usual_order: DateOrder | None = None  # its publisher's, for a file that shows none

    def numbers(self, column: Column) -> tuple[Float[np.ndarray, " cells"], dict[int, str]]:
        """NaN where a cell is empty or bad."""
        cells = column.cells
        texts = cells if column.all_text else [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        mark = self.decimal or self._decimal_for(texts, joined)
        if mark == "." and not joined.translate(_PLAIN):
            try:
                values, filled = np.full(len(cells), np.nan), ~column.blank
                values[filled] = np.fromiter(map(float, compress(cells, filled.tolist())), float)
                if not np.isinf(values).any():
                    return values, {}
            except ValueError:
                pass
        values, causes = np.full(len(cells), np.nan), {}
        for place, cell in enumerate(cells):
            if isinstance(cell, float) and math.isfinite(cell):
                values[place] = cell
            elif text := column.texts[place]:
                value = self._number(text, mark)
                if isinstance(value, str):
                    causes[place] = value
                else:
                    values[place] = value
        return values, causes

    def dates(self, texts: Sequence[str], expected: str) -> tuple[list[datetime.date | None], dict[int, str]]:
        """None where a text is empty or bad. `expected` says what a bad one should have been."""
        dates: list[datetime.date | None] = []
        causes = {}
        for place, text in enumerate(texts):
            date = self._date(text, expected) if text else None
            if isinstance(date, str):
                causes[place], date = date, None
            dates.append(date)
        return dates, causes

    def _number(self, text: str, mark: Decimal | None) -> float | str:
        if mark and (value := parse_number(text, mark)) is not None:
            return value
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None and comma is None:
            return UNSAVED_CAUSE if text == UNSAVED else "is not a number"
        if mark:
            source = f"as {self.decimal_setting} says" if self.decimal else "as in the rest of the column"
            return f"is not a number with a decimal {_MARK_NAMES[mark]}, {source}"
        if point is not None and point == comma:
            return point
        return f"is ambiguous: it could be {point:.15g} or {comma:.15g}; set {self.decimal_setting} to '.' or ','"

    def _decimal_for(self, texts: list[str], joined: str) -> Decimal | None:
        """The column's own evidence comes first, because a name in another column may only look like a number."""
        if "," not in joined and ("." not in joined or self.delimiter == ","):
            # With commas between cells, 1.250 is taken for a thousand only where the file has decimal commas.
            ambiguous = "." in joined and all(decimal_shown_by(text) is None for text in texts)
            return "," if ambiguous and self._marks_in_file == {","} else "."
        if "," not in joined and next(_marks(texts), None) == ".":
            return "."
        if own := Counter(islice(_marks(texts), _VOTES)):
            return own.most_common(1)[0][0]
        return next(iter(self._marks_in_file)) if len(self._marks_in_file) == 1 else None

    @cached_property
    def _marks_in_file(self) -> set[Decimal]:
        return set(_marks(self._all_text()))

    def _date(self, text: str, expected: str) -> datetime.date | str:
        if text == UNSAVED:
            return UNSAVED_CAUSE
        if not depends_on_order(text):
            return parse_date(text, "day_first") or f"is not {expected}"
        day_first, month_first = parse_date(text, "day_first"), parse_date(text, "month_first")
        if day_first == month_first:
            return day_first or f"is not {expected}"
        order = self.date_order or self._order_in_file or self.usual_order
        if order:
            source = f"as {self.date_order_setting} says" if self.date_order else "as in the rest of the file"
            return parse_date(text, order) or f"is not a date with the {order.replace('_', ' ')}, {source}"
        if day_first and re.match(r"\d+\.", text):  # No country writes month.day.year.
            return day_first
        return (
            f"is ambiguous: it could be {day_first} or {month_first}; "
            f"set {self.date_order_setting} to 'day_first' or 'month_first'"
        )

    @cached_property
    def _order_in_file(self) -> DateOrder | None:
        orders = Counter(filter(None, map(order_shown_by, self._all_text())))
        return orders.most_common(1)[0][0] if orders else None

    def _all_text(self) -> Iterator[str]:
        return (cell for column in self.columns.values() for cell in column.cells if isinstance(cell, str))


def _marks(texts: Iterable[str]) -> Iterator[Decimal]:
    return filter(None, (decimal_shown_by(text) for text in texts if "." in text or "," in text))
