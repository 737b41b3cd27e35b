"""From an approximate solution to a better value today, with its error and its derivatives."""
