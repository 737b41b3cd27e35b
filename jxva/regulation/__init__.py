"""Initial margin and Basel capital as functions of arrays, with their parameters in `data/`."""
