"""A deal as a pair of BSDEs, for the regression and the deep solver."""
