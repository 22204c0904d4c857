"""A backtest's findings. A difference is called real only by a test that allows for the others."""

import numpy as np

from ipo_core.analysis.bootstrap import LEAST_PERIODS
from ipo_core.analysis.significance import CASH
from ipo_core.market.calendar import PERIOD_NAMES
from ipo_core.report import costs
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import cell, counted, listed
from ipo_core.report.labels import LABELS, named, span

COMPARED = {"annual_return": "return", "annual_volatility": "volatility", "sharpe": "Sharpe ratio"}


def sentences(run: BacktestView) -> list[str]:
    shortest = min(run.cases, key=lambda case: case.last_row - case.rows[0])
    periods, frequency = shortest.last_row - shortest.rows[0], shortest.market.frequency
    cautions = []
    if periods < LEAST_PERIODS:
        cautions.append(
            f"A backtest of {counted(periods, PERIOD_NAMES[frequency])} is too short for intervals or tests."
        )
    if periods < 0.99 * shortest.market.calendar.periods_per_year(shortest.rows[0], shortest.last_row):
        cautions.append("Annual figures are extrapolated from less than a year.")
    found = [
        _outcome(run),
        " ".join(cautions),
        _against_benchmark(run),
        _highest_sharpe(run),
        _luck(run),
        _forecasts(run),
        _fallbacks(run),
    ]
    return [sentence for sentence in found if sentence]


def _with_interval(run: BacktestView, metric: str, name: str) -> str:
    row, spec = run.interval(metric).loc[name].to_dict(), LABELS[metric].format
    interval = (
        "" if np.isnan(row["low"]) else f" ({run.level} interval: {span(row['low'], row['high'], spec)})"
    )
    return cell(row["value"], spec) + interval


def _outcome(run: BacktestView) -> str:
    metrics = run.metrics
    returns, volatility = metrics["annual_return"], metrics["annual_volatility"].dropna()
    if len(metrics) == 1:
        name = metrics.index[0]
        return (
            f"The annual return {costs.basis(run.result)} was {_with_interval(run, 'annual_return', name)}, "
            f"and the worst drawdown {metrics['max_drawdown'][name]:z.1%}."
        )
    if len(run.groups) > 1:
        return (
            f"The strategies fall into {len(run.groups)} groups that differ in base currency or in dates. "
            "Each is compared only within its own group."
        )
    parts, bears = [], costs.bears_costs(run.result)
    # Where only some strategies bear costs, each figure says which it is.
    common = f" {costs.basis(run.result)}" if bears.nunique() == 1 else ""
    for noun, values in ((f"annual return{common}", returns), ("volatility", volatility)):
        if len(values):
            low, high = (f"{value:z.2%}" for value in (values.min(), values.max()))
            least, most = (
                named([name]) + f" {costs.basis(run.result, name)}" * (values is returns and not common)
                for name in (str(values.idxmin()), str(values.idxmax()))
            )
            ends = f"ran from {low} for {least} to {high} for {most}."
            parts.append(f"{noun.capitalize()} {f'was {low} for every strategy.' if low == high else ends}")
    return " ".join(parts)


def _against_benchmark(run: BacktestView) -> str:
    tested = {metric: run.difference(metric).dropna(subset="adjusted_p_value") for metric in COMPARED}
    if tested["annual_return"].empty:
        return ""
    clear, unclear = [], []
    for metric, table in tested.items():
        real = table[run.is_real(table)]
        if real.empty and len(table):
            unclear.append(COMPARED[metric])
        for word, own in (("higher", real[real["value"] > 0]), ("lower", real[real["value"] < 0])):
            if len(own):
                # An index is no strategy, so against one all of them are compared.
                everyone = len(run.difference(metric)) == len(own) == len(run.cases) - 1 > 2
                who = "every other strategy" if everyone else named(own.index, 3)
                clear.append(f"{who} had a {word} {COMPARED[metric]}")
    against = f"Against {run.benchmark}"
    count = len(tested["annual_return"])
    terms = f"{run.level} confidence" + (f", allowing for {count:,} comparisons" if count > 1 else "")
    rest = f"difference in {listed(unclear).replace(' and ', ' or ')} can be told from chance"
    if not clear:
        return f"{against}, no {rest} ({terms})."
    return f"{against}: {'; '.join(clear)} ({terms})." + (f" No {rest}." if unclear else "")


def _highest_sharpe(run: BacktestView) -> str:
    sharpes = run.interval("sharpe").dropna(subset="low")["value"]
    if sharpes.empty or len(run.groups) > 1:
        return ""
    name = str(sharpes.idxmax())
    sharpe = _with_interval(run, "sharpe", name)
    if len(run.cases) == 1:
        return f"The Sharpe ratio was {sharpe}."
    return f"{named([name])} had the highest Sharpe ratio, {sharpe}."


def _luck(run: BacktestView) -> str:
    table = run.result.deflated_sharpe.dropna(subset="deflated_sharpe").set_index("strategy")
    if table.empty or len(run.groups) > 1:
        return ""
    name = str(table["information_ratio"].idxmax())
    best = table.loc[name].to_dict()
    if best["benchmark"] == CASH:
        return "There is no benchmark to tell skill from the market's return. Name one." * (
            best["trials"] > 1
        )
    if best["information_ratio"] <= 0:
        return f"No strategy had a higher arithmetic mean return than {run.benchmark}."
    ratio = "the highest information ratio," if len(table) > 1 else "an information ratio of"
    # The deflated ratio takes returns as independent, so the block bootstrap must agree with it.
    stands_out = run.is_real(run.difference("annual_mean_return"))[name]
    passes = best["deflated_sharpe"] >= run.settings.level and stands_out
    verdict = "is more than luck would give" if passes else "could be luck"
    subject = f"As the best of {best['trials']:,} trials, that lead" if best["trials"] > 1 else "That lead"
    return (
        f"{named([name])} had {ratio} {best['information_ratio']:.2f} against {named([best['benchmark']])}. "
        f"{subject} {verdict}."
    )


def _forecasts(run: BacktestView) -> str:
    table = run.result.coverage
    table = table[table["forecasts"] >= LEAST_PERIODS]
    if table.empty:
        return ""
    failed = table[table["p_value"] <= (1 - run.settings.level) / len(table)].sort_values("p_value")
    if failed.empty:
        return "No forecast of value at risk fails its test, allowing for the number of strategies tested."
    parts = []
    too_often = failed["breaches"] > failed["expected_breaches"]
    for word, own in (("understated", failed[too_often]), ("overstated", failed[~too_often])):
        if len(own):
            worst = own.iloc[0]
            whose = f"for {named([worst['strategy']])}, " if len(own) > 1 else ""
            parts.append(
                f"{named(own['strategy'], 3)} {word} risk: {whose}losses passed the forecast value at "
                f"risk on {worst['breaches']:,} of {worst['forecasts']:,} dates, where "
                f"{worst['expected_breaches']:.1f} were expected."
            )
    return " ".join(parts)


def _fallbacks(run: BacktestView) -> str:
    decisions, notes = run.result.decisions, run.result.notes
    happened = {
        "kept the last portfolio for want of a new one": decisions.query("status == 'kept'").assign(count=1),
        "could not reach the target": notes[notes["kind"] == "target_missed"],
        "could not keep within the cap on risk": notes[notes["kind"] == "cap_missed"],
    }
    return " ".join(
        f"{named(rows['strategy'].unique(), 3)} {what} in {rows['count'].sum():,} of "
        f"{counted(decisions['strategy'].isin(rows['strategy']).sum(), 'decision')}."
        for what, rows in happened.items()
        if len(rows)
    )
