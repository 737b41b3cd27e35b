"""One deal under the nonlinear valuation equation."""
