"""Test problems, each with a reference that is exact or independently bounded.

`case(name)` gives any of the `NAMES` with its reference. In the four functions, every number is an argument that can be
differentiated by.
"""

from jxva.bsde.problems.catalogue import NAMES, case
from jxva.bsde.problems.hundred import allen_cahn, default_risk, hjb, two_rates

__all__ = ["NAMES", "allen_cahn", "case", "default_risk", "hjb", "two_rates"]
