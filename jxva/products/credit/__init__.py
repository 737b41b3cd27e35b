"""Single-name credit default swaps."""
