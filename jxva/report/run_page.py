"""report.html: one page with no scripts and no outside files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from jxva import __version__
from jxva.book.book import Book
from jxva.book.results import Results
from jxva.book.stable_funding import stable_funding
from jxva.market.kinds import BLACK_KINDS, PRICE_KINDS
from jxva.market.quote_units import per_rate
from jxva.market.quotes import QuoteKey
from jxva.report.chart import Series, bar_chart, line_chart
from jxva.report.pages import environment
from jxva.report.run_summary import LABELS, POLICIES, largest_sets, lines, shown_measures
from jxva.report.text import money

NOISE = 1e-9  # an amount below this is rounding
MOST_ROWS, MOST_CHARTS, MOST_BARS = 100, 12, 14
_SHORT_KINDS = {"swaption_vol": "swaption", "cap_vol": "cap", "equity_vol": "vol", "commodity_vol": "vol"}
_SHORT_KINDS |= dict.fromkeys(("tenor_basis", "cross_currency_basis"), "basis")
_PROFILES = {
    "Exposure": {"pfe": "PFE {:g}%", "epe": "EPE", "ene": "ENE"},
    "Real-world exposure": {"real_world_pfe": "PFE {:g}%", "real_world_ee": "EE"},
    "Expected initial margin": {"posted": "Posted", "held": "Held"},
    "Expected SIMM posted": {"posted_delta": "Delta", "posted_vega": "Vega", "posted_curvature": "Curvature"},
    "Expected capital": {"default_capital": "Default risk", "cva_capital": "CVA risk"},
}


def run_page(book: Book, results: Results) -> str:
    """The run's report, as one self-contained HTML page."""
    settings, rows = book.inputs.settings, lines(book, results, largest_sets(results, MOST_ROWS))
    scale = max(abs(value) for row in rows for value in row.values[1:])
    pages = environment()
    pages.filters["money"] = lambda amount: money(amount, scale).replace("-", "−")
    return pages.get_template("run.html").render(
        name=Path(book.inputs.file).resolve().parent.name,
        settings=settings,
        results=results,
        warnings=results.warnings,
        version=__version__,
        trades=len(book.trades),
        sets=len(book.sets),
        labels=[LABELS[name] for name in shown_measures(results)],
        rows=rows,
        policy=POLICIES[settings.xva.funding],
        sections=_sections(book, results),
    )


def _sections(book: Book, results: Results) -> list[dict[str, Any]]:
    sections, charted = [], largest_sets(results, MOST_CHARTS)
    cut = f" The {len(charted)} largest netting sets are shown." if len(charted) < len(book.sets) else ""

    def add(title: str, note: str, charts: list[str]) -> None:
        if charts:
            sections.append({"title": title, "note": note, "charts": [Markup(chart) for chart in charts]})

    def profile_charts(names: dict[str, str]) -> list[str]:
        level = 100 * book.inputs.settings.xva.pfe_quantile
        found = {
            label.format(level): results.profiles[name] for name, label in names.items() if name in results.profiles
        }
        return [
            _profile(book.netting_sets[n], book.times, {label: profile[n] for label, profile in found.items()})
            for n in charted
            if any(profile[n].any() for profile in found.values())
        ]

    exposure, *others = _PROFILES.items()
    note = "After collateral. EPE and ENE are discounted to today; PFE is not."
    add(exposure[0], note + cut, profile_charts(exposure[1]))
    gradients = zip(results.gradients.measures, results.gradients.of_book(), strict=True)
    risks = [chart for measure, gradient in gradients for chart in _risks(book, measure, gradient)]
    note = "The change for the whole book when one quote rises."
    if (per_rate(book.inputs.universe.sheet, np.asarray(book.quotes.values)) != 1).any():
        note += " Futures, FX points and discount factors count by the rates that they stand for."
    add("Largest risks", note, risks)
    for title, names in others:
        add(title, "Not discounted." + cut, profile_charts(names))
    if "nsfr_required" in results.profiles:
        funding = stable_funding(book, results)
        ratios = {
            "With debt for collateral alone": funding["ratio_before"],
            "With the debt charged for": funding["ratio"],
        }
        known = ~np.ma.getmaskarray(funding["ratio"])
        chart = (
            _profile("Whole book", book.times[known], {label: ratio.data[known] for label, ratio in ratios.items()})
            if known.any()
            else ""
        )
        add(
            "Net stable funding ratio",
            "Expected available over expected required stable funding.",
            [chart] if chart else [],
        )
    if len(book.trades) > 1 and results.allocation:
        bars = _largest("Share of the total adjustment", list(book.trades), results.allocation["total"])
        add("Largest trades", "Each trade's share, by the gradient by its weight.", bars)
    return sections


def _profile(title: str, times: np.ndarray, profiles: dict[str, np.ndarray]) -> str:
    """Up to where the last of the profiles ends."""
    end = max(np.flatnonzero(profile).max(initial=0) for profile in profiles.values()) + 2
    series = [
        Series(label, times[:end], profile[:end], dashed=label.startswith("PFE")) for label, profile in profiles.items()
    ]
    return line_chart(series, title=title, x_label="Years", width=520, height=290)


def _risks(book: Book, measure: str, gradient: np.ndarray) -> list[str]:
    keys = book.quotes.keys
    coarse = np.array([_is_coarse(key) for key in keys])
    prices = [key.kind in PRICE_KINDS for key in keys]
    step = np.where(prices, np.asarray(book.quotes.values), 1.0) / 100
    labels = [_label(key) for key in keys]
    slopes = per_rate(book.inputs.universe.sheet, np.asarray(book.quotes.values))
    return _largest(f"{LABELS[measure]}, per basis point", labels, gradient * slopes * 1e-4 * ~coarse) + _largest(
        f"{LABELS[measure]}, per point (spots: per 1%)", labels, gradient * step * coarse
    )


def _label(key: QuoteKey) -> str:
    """Short enough for a chart. If it is cut all the same, it loses the end of a name and not its tenor."""
    if key.kind in _SHORT_KINDS:
        return f"{_SHORT_KINDS[key.kind]} {key.tenor} {key.name}"
    return key.label.removeprefix("correlations.").removeprefix("rates.")


def _is_coarse(key: QuoteKey) -> bool:
    """Whether a desk moves this quote by a percent or a point, not by a basis point."""
    if key.kind == "model":
        return not key.name.startswith(("rates.", "inflation.")) or key.name.endswith("mean_reversion")
    return key.kind in (*PRICE_KINDS, *BLACK_KINDS, "recovery") or key.kind.endswith("black_vol")


def _largest(title: str, labels: list[str], values: np.ndarray) -> list[str]:
    top = [n for n in np.argsort(-np.abs(values), kind="stable")[:MOST_BARS] if abs(values[n]) > NOISE]
    return [bar_chart([labels[n] for n in top], values[top], title=title, width=520)] if top else []
