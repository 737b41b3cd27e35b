"""Zero-coupon and year-on-year inflation swaps."""
