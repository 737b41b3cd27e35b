"""SIMM on every path and date, from the sensitivities there."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jxva.book.margin.calculator import Kind, Risks
from jxva.book.margin.ladder import COUNT
from jxva.book.margin.layout import Layout
from jxva.regulation.simm import dense
from jxva.regulation.simm.parameters import SimmParameters

PER_CENT = 0.01


def path_simm(
    risks: Risks, to_usd: Float[Array, "dates paths"], layout: Layout, parameters: SimmParameters, currency: str
) -> tuple[Float[Array, "dates paths"], Float[Array, "dates paths"]]:
    """The margins posted and held, in USD, for this calculation `currency`. They differ only in curvature."""
    usd = {key: each * to_usd[..., None] ** (2 if key[0] == "variance" else 1) for key, each in risks.items()}

    def by_group(kind: Kind, groups: list[int], size: int) -> Float[Array, "dates paths groups size"]:
        return jnp.stack(
            [usd.get((kind, group), jnp.zeros((*to_usd.shape, size), to_usd.dtype)) for group in groups], -2
        )

    def sums(group: int) -> dense.CurveSums:
        if ("net", group) in usd:
            return dense.CurveSums(usd["net", group], usd["weighted", group], usd["variance", group])
        deltas = by_group("curves", [group], layout.width * COUNT).reshape(*to_usd.shape, 1, -1, COUNT)
        return dense.curve_sums(parameters, [layout.groups[group].name], deltas)

    def product(equity: bool, sign: float) -> Array | float:
        """Only vegas take the `sign`, since the delta margin does not depend on it."""
        if not (groups := [number for number, group in enumerate(layout.groups) if group.equity == equity]):
            return 0.0
        names, shares = [layout.groups[group].name for group in groups], len(layout.shares)
        has_vegas = any(("rate_vegas", group) in usd for group in groups)
        deltas = dense.CurveSums(
            *(jnp.concatenate(parts, -1) for parts in zip(*(all_sums[g] for g in groups), strict=True))
        )
        rates = dense.rates_margins(
            parameters, names, deltas, sign * by_group("rate_vegas", groups, COUNT) if has_vegas else None
        )
        vegas = sign * usd["asset_vegas", 0].reshape(*to_usd.shape, -1, COUNT) if ("asset_vegas", 0) in usd else None
        pairs = {shares + place: pair.name for place, pair in enumerate(layout.pairs) if pair.equity == equity}
        fx = dense.fx_margins(
            parameters,
            names,
            PER_CENT * by_group("value", groups, 1)[..., 0],
            list(pairs.values()),
            vegas[..., np.array(list(pairs)), :] if pairs and vegas is not None else None,
            calculation_currency=currency,
        )
        if not equity:
            return dense.product_margin(parameters, rates=rates.total, fx=fx.total)
        buckets = [share.bucket for share in layout.shares]
        equities = dense.equity_margins(
            parameters, buckets, PER_CENT * usd["shares", 0], None if vegas is None else vegas[..., :shares, :]
        )
        return dense.product_margin(parameters, rates=rates.total, fx=fx.total, equity=equities.total)

    all_sums = [sums(group) for group in range(len(layout.groups))]
    held = jnp.add(product(False, 1.0), product(True, 1.0))
    if not any(kind in ("rate_vegas", "asset_vegas") for kind, _ in risks):
        return held, held
    return jnp.add(product(False, -1.0), product(True, -1.0)), held
