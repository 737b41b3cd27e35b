"""Initial margin on every path and date."""
