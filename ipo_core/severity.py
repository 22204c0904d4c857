"""How much each kind of note matters. docs/results.md lists the same kinds, and a test compares the two."""

from typing import Literal

Severity = Literal["grave", "warning", "info"]

KINDS: dict[Severity, str] = {
    # A reader who misses one would act on a wrong figure or a broken rule. The order is that of the report.
    "grave": """
        strategy_failed out_of_money
        breach mandate_loosened mandate_unmet borrowing_exceeded cap_missed target_missed probability_missed
        forecast_exceeds_cap forecast_unreliable
        solver_failed scenarios_failed nothing_eligible book_kept no_room_for_margin
        collateral_short collateral_at_risk doubtful_fill unreconciled
        no_cost doubtful_holding coarse_lots stale_data stale_holding overdrawn
        may_look_ahead promise_overfitted riskless_gain riskless_mix few_effective_scenarios
        short_history view_unused later_turnover arbitrage_pricing
        caveat unit_change split total_loss unadjusted_price currency_sign cost_not_charged
        missing_code format
        fx_inverted fx_maybe_inverted fx_scale forward_inverted forward_scale
        volatility_scale risk_reversal_sign
        rates_in_decimals rates_small rates_in_basis_points rate_carried index_carried factors_in_percent
        series_ended dates_misaligned uneven_calendar
    """,
    # Something was repaired, left out or is in doubt, and the figures allow for it.
    "warning": """
        calendar_gap calendar_crowded cost_ignored
        jump stale_run gaps_filled late_start no_prices prices_stop fx_stops fx_far forward_far
        forwards_left_out forwards_without_spot priced_by_parity not_listed file_ignored unused_columns
        rows_skipped cells_left_out short_rows missing_codes tickers_reused time_zone
        holdings_converted wing_left_out wings_rescaled prices_modelled
        options_expire_early options_open option_expires futures_unused futures_uncapped
        mandate_breached overdraft_paid collateral_called private_proxied
        fills_left_out fills_moved settled_without_fill orders_unfilled holdings_restated
        not_eligible weights_rescaled asset_gone currency_gone trade_postponed flows_left_out
        reference_approximated episode_left_out blank_as_zero impact_volatility
        arbitrage window_shortened constant_series constant_volatility
        constant_correlation heavy_tails vine_truncated moments_missed return_floor factors_missing
        no_forecast no_curve volatility_shifted too_few_scenarios stability_skipped
        budgets_missed cvar_demeaned covariance_repaired riskless_asset descent_stopped
        nothing_beats_cash first_step_moved method_changed benchmark_gaps root_only leverage_unused
        holding_unsolved not_converged not_proven search_incomplete time_limit
        held_without_scenarios bands_overridden settles_early dealt_later
        holdout_opened no_score untuned_failed
        today_assumed roll_before_next_decision non_deliverable holidays_unchecked
    """,
    # What was done in the ordinary way.
    "info": """
        inferred weekend_month_end pence spelling no_header duplicate_dates market_given date_moved
        lag_assumed trade_adjusted fewer_paths holdout_shut tuned scenarios_assumed
        market_closed currency_closed moved_to_mandate data_age lots_searched
        shrinkage means_shrunk views reduced block_cut principal_components arbitrage_redrawn
        probabilities_rescaled enough_scenarios volatility_implied private_asset unsmoothed
        solver_chosen solver_fallback solver_retry nothing_discrete
    """,
}
SEVERITIES: dict[str, Severity] = {kind: level for level, kinds in KINDS.items() for kind in kinds.split()}
