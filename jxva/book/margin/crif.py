"""Today's SIMM sensitivities of a book, trade by trade.

They are the ones that margin on paths starts from. Those are linear in the amounts that trades hold, so their Jacobian
by the amounts splits them into trades.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jxva.book import allocation
from jxva.book.book import Book
from jxva.book.margin.calculator import Kind
from jxva.book.margin.dollars import Dollars
from jxva.book.margin.ladder import COUNT
from jxva.book.margin.layout import Layout
from jxva.book.margin.sensitivities import SensitivityPlan
from jxva.book.margin.simm import PER_CENT
from jxva.book.overlay import View
from jxva.errors import SolverError
from jxva.market.quotes import Quotes
from jxva.models.model import Model
from jxva.models.on_grid import ModelOnGrid, Timeline
from jxva.models.tracks import Paths
from jxva.numerics.programs import Program
from jxva.products.positions import Positions
from jxva.regulation.simm.crif import (
    PRODUCT_CLASSES,
    RISK_TYPES,
    SUB_CURVES,
    TENORS,
    Crif,
    Labels,
    bucket_codes,
)
from jxva.regulation.simm.parameters import simm_parameters

NEGLIGIBLE = 1e-10  # of a trade's largest sensitivity: rounding, which gets no row
_ROWS = 32  # of the Jacobian at a time
_RATE_BUCKETS = {"regular": "1", "low": "2"}  # and 3 for any other


class _Factor(NamedTuple):
    ProductClass: str
    RiskType: str
    Qualifier: str
    Bucket: str = ""
    Label1: str = ""
    Label2: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class BookCrif(Crif):
    """A CRIF that `simm` takes as it is, and its `columns` as a file has them."""

    columns: dict[str, np.ndarray]


def crif(book: Book, quotes: Quotes | None = None) -> BookCrif:
    """The book's sensitivities by trade, with a portfolio for each netting set."""
    inputs, model = book.inputs, book.model(quotes)
    rows = [row for number in range(len(book.sets)) for row in _of_set(book, number, model)]
    sets, trades, factors, amounts = (np.concatenate(column) for column in zip(_no_rows(), *rows, strict=True))
    if not np.isfinite(amounts).all():
        name = book.netting_sets[sets[~np.isfinite(amounts)][0]]
        raise SolverError(f"netting set {name}: a sensitivity is not finite; check its quotes and trades")
    dollars, currencies = Dollars.of(inputs.settings, inputs.universe), inputs.universe.drivers.currencies
    usd_rates = dict(zip(currencies, np.asarray(_usd_rates(dollars, model)).tolist(), strict=False)) | {"USD": 1.0}
    columns = {
        "TradeID": np.array(book.trades, object)[trades],
        "PortfolioID": np.array(book.netting_sets, object)[sets],
        **dict(zip(_Factor._fields, factors.T, strict=True)),
        "Amount": amounts,
        "AmountCurrency": np.full(len(amounts), currencies[0], object),
        "AmountUSD": amounts * usd_rates[currencies[0]],
    }
    return _coded(inputs.file, columns, usd_rates)


def _coded(source: str, columns: dict[str, np.ndarray], usd_rates: dict[str, float]) -> BookCrif:
    def labels(column: str) -> Labels:
        names: dict[str, int] = {}
        return Labels(np.array([names.setdefault(text, len(names)) for text in columns[column]], np.int32), list(names))

    def codes(column: str, known: Sequence[str] | dict[str, int]) -> np.ndarray:
        places = known if isinstance(known, dict) else {name: place for place, name in enumerate(known)}
        return np.array([places.get(text, 0) for text in columns[column]], np.int32)

    count = len(columns["Amount"])
    unregulated = Labels(np.zeros(count, np.int32), [""])
    return BookCrif(
        source=source,
        row_numbers=np.arange(count) + 2,
        amounts=columns["AmountUSD"],
        portfolio=labels("PortfolioID"),
        trade=labels("TradeID"),
        risk_type=codes("RiskType", RISK_TYPES),
        product_class=codes("ProductClass", PRODUCT_CLASSES),
        qualifier=labels("Qualifier"),
        bucket=codes("Bucket", bucket_codes("Equity")) * (columns["RiskType"] != "Risk_IRCurve"),
        tenor=codes("Label1", TENORS),
        label2=codes("Label2", SUB_CURVES),
        model=np.zeros(count, np.int8),
        schedule_rate=np.zeros(count),
        regulations={"call": unregulated, "post": unregulated},
        usd_rates=usd_rates,
        columns=columns,
    )


def _no_rows() -> tuple[np.ndarray, ...]:
    return np.zeros(0, int), np.zeros(0, int), np.zeros((0, len(_Factor._fields)), object), np.zeros(0)


