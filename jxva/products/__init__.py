"""One module per family of trades: its terms, and its resolution into arrays."""
