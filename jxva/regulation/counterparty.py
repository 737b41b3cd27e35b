"""What capital needs to know of a counterparty."""

from collections.abc import Iterator

_SECTORS = {"bank": "financial", "sovereign": "sovereign"}  # that follow from the kind


def sector_of(kind: str | None, sector: str | None) -> str:
    """Empty if it is neither given nor implied."""
    return sector or _SECTORS.get(kind or "", "")


def missing_keys(kind: str | None, rating: str | None, sector: str | None, weighted: bool, cva: str) -> Iterator[str]:
    """A message for each, beginning with the key. `weighted` is whether it has a risk weight of its own."""
    if kind is None and not weighted:
        yield "kind: is missing, and capital needs it or a risk_weight"
    if rating is None and (not weighted or cva != "none"):
        yield 'rating: is missing, and capital needs it; write "unrated" if there is none'
    if cva == "standardised" and (rating or "").strip().upper() in ("UNRATED", "NR"):
        yield "rating: the standardised CVA charge has no weight for an unrated name; map it to a rating"
    if cva in ("ba-cva", "sa-cva") and sector is None and not sector_of(kind, sector):
        yield f"sector: is missing, and {cva.upper()} needs it"
