"""The words and formats in which reports show metrics, and which strategies their charts hold."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ipo_core.report.blocks import Axis, Table, cell, listed
from ipo_core.risk import MEASURES
from ipo_core.study.case import Case

_Item = TypeVar("_Item")
MOST_CHARTED = 24
SHORTFALL = "shortfall_probability"
"""The risk measure of the chance model, whose targets are probabilities."""


class Label(NamedTuple):
    title: str
    format: str = ".2%"

    @property
    def noun(self) -> str:
        """The title inside a sentence."""
        is_name = self.title.startswith(("Sharpe", "Sortino", "Calmar", "CVaR"))
        return self.title if is_name else self.title[0].lower() + self.title[1:]

    @property
    def axis(self) -> Axis:
        return Axis(self.title, self.format)


LABELS = {
    "strategy": Label("Strategy", ""),
    "rank": Label("Rank", "d"),
    "lead": Label("Lead a year", "+.2%"),
    "total_return": Label("Total return", ",.1%"),
    "annual_return": Label("Annual return"),
    "annual_mean_return": Label("Mean return"),
    "annual_volatility": Label("Volatility"),
    "sharpe": Label("Sharpe ratio", ".2f"),
    "sortino": Label("Sortino ratio", ".2f"),
    "downside_deviation": Label("Downside deviation"),
    "upside_potential_ratio": Label("Upside potential ratio", ".2f"),
    "max_drawdown": Label("Worst drawdown", ".1%"),
    "calmar": Label("Calmar ratio", ".2f"),
    "value_at_risk": Label("Historical VaR"),
    "normal_value_at_risk": Label("Normal VaR"),
    "cvar": Label("CVaR"),
    "tracking_error": Label("Tracking error"),
    "information_ratio": Label("Information ratio", ".2f"),
    "annual_turnover": Label("Turnover", ",.0%"),
    "annual_cost": Label("Trading and holding costs", ".3%"),
    "annual_cost_asset": Label("Asset trades", ".3%"),
    "annual_cost_spot": Label("Spot", ".3%"),
    "annual_cost_forward_spread": Label("Forward spreads", ".3%"),
    "annual_cost_forward_fixed": Label("Forward fees", ".3%"),
    "annual_cost_margin": Label("Margin", ".3%"),
    "annual_cost_ticket": Label("Tickets", ".3%"),
    "annual_cost_impact": Label("Market impact", ".3%"),
    "annual_cost_option_spread": Label("Option spreads", ".3%"),
    "annual_cost_roll": Label("Rolling futures", ".3%"),
    "annual_cost_holding": Label("Holding fees", ".3%"),
    "annual_cost_borrow": Label("Borrowing shorts", ".3%"),
    "annual_cost_funding_spread": Label("Funding spread", ".3%"),
    "foreign_exposure": Label("Foreign exposure", ".0%"),
    "hedge_ratio": Label("Hedge ratio", ".0%"),
    "worst_cash_call_1m": Label("Worst cash call in a month", ".1%"),
    "worst_cash_call_12m": Label("Worst cash call in a year", ".1%"),
    "annual_assets_sold": Label("Assets sold to pay, a year", ".1%"),
    "money_weighted_return": Label("Money-weighted return"),
    "funding_ratio_start": Label("At the start", ".1%"),
    "funding_ratio_end": Label("At the end", ".1%"),
    "funding_ratio_lowest": Label("Lowest", ".1%"),
    "funding_ratio_worst_fall": Label("Worst fall", ".1%"),
    "benchmark_return": Label("Benchmark's return"),
    "active_return": Label("Active return", "+.2%"),
    "forecast_return": Label("Forecast return", ".3%"),
    "forecast_risk": Label("Forecast risk", ".3%"),
    "forecast_tracking_error": Label("Tracking error, forecast"),
    "realised_tracking_error": Label("Tracking error, realised"),
    "allocation": Label("Allocation"),
    "selection": Label("Selection"),
    "local_assets": Label("Local assets"),
    "currency_moves": Label("Currency moves"),
    "forward_carry": Label("Forward carry"),
    "forward_basis": Label("Forward basis"),
    "option_premium": Label("Option premiums"),
    "option_payoff": Label("Option payoffs"),
    "forward_spot": Label("Forward spot"),
    "cash": Label("Cash"),
    "costs": Label("Costs"),
    "total": Label("Total"),
    "asset": Label("Asset", ""),
    "currency": Label("Currency", ""),
    "mean_weight": Label("Mean weight", ".1%"),
    "target": Label("Target", ".3%"),
    "expected_return": Label("Expected return", ".3%"),
    "risk": Label("Risk", ".3%"),
    "nominal_return": Label("Nominal return", ".3%"),
    "nominal_risk": Label("Nominal risk", ".3%"),
    "total_overlay": Label("Overlay", ".1%"),
    "carry": Label("Carry", ".3%"),
    "duration_hedged": Label("Duration hedged", ".0%"),
}


def labelled(frame: pd.DataFrame, title: str = "", caption: str = "", **more: Label) -> Table:
    """A table of result columns under their titles. `more` labels further columns, or some anew."""
    labels = [(LABELS | more).get(name) or Label(name.capitalize(), "") for name in frame.columns]
    formats = {label.title: label.format for label in labels if label.format}
    return Table(frame.set_axis([label.title for label in labels], axis=1), formats, title, caption)


def headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " ").capitalize())


def span(low: float, high: float, spec: str) -> str:
    return cell(np.nan) if np.isnan(low) else f"{cell(low, spec)} to {cell(high, spec)}"


def p_value_text(value: float) -> str:
    return "<0.001" if value < 0.001 else cell(value, ".3f")


def named(names: Iterable[str], most: int = 4) -> str:
    return listed(
        (f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}" for name in names), most
    )


def risk_name(measure: str, alpha: float, relative_to: object = None) -> str:
    if measure in MEASURES:
        against = f" relative to the {relative_to}" if relative_to and isinstance(relative_to, str) else ""
        return MEASURES[measure].title.format(level=100 * alpha) + against
    return "chance of falling short" if measure == SHORTFALL else "risk"


def charted(items: list[_Item], most: int = MOST_CHARTED) -> list[_Item]:
    """All of them, or `most` of them, evenly spread."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[at] for at in np.unique(places)]


def left_out(cases: list[Case]) -> list[str]:
    """A paragraph if charts show only some of the cases."""
    text = f"Charts show {MOST_CHARTED} of the {len(cases):,} strategies, evenly spread."
    return [text] if len(cases) > MOST_CHARTED else []


def by_strategy(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): own for name, own in table.groupby("strategy", sort=False)}
