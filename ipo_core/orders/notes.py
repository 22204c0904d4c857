"""What a reader of the orders should know about their dates, currencies and breaches."""

import numpy as np
import pandas as pd

from ipo_core.conventions.currencies import NON_DELIVERABLE
from ipo_core.conventions.value_dates import CHECKED
from ipo_core.errors import Note, some
from ipo_core.models.base.context import DecisionContext
from ipo_core.orders.dates import SLACK_DAYS, DealDates
from ipo_core.orders.rounding import Trades


def breach_notes(compliance: pd.DataFrame, subject: str) -> list[Note]:
    rows = compliance[~compliance["holds"]]
    return [
        Note("breach", f"{subject} misses '{rule}' by {-headroom:.4g}{f' in {name}' if name else ''}.")
        for rule, headroom, name in zip(rows["rule"], rows["headroom"], rows["name"], strict=True)
    ]


def closed_notes(context: DecisionContext) -> list[Note]:
    universe, date, notes = context.universe, context.market.date, []
    if names := ", ".join(np.array(universe.assets)[context.closed & context.market.availability().closed]):
        notes.append(Note("market_closed", f"Not traded, having no price on {date}: {names}."))
    if names := some(
        np.array(universe.currencies)[context.today.closed_currencies & context.mandate.allowed_currencies]
    ):
        notes.append(Note("currency_closed", f"Not traded, having no exchange rate on {date}: {names}."))
    return notes


def collateral_notes(
    context: DecisionContext, trades: Trades, called: float, stress: pd.DataFrame | None
) -> list[Note]:
    """For a book with a custody, after the orders."""
    if (custody := context.mandate.custody) is None:
        return []
    base, notes = context.universe.base, list(custody.notes(trades.weights, context.costs.margin))
    if called:
        done = "sell assets for a collateral call" if called > 0 else "buy assets with released collateral"
        notes.append(Note("collateral_called", f"The orders {done} of {base} {abs(called):,.0f}."))
    emptied = "book == 'after' and assets_to_sell > 0 and cash_call > 0"
    rows = [] if stress is None else stress.query(emptied).to_dict("records")
    if tests := some(f"{row['test']} by {base} {row['assets_to_sell'] * trades.wealth:,.0f}" for row in rows):
        message = f"After the orders, the hedges would overdraw base cash in these stress tests: {tests}."
        notes.append(Note("collateral_at_risk", message))
    return notes


def _is_early(left: float, dates: DealDates) -> bool:
    """Whether a contract with so much time left ends before the next decision."""
    market, schedule = dates.market, dates.schedule
    # On a daily calendar, holidays can end it a few days before the date that it was struck for.
    slack = SLACK_DAYS if market.frequency == "daily" else 0
    return left + slack < market.time_ahead(schedule.horizon(schedule.last_row))


def option_notes(context: DecisionContext, dates: DealDates) -> list[Note]:
    """For the book before the orders."""
    held, programme, notes = context.held.open_options, context.option_programme, []
    if held and programme and (waiting := sorted(set(held.currencies) & set(programme.legs.currencies))):
        names = some(context.universe.currencies[at] for at in waiting)
        notes.append(Note("options_open", f"No options are dealt in {names} until the open ones expire."))
    if early := some(
        unit.names[0]
        for unit in (held.units if held else ())
        if _is_early(unit.due - context.state.curve.time, dates)
    ):
        notes.append(
            Note(
                "options_expire_early",
                f"These options expire before the next decision, so ask for new orders then: {early}.",
            )
        )
    return notes


def dealing_notes(trades: Trades, dates: DealDates) -> list[Note]:
    market = dates.market
    codes = market.currencies
    dealt = {codes[at] for deal in trades.forwards for at in deal[:2]}
    dealt |= {codes[at] for each in trades.options for at in (each.deal.currency, 0)}
    dealt |= {codes[at] for currency in trades.spots.nonzero()[0] for at in (currency, 0)}
    early = [
        f"{codes[deal.first]}{codes[deal.second]} on {deal.value_date}"
        for deal in sorted(trades.after.forwards, key=lambda deal: deal.left)
        if _is_early(deal.left, dates) and deal.is_inside(market)
    ]
    found = (
        (
            "roll_before_next_decision",
            list(dict.fromkeys(early)),
            "These forwards settle before the next decision, and must be rolled by then: {}.",
        ),
        (
            "non_deliverable",
            sorted(dealt & NON_DELIVERABLE),
            "Abroad, these currencies usually trade as non-deliverable forwards, with fixing dates: {}.",
        ),
        (
            "holidays_unchecked",
            sorted(dealt - set(CHECKED)),
            "Value dates in these currencies allow for public holidays at most, so confirm them: {}.",
        ),
    )
    return [Note(kind, text.format(some(items))) for kind, items, text in found if items]
