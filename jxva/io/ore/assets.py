"""ORE's exchange rates, equities and commodities, with their volatilities and models, and the correlations."""

from jxva.io.ore import commodities, equities, fx
from jxva.io.ore.asset_models import add_correlations, add_sigma
from jxva.io.ore.exchange_rates import add_spots, quoted_pair, quoted_pairs
from jxva.io.ore.job import Job


def add_exchange_rates(job: Job) -> None:
    """One spot for each currency but the base. This comes before any curve, which may be built on those."""
    for name, by in job.needs.equities.items():
        with job.faults.collecting():
            job.needs.currencies.setdefault(equities.currency_of(job, name, by), by)
    add_spots(job)


def add_assets(job: Job) -> None:
    """All the rest."""
    needs, base = job.needs, job.folder.base_currency
    traded = {quoted_pair(job, name) or min(name, name[3:] + name[:3]): by for name, by in needs.fx_options.items()}
    for pair in [*quoted_pairs(job), *(name for name in traded if name not in job.curves.pairs)]:
        with job.faults.collecting():
            foreign = pair[3:] if pair[:3] == base else pair[:3]
            by = traded.get(pair) or needs.currencies.get(foreign, job.folder.setup)
            fitted = pair in job.curves.pairs and add_sigma(job, ("fx", pair), foreign, by)
            if fitted or pair in traded:
                fx.add_volatilities(job, pair, by, for_options=pair in traded)
    for name, by in needs.equities.items():
        with job.faults.collecting():
            equities.add_forward(job, name, by)
            if add_sigma(job, ("equities", name), name, by) or name in needs.equity_options:
                equities.add_volatilities(job, name, needs.equity_options.get(name, by), name in needs.equity_options)
    for name, by in needs.commodities.items():
        with job.faults.collecting():
            commodities.add_commodity(job, name, by)
    add_correlations(job)
    if job.folder.simulation and (traded or needs.equity_options):
        job.draft.note(
            "on paths an FX or equity option has the model's remaining variance, scaled to its volatility today, "
            "whatever ReactionToTimeDecay says"
        )
