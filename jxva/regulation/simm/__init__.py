"""ISDA SIMM. `margin` works on a CRIF and `dense` on batches of arrays; both are built from `formulas`."""
