"""A problem as the regression, the deep solver and the correction see it: a `BSDE`, a deal, or a family of BSDEs."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jxva.bsde.dates import Dates
from jxva.bsde.limits import is_early
from jxva.bsde.noise import Seed
from jxva.bsde.process import AbstractProcess, CoupledDiffusion, JumpDiffusion, Noise, Point, Scalar

Exercise = Literal["european", "american", "dates"] | int  # "dates": on some of the problem's own
Values = Float[Array, " equations"]


class AbstractSource(eqx.Module):
    """What a problem is made from."""

    if TYPE_CHECKING:  # Each subclass has these as fields or as properties.

        @property
        def exercise(self) -> Exercise: ...
        @property
        def _noises(self) -> int: ...

    @property
    def _date_count(self) -> int:
        """The number of the problem's own `dates`."""
        return 0

    @abc.abstractmethod
    def _posed(self, logs: bool) -> AbstractProblem:
        """Call it inside `jit`, so that a gradient passes through it. With `logs`, the fit can use logarithms too."""


class AbstractProblem(AbstractSource):
    """One equation or several, on one process. Methods see one path.

    `z` has a vector for each equation, with an entry for each noise: Z, or for a kind of jump, U, the jump in Y.
    """

    if TYPE_CHECKING:

        @property
        def process(self) -> AbstractProcess: ...
        @property
        def maturity(self) -> Scalar: ...

    @abc.abstractmethod
    def generator(self, equation: int, time: Scalar, x: Point, y: Values, z: Sequence[Noise]) -> Scalar:
        """f."""

    @abc.abstractmethod
    def payoffs(self, x: Point) -> Values:
        """g."""

    @abc.abstractmethod
    def factors(self, time: Scalar, x: Point) -> Float[Array, " factors"]:
        """What Y is fitted as a function of, the most important first."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the Y that is wanted: () for the first equation alone."""
        return ()

    @property
    def equations(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def needed(self) -> tuple[int, ...]:
        """The equations that are wanted, and those that they depend on."""
        return tuple(range(self.equations))

    @property
    def holder_sign(self) -> Scalar | float:
        """+1 if exercise makes Y as large as possible, −1 if as small."""
        return 1.0

    @property
    def reads_other_z(self) -> bool:
        """Whether an equation's driver may depend on another's Z."""
        return bool(self.shape)

    @property
    def dates(self) -> Dates | None:
        """Times that the steps must meet. Y and the driver may jump there; a `time` stands for just after that."""
        return None

    @property
    def coupled(self) -> bool:
        return isinstance(self.process, CoupledDiffusion)

    @property
    def jumping(self) -> JumpDiffusion | None:
        return self.process if isinstance(self.process, JumpDiffusion) else None

    @property
    def brownian(self) -> int:
        """The number of noises that are Brownian motions. They come first."""
        return (self.jumping.diffusion if self.jumping else self.process).noises

    def process_at(self, y: Values, z: Sequence[Noise] | None = None) -> AbstractProcess:
        """The process over a step that starts with this Y and Z. Its shock does not depend on Z."""
        if not isinstance(self.process, CoupledDiffusion):
            return self.process
        rows = jnp.zeros((self.equations, self.brownian)) if z is None else jnp.stack(list(z))
        return self.process.given(y.reshape(self.shape), rows.reshape(*self.shape, -1))

    def z_from(self, time: Scalar, x: Point, y: Values, gradient: Point) -> Noise:
        """σᵀ gradient."""
        process, still = self.process_at(y), jnp.zeros(self.process.noises, x.dtype)
        return jax.grad(lambda dw: gradient @ process.shock(time, jnp.zeros_like(time), x, dw))(still)

    def slopes_from(self, time: Scalar, x: Point, y: Values, gradient: Point) -> Float[Array, " slopes"]:
        """What a gradient by the state comes to in units of Y, over the moves that matter."""
        return jnp.sqrt(self.maturity) * self.z_from(time, x, y, gradient)

    def starts(self, seed: Seed, paths: int) -> Float[Array, "paths states"]:
        """Where the paths to learn from begin."""
        return jnp.tile(self.process.start, (paths, 1))

    def reward(self, time: Scalar, x: Point) -> Scalar:
        """What early exercise pays."""
        return self.payoffs(x)[0]

    def flows(self, time: Scalar, x: Point) -> Scalar:
        """What every equation is paid on one of the `dates` before maturity. It comes before any exercise."""
        return jnp.zeros(())

    @property
    def known_today(self) -> Scalar | float:
        """A part of every equation's value today that has a closed form, and is left out of Y."""
        return 0.0

    def settlement(self, last: Bool[ArrayLike, ""], time: Scalar, x: Point) -> Values:
        """What each equation is paid if it ends at this node, which may be the `last`."""
        if not is_early(self.exercise):
            return self.payoffs(x)
        return jnp.where(last, self.payoffs(x), self.reward(time, x))

    def held_at_least(self, time: Scalar, length: Scalar, x: Point, held: Values) -> Values:
        """The fitted value of going on for a step of this `length`, or a bound that is known to beat it."""
        return held

    def discontinuities(self, x: Point) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        """For each step in the payoff: a level that is zero at the step, and the rise as that level turns positive."""
        return jnp.zeros(0), jnp.zeros(0)

    def accruals(self, time: Scalar, x: Point, y: Values, z: Sequence[Noise]) -> tuple[Scalar, dict[str, Scalar]]:
        """If Y is split into adjustments: the rate that discounts them, and what each gains per year."""
        return jnp.zeros(()), {}

    @property
    def _noises(self) -> int:
        return self.process.noises

    def _posed(self, logs: bool) -> AbstractProblem:
        return self
