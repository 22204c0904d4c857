"""The sentences that open a backtest's report: which strategy the evidence favours, if any, and why."""

import pandas as pd

from ipo_core.analysis.bootstrap import LEAST_PERIODS
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.labels import named


def favoured(run: BacktestView) -> list[str]:
    """The strategies that beat their benchmark by more than luck gives the best of all that were tried.

    That is in the Sharpe ratio, or in return without a lower Sharpe ratio. The best comes first.
    """
    sharpe, mean = run.difference("sharpe"), run.difference("annual_mean_return")
    deflated = run.result.deflated_sharpe.set_index("strategy").reindex(sharpe.index)
    # The deflated ratio takes returns as independent, so the block bootstrap must agree with it.
    earns = _beyond_luck(run, mean, 1) & (deflated["deflated_sharpe"] >= run.settings.level)
    passes = _beyond_luck(run, sharpe, 1) | (earns & ~(sharpe["value"] < 0))
    order = sharpe["value"].fillna(deflated["information_ratio"])
    return list(order[passes].sort_values(ascending=False, kind="stable").index)


def _beyond_luck(run: BacktestView, differences: pd.DataFrame, sign: int) -> pd.Series:
    """Trials that the user states beyond this run's count too, as if they were independent."""
    more = max(1.0, (run.settings.trials or 0) / len(run.cases))
    adjusted = differences.assign(adjusted_p_value=differences["adjusted_p_value"] * more)
    return run.is_real(adjusted) & (sign * differences["value"] > 0)


def sentences(run: BacktestView) -> list[str]:
    returns = run.difference("annual_return")
    if returns.empty:
        return ["There is one strategy and no benchmark, so there is nothing to choose between."] * (
            len(run.cases) == 1
        )
    if (
        returns["low"].isna().all()
        and min(case.last_row - case.rows[0] for case in run.cases) < LEAST_PERIODS
    ):
        return [
            "The evidence favours no strategy: the backtest is too short to tell any difference from luck."
        ]
    if best := favoured(run):
        rest = f"{named(best[1:], 3)} did so too." if best[1:] else ""
        tried = f", even as the best of {len(returns):,} tried" if len(returns) > 1 else ""
        return [
            f"The evidence favours {named(best[:1])} over {named([returns['benchmark'][best[0]]])}.",
            _contrast(run, best[0]),
            f"That is more than luck would give{tried}. {rest}".strip(),
        ]
    sharpe = run.difference("sharpe")
    leader = str((sharpe["value"].dropna() if sharpe["value"].notna().any() else returns["value"]).idxmax())
    if _beyond_luck(run, sharpe, -1).all():
        return [
            f"The evidence favours the benchmark, {run.benchmark}.",
            "It earned more for its risk than any other strategy, and by more than luck would give.",
            _contrast(run, leader, "The nearest, "),
        ]
    volatility = run.difference("annual_volatility")
    calmer = volatility["value"][_beyond_luck(run, volatility, -1)].sort_values()
    on_risk = f"Risk does differ: {named(calmer.index, 3)} had a lower volatility, by more than chance."
    return [
        f"The evidence favours no strategy: none beat {run.benchmark} by more than luck could explain.",
        _contrast(run, leader, "The best of them, " if len(returns) > 1 else ""),
        *[on_risk] * bool(len(calmer)),
    ]


def _contrast(run: BacktestView, name: str, opening: str = "") -> str:
    """Its return and its volatility, beside the benchmark's."""
    own, volatility = run.metrics.loc[name], run.difference("annual_volatility")["value"][name]
    lead, subject = (
        run.difference("annual_return")["value"][name],
        f"{opening}{named([name])}{',' * bool(opening)}",
    )
    return (
        f"{subject} returned {own['annual_return']:z.2%} a year against {own['annual_return'] - lead:z.2%}, "
        "with a "
        f"volatility of {own['annual_volatility']:z.1%} against {own['annual_volatility'] - volatility:z.1%}."
    )