def _of_set(book: Book, number: int, model: Model) -> Iterator[tuple[np.ndarray, ...]]:
    """Each row's set, trade, risk factor and amount."""
    inputs, own, name, today = book.inputs, book.sets[number], book.netting_sets[number], np.zeros(1, int)
    packing, instruments = book.packer.packing(name), own.instruments
    packed = [pair for rows in instruments for pair in rows.pack(packing)]
    positions = tuple(each for each, _ in packed)
    plan, ledger = SensitivityPlan.of(inputs.settings, inputs.trades, instruments, positions, packing, today, None)
    now = _Today(positions, own.timelines[0], model)
    if plan is not None:
        places, factors = zip(*_factors(plan.layout), strict=True)
        trades, ledgers = own.trades, [*(each for _, each in packed), ledger]
        table = np.zeros((len(places), len(trades)))
        for start in range(0, len(places), _ROWS):
            slopes = [np.asarray(each) for each in _jacobian(now, plan, np.resize(places[start:], _ROWS))]
            table[start : start + _ROWS] = allocation.by_trade(ledgers, slopes, trades, _ROWS)[: len(places) - start]
        trade, factor = np.nonzero(~(np.abs(table) <= NEGLIGIBLE * np.abs(table).max(0)).T)
        yield np.full(len(trade), number), trades[trade], np.array(factors, object)[factor], table[factor, trade]


def _blocks(layout: Layout) -> dict[tuple[Kind, int], list[_Factor | None]]:
    """The risk factors of each kind of sensitivity; None for those that are zero by construction."""
    blocks: dict[tuple[Kind, int], list[_Factor | None]] = {}
    volatilities = simm_parameters().rates.volatility_groups
    for number, (equity, _, name, _, labels) in enumerate(layout.groups):
        product = "Equity" if equity else "RatesFX"
        bucket = next((code for key, code in _RATE_BUCKETS.items() if name in volatilities[key]), "3")
        blocks["curves", number] = [
            _Factor(product, "Risk_IRCurve", name, bucket, tenor, label)
            if label and label not in labels[:place]
            else None
            for place, label in enumerate(labels + ("",) * (layout.width - len(labels)))
            for tenor in TENORS
        ]
        blocks["rate_vegas", number] = [_Factor(product, "Risk_IRVol", name, "", tenor) for tenor in TENORS]
        blocks["value", number] = [_Factor(product, "Risk_FX", name)]
    blocks["shares", 0] = [_Factor("Equity", "Risk_Equity", share.name, share.bucket) for share in layout.shares]
    assets = [("Equity", "Risk_EquityVol", share.name, share.bucket) for share in layout.shares]
    assets += [("Equity" if pair.equity else "RatesFX", "Risk_FXVol", pair.name, "") for pair in layout.pairs]
    blocks["asset_vegas", 0] = [_Factor(*asset, TENORS[tenor]) for asset in assets for tenor in range(COUNT)]
    return blocks


def _factors(layout: Layout) -> list[tuple[int, _Factor]]:
    """Each risk factor, after its place among all blocks end to end."""
    factors = [factor for block in _blocks(layout).values() for factor in block]
    return [(place, factor) for place, factor in enumerate(factors) if factor]


class _Today(NamedTuple):
    positions: tuple[Positions, ...]
    timeline: Timeline
    model: Model

    def view(self) -> tuple[list[Array], View]:
        """The value of a unit in each position's slots, and one path that stays where every path starts."""
        grid = ModelOnGrid.of(self.model, self.timeline)
        logs = jnp.zeros((len(grid.times), len(grid.spots), 1))
        paths = Paths(logs, logs, logs, jnp.zeros(1))
        units, valuers = zip(*(positions.prepare(self.model, grid) for positions in self.positions), strict=True)
        return list(units), View(grid, paths, jnp.zeros(1, int), valuers, logs[:, 0], grid.discount(paths))


@Program
def _jacobian(
    today: _Today, plan: SensitivityPlan, places: Int[np.ndarray, " rows"]
) -> list[Float[Array, "rows slots"]]:
    """Of the sensitivities at these places, by the amounts of each of the set's positions and then of the plan."""

    units, view = today.view()

    def sensitivities(amounts: list[np.ndarray]) -> Array:
        positions = eqx.tree_at(lambda held: [each.amounts for each in held], today.positions, amounts[:-1])
        value = sum(each @ amount for each, amount in zip(units, amounts[:-1], strict=True))
        calculators = plan.prepare(today.model, view.grid, view.on, positions, amounts[-1])
        risks = calculators(view._replace(values=view.values + value))
        parts = [
            risks[key][0, 0] * (PER_CENT if key[0] in ("value", "shares") else 1)
            if key in risks
            else jnp.zeros(len(block))
            for key, block in _blocks(plan.layout).items()
        ]
        return jnp.concatenate(parts)[places]

    pull = jax.vjp(sensitivities, [*(each.amounts for each in today.positions), np.zeros(plan.slots)])[1]
    return jax.lax.map(pull, jnp.eye(len(places)))[0]


@Program
def _usd_rates(dollars: Dollars, model: Model) -> Float[Array, " units"]:
    return dollars.rate(model) * model.spots / model.spots[dollars.currency]
