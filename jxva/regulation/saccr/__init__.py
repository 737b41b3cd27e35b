"""SA-CCR. `formulas` broadcasts over any batch axes, and `exposure` applies them to a trade list."""
