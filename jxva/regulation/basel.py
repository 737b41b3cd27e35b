"""The figures of `data/basel.toml`, and the ratings that index them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jxva.errors import InputError
from jxva.words import fold, meanings

DATA = Path(__file__).parent / "data"
BASEL: dict[str, Any] = tomllib.loads((DATA / "basel.toml").read_text(encoding="utf-8"))

RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "unrated")
INVESTMENT_GRADES = RATINGS[:4]
COUNTERPARTY_KINDS = tuple(BASEL["default_risk"]["weights"])
SECTORS = tuple(BASEL["cva"]["sector_weights"])


def rating_band(rating: str) -> str:
    """The member of `RATINGS` that holds a rating such as `BBB-`, or Moody's `Baa3`. CC and C fall in CCC."""
    if meanings(("unrated",)).get(fold(rating)):
        return "unrated"
    text = rating.strip().upper().replace("−", "-")
    if moodys := re.fullmatch(r"(AA?|BA{0,2}|CAA)[123]|(BAA?|CAA?)", text):
        text = (moodys[1] or moodys[2]).replace("A", text[0])
    if not re.fullmatch(r"AAA|(?:AA?|B{1,3}|CCC)[+-]?|CC?", text):
        raise InputError(f"unknown rating {rating!r}; expected one of {', '.join(RATINGS)}, with an optional + or -")
    return "CCC" if text.startswith("C") else text.rstrip("+-")
