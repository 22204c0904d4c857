"""What depends on the size of a strategy's fund: its flows, and the costs that are no shares."""

from ipo_core.arrays import Bools
from ipo_core.backtest.benefit_path import BenefitPath
from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.flows import Flows, scheduled_flows
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.mandate.durations import durations
from ipo_core.market.market import Market
from ipo_core.study.case import Job


def money_of(
    variant: Variant,
    market: Market,
    schedule: Schedule,
    allowed: Bools,
    job: Job,
    notes: list[Note],
    owed: BenefitPath | None,
) -> tuple[Flows, SizeCosts]:
    settings, first, last = variant.experiment.backtest, schedule.rows[0], schedule.last_row
    capital = settings.capital if "capital" in settings.model_fields_set else None
    if owed and job in ("backtest", "frontier"):
        if capital is None:
            with within("liabilities", "cash_flows"):
                raise InputError("the funding ratio needs the size of the fund. Give it as backtest.capital.")
        owed.check_size(capital)
    if owed:
        durations(market.universe)  # refuses a bad one before any work
        notes += owed.notes
    with within("backtest"):
        given = settings.flows, settings.recurring_flows, variant.experiment.data.format
        benefits, since = owed.benefits if owed else None, variant.anchor_row(market)
        flows = scheduled_flows(market, range(first, last), capital, *given, notes, benefits, since)
        if first < last and flows.on(market, first, flows.capital).sum() <= -flows.capital * (1 - 1e-6):
            with within("flows"):
                raise InputError(f"those of {market.date_at(first)} take out all the capital. Raise that.")
    with within("costs"):
        size_costs = SizeCosts.of(variant.costs, market, allowed, slice(first, last + 1))
        if job in ("backtest", "frontier"):
            size_costs.check(capital)
    return flows, size_costs
