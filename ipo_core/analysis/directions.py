"""Which way each metric is better. Some, such as a hedge ratio, have no such way."""

from ipo_core.analysis.trading import COSTS

_HIGH = """
    annual_return annual_mean_return total_return sharpe sortino calmar upside_potential_ratio
    information_ratio active_return
"""
_LOW = """
    annual_volatility downside_deviation max_drawdown value_at_risk normal_value_at_risk cvar
    tracking_error realised_tracking_error
"""
_HIGH_OF_BOOK = """
    money_weighted_return final_value funding_ratio_end funding_ratio_lowest
    overlay_return overlay_active_return overlay_information_ratio lowest_pool
"""
_LOW_OF_BOOK = """
    annual_turnover annual_cost worst_cash_call_1m worst_cash_call_12m annual_assets_sold
    funding_ratio_worst_fall overlay_tracking_error collateral_calls collateral_buffer collateral_buffer_12m
"""
OF_RETURNS = (_HIGH + _LOW).split()
"""They need no more than the wealth, and the benchmark's."""
DIRECTIONS = dict.fromkeys((_HIGH + _HIGH_OF_BOOK).split(), 1) | dict.fromkeys(
    [*(_LOW + _LOW_OF_BOOK).split(), *(f"annual_{cost}" for cost in COSTS)], -1
)
