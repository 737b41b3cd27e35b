"""A desk's questions of a book: calibration, what-if, second order, stress, explain and hedges."""
