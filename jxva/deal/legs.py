"""What a deal pays."""

from __future__ import annotations

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jxva.numerics.extremes import maximum
from jxva.numerics.host import as_numbers

LegType = Literal["call", "put", "forward", "straddle", "digital_call", "digital_put", "bond"]
Underlying = Literal["spot", "basket", "max", "min", "geometric_average"]
StrikeOn = Literal["cash", "geometric_average"]

# Every leg is a sum of four shapes in x = underlying − strike: 1, x, x⁺ and the step at zero.
_SHAPES: dict[str, tuple[float, float, float, float]] = {
    "call": (0, 0, 1, 0),
    "put": (0, -1, 1, 0),
    "forward": (0, 1, 0, 0),
    "straddle": (0, -1, 2, 0),
    "digital_call": (0, 0, 0, 1),
    "digital_put": (1, 0, 0, -1),
    "bond": (1, 0, 0, 0),
}


class Leg(eqx.Module):
    """One payment to the bank, at maturity or on exercise. A negative `quantity` is sold.

    A digital or a bond pays `quantity` in cash. The geometric average is continuous, from today to the day of payment.
    With `strike_on="geometric_average"` the strike floats: it is `strike` times that average. Lists of strikes and
    quantities make a strip of legs of one type.
    """

    type: LegType = eqx.field(static=True)
    strike: Float[Array, "*strip"] = eqx.field(default=None, converter=as_numbers)
    quantity: Float[Array, "*strip"] = eqx.field(default=1.0, converter=as_numbers)
    on: Underlying = eqx.field(static=True, default="spot")
    strike_on: StrikeOn = eqx.field(static=True, default="cash")

    @property
    def shape(self) -> tuple[float, float, float, float]:
        """The weights of 1, x, x⁺ and the step at zero in one unit of the leg, where x = underlying − strike."""
        return _SHAPES[self.type]

    @property
    def strip(self) -> tuple[Float[Array, " strip"], Float[Array, " strip"]]:
        """Strikes and quantities as vectors of one length. A bond's strike, which plays no part, is 1."""
        strikes, quantities = jnp.broadcast_arrays(1.0 if self.type == "bond" else self.strike, self.quantity)
        return jnp.atleast_1d(strikes), jnp.atleast_1d(quantities)

    @property
    def path_dependent(self) -> bool:
        return self.type != "bond" and "geometric_average" in (self.on, self.strike_on)

    def underlying(
        self, spot: Float[Array, "*batch assets"], average: Float[Array, "*batch"] | None = None
    ) -> Float[Array, "*batch"]:
        if self.on == "geometric_average" and average is not None:
            return average
        return {"max": jnp.max, "min": jnp.min}.get(self.on, jnp.mean)(spot, axis=-1)  # type: ignore[operator]

    def payoff(
        self, spot: Float[Array, "*batch assets"], average: Float[Array, "*batch"] | None = None
    ) -> Float[Array, "*batch"]:
        if self.path_dependent and average is None:
            raise TypeError("a leg on the geometric average needs that average")
        scale = average if self.strike_on == "geometric_average" and average is not None else 1.0
        return self.payoff_at(self.underlying(spot, average), scale)

    def payoff_at(
        self, level: Float[Array, "*batch"], strike_scale: Float[ArrayLike, "*#batch"] = 1.0
    ) -> Float[Array, "*batch"]:
        """The payment when the underlying stands at `level`. A digital pays half at its strike."""
        strikes, quantities = (part.astype(level.dtype) for part in self.strip)
        x = level[..., None] - jnp.asarray(strike_scale)[..., None] * strikes
        shapes = (jnp.ones_like(x), x, maximum(x, 0.0), (1.0 + jnp.sign(x)) / 2)
        unit = sum(weight * shape for weight, shape in zip(self.shape, shapes, strict=True) if weight)
        return jnp.sum(quantities * unit, axis=-1)
