"""The sections of a backtest's report that test it: intervals, selection and forecasts."""

import numpy as np
import pandas as pd

from ipo_core.analysis.bootstrap import LEAST_PERIODS, block_length
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, cell, listed
from ipo_core.report.labels import LABELS, Label, charted, labelled, p_value_text, risk_name, span
from ipo_core.report.verdict import COMPARED


def is_it_real(run: BacktestView) -> Section:
    result = run.result
    if result.intervals["low"].isna().all():
        return Section("Is it real?", [f"Intervals and tests need at least {LEAST_PERIODS} periods."])
    lengths = {block_length(case.last_row - case.rows[0], run.settings.block) for case in run.cases}
    method = (
        f"Each {run.level} interval comes from {run.settings.resamples:,} resamples of the returns, in "
        f"blocks of {listed(map(str, sorted(lengths)))} periods. It shows how far a figure could move by "
        "chance in a history like this one. It does not allow for a future unlike the past, or for choices "
        "made with hindsight."
    )
    compared = result.differences["low"].notna().any()
    blocks: list[Block] = [method, *(_differences(run) if compared else []), _selection(run)]
    return Section(
        "Is it real?", [*blocks, Section("Every metric with its interval", _intervals(run), collapsed=True)]
    )


def _differences(run: BacktestView) -> list[Block]:
    benchmarks = run.result.differences["benchmark"].unique()
    against = run.benchmark
    first = run.difference("annual_return")
    table = pd.DataFrame({"Strategy": first.index}, index=first.index)
    if len(benchmarks) > 1:
        table["Benchmark"] = first["benchmark"]
    blocks: list[Block] = []
    formats: dict[str, str] = {}
    for metric in COMPARED:
        rows, label = run.difference(metric), LABELS[metric]
        shown = rows.loc[charted(list(rows.index))]
        real = run.is_real(shown)
        names = shown.index.to_numpy(dtype=object)
        series = [
            Series(name, shown["value"].where(own), names, "points", colour, shown["low"], shown["high"])
            for name, own, colour in (("Beyond chance", real, 0), ("Cannot be told from chance", ~real, 7))
            if own.any()
        ]
        axis, image = (
            Axis(f"Difference, with its {run.level} interval", f"+{label.format}"),
            f"{metric}_difference",
        )
        title = f"{label.title} against {against}"
        blocks.append(Chart(title, series, axis, image=image if metric == "sharpe" else "", half=True))
        table[label.title] = _with_spans(rows, label.format, "+")
        table[f"p, {COMPARED[metric]}"] = rows["adjusted_p_value"].map(p_value_text)
        formats |= dict.fromkeys(table.columns[-2:], "s")
    caption = (
        "Each interval stands alone. The p-values, and the colours above, allow for the number of strategies "
        "compared, so an interval can leave out zero and still fall short."
    )
    return [*blocks, Table(table, formats, f"Differences from {against}", caption)]


def _with_spans(rows: pd.DataFrame, spec: str, sign: str = "") -> pd.Series:
    texts = [
        cell(value, sign + spec) + ("" if np.isnan(low) else f" ({span(low, high, spec)})")
        for value, low, high in zip(rows["value"], rows["low"], rows["high"], strict=True)
    ]
    return pd.Series(texts, rows.index)


def _selection(run: BacktestView) -> Table:
    table = run.result.deflated_sharpe.set_index("strategy")[
        ["benchmark", "information_ratio", "trials", "hurdle", "deflated_sharpe"]
    ]
    caption = (
        "The information ratio is the Sharpe ratio of the lead over the benchmark. The hurdle is the best "
        "that so many trials without skill would be expected to show. The deflated ratio is the confidence "
        "that the true one is above it."
    )
    sets = run.result.confidence_set
    for criterion, rows in sets.groupby("criterion"):
        texts = [
            f"{cell(held)} (p {p_value_text(p)})"
            for held, p in zip(rows["included"], rows["p_value"], strict=True)
        ]
        table[f"set_{criterion}"] = pd.Series(texts, rows["strategy"])
    if len(sets):
        caption += (
            f" The last two columns are {run.level} model confidence sets: a no rules the strategy out."
        )
    return labelled(
        table.reset_index(),
        "Allowing for the strategies tried",
        caption,
        hurdle=Label("Hurdle", ".2f"),
        deflated_sharpe=Label("Deflated ratio", ".3f"),
        set_return=Label("May have the highest return", ""),
        set_volatility=Label("May be the least volatile", ""),
    )


def _intervals(run: BacktestView) -> list[Block]:
    metrics = [metric for metric in LABELS if metric in set(run.result.intervals["metric"])]
    texts = {metric: _with_spans(run.interval(metric), LABELS[metric].format) for metric in metrics}
    table = pd.DataFrame(texts).reindex(run.metrics.index)
    tables: list[Block] = [
        labelled(table.iloc[:, at : at + 4].reset_index()) for at in range(0, len(metrics), 4)
    ]
    return [
        *tables,
        "The intervals of drawdown, Calmar ratio and historical VaR are rough. Those of a strategy's own "
        "risk are too narrow when volatility clusters. No finding uses any of these.",
    ]


def forecasts(run: BacktestView) -> Section:
    table = run.result.coverage
    if table.empty:
        return Section("Forecast against realised", [])
    shown = table[["strategy", "horizon", "forecasts", "expected_breaches", "breaches"]].assign(
        p_value=table["p_value"].map(p_value_text),
        measure=list(map(risk_name, table["risk_measure"], table["alpha"], table["relative_to"])),
        **{
            name: table[name]
            for name in ("forecast_risk", "realised_risk", "forecast_return", "realised_return")
        },
    )
    caption = (
        "A breach is a loss beyond the value at risk that was forecast on the trade's date. A small "
        "p-value (Kupiec's test) means too many or too few. Risks and returns are over the horizon, in "
        "periods, and forecasts are means over the dates. With a relative measure, the returns are relative "
        "too."
    )
    labels = {name: Label(name.replace("_", " ").capitalize()) for name in shown.columns[-4:]}
    labels |= {"expected_breaches": Label("Expected breaches", ".1f"), "p_value": Label("p", "s")}
    return Section("Forecast against realised", [labelled(shown, "", caption, **labels)])


def breaches(own: pd.DataFrame) -> Chart:
    """From one strategy's rows of `forecasts`."""
    breached = own[own["breach"]]
    series = [
        Series("Realised return", own["date"], own["realised_return"], colour=7),
        Series("Forecast value at risk", own["date"], -own["value_at_risk"], colour=0),
        Series("Breach", breached["date"], breached["realised_return"], "points", 3),
    ]
    return Chart("Returns against forecast risk", series, y=Axis("Over the horizon", ".2%"), half=True)
