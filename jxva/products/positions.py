"""What every family of products becomes on its way to a value on paths.

Trades are resolved into `Instruments`, rows on the host. A few of one netting set's rows are packed into `Positions`,
arrays whose sizes do not depend on the book. With a model those give `Pricer`s, which need only paths. A family's SIMM
sensitivities and regulatory notionals go the same way, into *buckets* in place of the cube.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jxva.market.dates import DAYS_A_YEAR
from jxva.market.flows import FlowRows
from jxva.models.model import Model
from jxva.models.noise import Noise, Sampler
from jxva.models.on_grid import Days, ModelOnGrid
from jxva.models.tracks import Paths, Track, Window, simulate_paths
from jxva.models.universe import Universe
from jxva.numerics.banded import RUN
from jxva.numerics.hermite_plane import Terms
from jxva.numerics.programs import Program
from jxva.numerics.rows import Rows
from jxva.numerics.sobol import REPLICATES
from jxva.numerics.trees import AnyArray, layout

if TYPE_CHECKING:
    from jxva.products.capital.context import CapitalContext, Classified
    from jxva.products.margin.context import MarginContext

TILE = RUN  # dates that a pricer values at once
MARGIN, CAPITAL = "margin", "capital"  # the roots, which all other buckets add up to
TRAINING_STREAMS = 32
_USUAL_RATE = 0.02

# On the timeline; or for a bucket, a few channels on the exposure dates.
Values = Float[Array, "*channels dates paths"]


class Pricer(eqx.Module):
    """Values one position on a few consecutive dates, from the tracks that it reads."""

    dated: Any  # arrays with a first axis of dates; `value` sees those of its own dates alone
    # Any other floats are for `remember`, which does not see the dated ones.

    def observed_dates(self) -> Int[Array, " points"] | None:
        """The dates of the timeline on which a path decides something that it must `remember`."""
        return None

    def remember(self, observed: Paths) -> Any:
        """What each path carries to later dates, such as whether it exercised, from the `observed_dates`."""
        raise NotImplementedError

    @abstractmethod
    def value(self, tracks: Sequence[Window], memory: Any, first: Int[Array, ""]) -> Values:
        """In the base currency, and discounted to today along the path. The dates are those from the `first` on."""

    def observe(self, tracks: Sequence[Track]) -> Float[Array, "tracks rows points paths"] | None:
        dates = self.observed_dates()
        return None if dates is None else jnp.stack([track.on(dates) for track in tracks])

    def memory(self, observed: Float[Array, "tracks rows points paths"] | None, spare: Float[Array, " paths"]) -> Any:
        return None if observed is None else self.remember(Paths.of(observed, spare))

    def on_all_dates(
        self, tracks: Sequence[Track], spare: Float[Array, " paths"], on: Int[ArrayLike, " dates"] | None = None
    ) -> Values:
        """A bucket's pricer takes the exposure dates' places `on` the timeline."""
        windows = [track.whole() if on is None else track.picked(on) for track in tracks]
        return self.value(windows, self.memory(self.observe(tracks), spare), jnp.zeros((), int))


class WholePathPricer(Pricer):
    """One that observes every date, and remembers its own values."""

    def value(self, tracks: Sequence[Window], memory: Array, first: Int[Array, ""]) -> Values:
        return lax.dynamic_slice_in_dim(memory, first, len(tracks[0].log), -2)


class Netted(NamedTuple):
    """The dated arrays of a pricer that adds up with others of its netting set, on the same tracks."""

    held: Any  # linear in the amounts, as the value is in these
    common: Any = ()  # the same in all of those pricers


Priced = tuple[Float[Array, " slots"] | None, tuple[Pricer, ...]]


class Positions(eqx.Module):
    """One trade; or if `netted`, `amounts` of several, by which a gradient allocates any result to those trades."""

    netted: ClassVar[bool] = False
    effort: ClassVar[int] = 100  # of preparing it, roughly, in bundles of cash flows

    @abstractmethod
    def prepare(self, model: Model, grid: ModelOnGrid, *shared: Array) -> Priced:
        """Today's value in the base currency of an amount of one in each slot, and pricers that add up to the whole.

        Positions for buckets have no value today, and each of their pricers has its own bucket.
        """

    def deviations(self, values: Float[AnyArray, " slots"]) -> Float[AnyArray, " replicates"]:
        """Each replicate's part in the sampling error of today's value, from what `prepare` gave."""
        return np.zeros(REPLICATES)


class Ledger(NamedTuple):
    """Which trades make up the amounts of some positions."""

    trade: Int[np.ndarray, " entries"]
    slot: Int[np.ndarray, " entries"]
    amount: Float[np.ndarray, " entries"]
    line: Int[np.ndarray, " entries"] | None = None  # of the statement of cash flows; None: the trade's `rest`

    @staticmethod
    def of(trade: ArrayLike, amount: ArrayLike = 1.0, line: np.ndarray | None = None) -> Ledger:
        """With a slot for each entry."""
        trades = np.asarray(trade, int).reshape(-1)
        return Ledger(trades, np.arange(len(trades)), np.ones(len(trades)) * np.asarray(amount), line)

    def totals(self, slots: int) -> Float[np.ndarray, " slots"]:
        return np.bincount(self.slot, self.amount, slots).astype(float)


Shared = Callable[[Model], Array]  # a tree of arrays, whose result is worked out once for all bundles that name it


@Program
def worked_out(shared: Shared, model: Model) -> Array:
    return shared(model)


class Bundle:
    """One trade, or a fixed number of cash flows: the unit in which trades are prepared."""

    def __init__(
        self,
        positions: Positions,
        ledger: Ledger,
        tracks: Iterable[int],
        spans: Iterable[range],
        buckets: Iterable[Any] = (),
        shared: Iterable[Shared] = (),
    ) -> None:
        """For each pricer, `spans` has the dates outside which it gives zero, and `buckets` what it adds to."""
        self.positions, self.ledger, self.tracks = positions, ledger, tuple(map(int, tracks))
        self.spans, self.buckets, self.shared = tuple(spans), tuple(buckets), tuple(shared)
        self.layout: Hashable = layout(positions), *map(id, self.shared)


class Training(eqx.Module):
    """Separate paths for regressions, and the degree of their polynomials."""

    sampler: Sampler
    stream: Int[np.ndarray, ""]  # below `TRAINING_STREAMS`; different ones are independent
    paths: int = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def noise(self, model: Model, block: ArrayLike, paths: int) -> Noise:
        seed = jnp.asarray(model.seed) * TRAINING_STREAMS + self.stream.astype(np.uint32)
        return self.sampler.draw(seed | np.uint32(2**31), block, paths)  # past any seed of the exposure paths

    def simulate(self, model: Model, grid: ModelOnGrid, tracks: Int[ArrayLike, " tracks"]) -> Paths:
        return simulate_paths(model, tracks, grid.timeline.steps, self.noise(model, 0, self.paths))


class Payments(NamedTuple):
    """When a value jumps, and roughly by how much. Amounts on one day offset each other within a unit and kind."""

    day: Int[np.ndarray, " payments"]
    unit: Int[np.ndarray, " payments"]
    amount: Float[np.ndarray, " payments"]  # NaN where nothing is known of it
    random: Bool[np.ndarray, " payments"]  # the amount is the likely size of something that is not yet fixed

    @staticmethod
    def of(day: ArrayLike, unit: ArrayLike, amount: ArrayLike, random: bool = False) -> Payments:
        return Payments(*np.broadcast_arrays(day, unit, amount, random))

    @staticmethod
    def of_flows(flows: FlowRows, amounts: Float[np.ndarray, " flows"]) -> list[Payments]:
        interest = amounts * (flows.end - flows.start) * _USUAL_RATE / DAYS_A_YEAR
        return [Payments.of(flows.pay, flows.currency, amounts), Payments.of(flows.pay, flows.currency, interest, True)]


class AmericanMethod(NamedTuple):
    """How American FX and equity options are valued."""

    exercises_a_year: int  # on paths
    fixed_rates: bool  # whether today's value takes the rates as certain


@dataclass(frozen=True)
class Packing:
    """What rows are packed against."""

    universe: Universe
    days: Days  # of the netting set's timeline
    dates: int  # and their number with the padding
    unpaid_days: int
    simulation_days: Days
    terms: Terms  # of the Hermite series
    training: Training
    american: AmericanMethod
    longest_coupon: int  # days

    def dates_before(self, day: int | np.integer) -> int:
        """The number of dates on which a payment on this day can still be in the value."""
        return int(np.searchsorted(self.days, day + self.unpaid_days))


@dataclass(frozen=True, eq=False)
class Instruments(Rows):
    """One family's trades, as a table on the host. The methods that give bundles are for one netting set's rows."""

    trade: Int[np.ndarray, " rows"]

    @abstractmethod
    def bundles(self, packing: Packing) -> Iterator[Bundle]:
        """Those that give the value."""

    @abstractmethod
    def sensitivities(self, context: MarginContext) -> Iterator[Bundle]:
        """Those that give SIMM's sensitivities."""

    @abstractmethod
    def notionals(self, context: CapitalContext) -> Iterator[Bundle]:
        """Those of trades whose part in the add-on depends on an exercise. That of others follows from their terms."""

    def gross_values(self, context: CapitalContext) -> Iterator[Bundle]:
        """Those that give each trade's own value, for CEM."""
        return context.values_by_trade(self)

    def classified(self, universe: Universe) -> Classified | None:
        """The regulatory terms of trades that have no `TradeType`."""
        return None

    @abstractmethod
    def last_days(self) -> Int[np.ndarray, " rows"]:
        """The day of each row's last payment."""

    @abstractmethod
    def payments(self, universe: Universe) -> list[Payments]:
        """For the weights of the integral over time. No quote may enter."""

    @abstractmethod
    def units(self, universe: Universe) -> Int[np.ndarray, " units"]:
        """The tracks that drive the value, perhaps repeated: currencies, equities and other factors."""

    def references(self) -> Iterable[str]:
        """The credit names whose curves the model must have."""
        return ()

    def simulated_until(self) -> int:
        """The last day for which these rows need the simulation, however short the exposure grid is."""
        return 0

    def longest_coupon(self) -> int:
        """The most days for which a path must remember a rate."""
        return 0

    @property
    def family(self) -> tuple[type, ...]:
        """The same for tables that can be joined."""
        return (type(self),)

    def by_trade(self) -> Iterator[Self]:
        return self.groups(self.trade)


def by_family(instruments: Iterable[Instruments]) -> list[Instruments]:
    """One table for each family that has any rows."""
    tables: dict[Hashable, list[Instruments]] = {}
    for rows in filter(len, instruments):
        tables.setdefault(rows.family, []).append(rows)
    return [parts[0] if len(parts) == 1 else type(parts[0]).join(parts) for parts in tables.values()]
