"""The segments of ORE's yield curves. Each kind reads its convention, and gives its quotes with jxva's terms."""

from collections.abc import Callable

from jxva.io.ore.segments import cross_currency, direct, money_market, swaps
from jxva.io.ore.segments.segment import Quotes, Segment

SEGMENTS: dict[str, Callable[[Segment], Quotes]] = {
    "Zero": direct.zero,
    "Zero Spread": direct.zero_spread,
    "Discount Ratio": direct.discount_ratio,
    "Ibor Fallback": direct.fallback,
    "Discount": direct.discount,
    "Deposit": money_market.deposit,
    "FRA": money_market.fra,
    "Future": money_market.future,
    "Swap": swaps.swap,
    "OIS": swaps.overnight_swap,
    "Average OIS": swaps.average_overnight_swap,
    "Tenor Basis Swap": swaps.tenor_basis,
    "Tenor Basis Two Swaps": swaps.two_swaps,
    "FX Forward": cross_currency.fx_forward,
    "Cross Currency Basis Swap": cross_currency.cross_currency_basis,
    "Cross Currency Fix Float Swap": cross_currency.cross_currency_fixed,
}
