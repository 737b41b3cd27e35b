"""Users' text made harmless to a spreadsheet, and recovered from that form."""

import re

# Text that already starts with apostrophes gets one more, so that `recover` can always take exactly one off.
_FORMULA = re.compile(r"'*(?:\s*[-=+@＝＋－＠]|[\t\r])")


def inert(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def recover(text: str) -> str:
    """The inverse of `inert`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
