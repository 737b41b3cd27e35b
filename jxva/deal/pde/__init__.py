"""The finite-difference solver, for one asset."""
