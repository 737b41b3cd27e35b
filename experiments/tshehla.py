"""Tshehla (2021), Derivatives Pricing with xVAs: tables 8 to 24, and the profiles of exposure, capital and margin.

Tables 10, 11, 12, 14, 17, 19 and 22 hold inputs. Tables 8 and 9 name no spot or volatility; 10 and 25% give their
values. The swaps' payment frequency is not given either, and ours is six months.
"""

from __future__ import annotations

from common import main
from tshehla_adjustments import american_put, cleared_payer, cleared_receiver, european_put, strategies
from tshehla_capital import american_capital, cleared_netting, cva_hedges, european_capital
from tshehla_equation import put_as_one_deal, put_beside_book, swap_beside_book
from tshehla_profiles import margin_profiles, real_world, swap_profiles

PARTS = [
    european_capital,
    american_capital,
    cleared_netting,
    cva_hedges,
    swap_profiles,
    real_world,
    margin_profiles,
    european_put,
    american_put,
    strategies,
    cleared_receiver,
    cleared_payer,
    put_as_one_deal,
    put_beside_book,
    swap_beside_book,
]

if __name__ == "__main__":
    main("tshehla", __doc__, PARTS)
