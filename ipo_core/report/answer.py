"""The sentences that open a backtest's report: which strategy the evidence favours, if any, and why."""

import pandas as pd

from ipo_core.analysis.bootstrap import LEAST_PERIODS
from ipo_core.report import costs, hedging
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import cell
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
    """The verdict, the figures of the strategy that it is about, and what that one's hedges cost."""
    verdict, name, opening = _verdict(run)
    hedged = run.result.hedges["strategy"]
    whose = name if name in set(hedged) else next(iter(hedged), "")
    hedges = hedging.sentence(
        run, whose, "Its hedges" if whose == name else f"The hedges of {named([whose])}"
    )
    return [each for each in (verdict, _contrast(run, name, opening), hedges) if each]


def _verdict(run: BacktestView) -> tuple[str, str, str]:
    """With the strategy that comes nearest to being favoured, and the words that introduce it."""
    returns, sharpe = run.difference("annual_return"), run.difference("sharpe")
    if returns.empty and len(run.cases) < len(run.result.study.cases):
        reason = "a strategy failed, and the rest have nothing to be compared with"
        return f"The evidence favours no strategy: {reason}.", run.cases[0].name, ""
    if returns.empty:
        alone = (
            "There are no two strategies with one base and the same dates,"
            if run.cases[1:]
            else "There is one strategy"
        )
        return f"{alone} and no benchmark, so the evidence favours none.", run.cases[0].name, ""
    if best := favoured(run):
        others = f", as it does {named(best[1:], 2)}" if best[1:] else ""
        tried = f" the best of {len(returns):,} tried" if len(returns) > 1 else ""
        against = named([returns["benchmark"][best[0]]])
        return (
            (
                f"The evidence favours {named(best[:1])} over {against}{others}: its lead is more than luck "
                f"would give{tried}."
            ),
            best[0],
            "",
        )
    leader = str((sharpe["value"].dropna() if sharpe["value"].notna().any() else returns["value"]).idxmax())
    opening = "Of the others, the best for its risk, " * (len(returns) > 1)
    if (
        returns["low"].isna().all()
        and min(case.last_row - case.rows[0] for case in run.cases) < LEAST_PERIODS
    ):
        return (
            "The evidence favours no strategy: the backtest is too short to tell skill from luck.",
            leader,
            opening,
        )
    if _beyond_luck(run, sharpe, -1).all():
        reason = "it earned more for its risk than any other, and by more than luck would give"
        return f"The evidence favours the benchmark, {run.benchmark}: {reason}.", leader, opening
    volatility = run.difference("annual_volatility")
    calmer = volatility["value"][_beyond_luck(run, volatility, -1)].sort_values()
    on_risk = f", though {named(calmer.index, 2)} clearly took less risk" * bool(len(calmer))
    reason = f"none beat {run.benchmark} by more than luck could explain{on_risk}"
    return f"The evidence favours no strategy: {reason}.", leader, opening


def _contrast(run: BacktestView, name: str, opening: str) -> str:
    """Its return and its volatility, beside any benchmark's."""
    figures = []
    for metric, spec in (("annual_return", ".2%"), ("annual_volatility", ".1%")):
        own, gap = run.metrics[metric][name], run.difference(metric)["value"].get(name)
        figures.append(cell(own, spec) + ("" if gap is None else f" against {cell(own - gap, spec)}"))
    subject, basis = f"{opening}{named([name])}{',' * bool(opening)}", costs.basis(run.result, name)
    return f"{subject} had an annual return {basis} of {figures[0]}, and a volatility of {figures[1]}."
