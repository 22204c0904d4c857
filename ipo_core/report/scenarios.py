"""The report of a scenarios run: scenarios beside history, the fits, arbitrage and stability."""

import numpy as np
import pandas as pd

from ipo_core.report import data_tests, stability
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, counted, listed
from ipo_core.report.labels import headed
from ipo_core.study.result import StudyResult

_MOMENTS = {"mean": ".3%", "deviation": ".2%", "skewness": ".2f", "kurtosis": ".2f"}
_DEPENDENCE = {"correlation": "Correlations", "lower_tail": "Joint falls", "upper_tail": "Joint rises"}
_MOST_POINTS = 600
_MOST_COLUMNS = 30


def opening(result: StudyResult) -> list[str]:
    arbitrage, said = _table(result, "arbitrage"), []
    if len(arbitrage):
        affected = arbitrage.loc[arbitrage["with_arbitrage"] > 0, "strategy"].unique()
        tested, found = counted(arbitrage["nodes"].sum(), "node"), arbitrage["with_arbitrage"].sum()
        said.append(
            f"Arbitrage was found in {listed(affected)}: {found:,} of {tested} tested."
            if len(affected)
            else f"No arbitrage was found in {tested} tested."
        )
    falls = _rows(result.dependence, statistic="lower_tail").dropna()
    means = falls.groupby("strategy", sort=False)[["history", "scenarios"]].mean()
    if len(thin := means.index[means["scenarios"] < 0.9 * means["history"]]):
        said.append(f"Series fall together at least a tenth less often than in history under {listed(thin)}.")
    said += _shifted_means(result)
    needed = _table(result, "scenarios_needed")
    if len(needed):
        short = needed.loc[~(needed["needed"] <= needed["size"]), "strategy"]
        said.append(
            f"Too few scenarios for a stable answer: {listed(short)}. See Stability."
            if len(short)
            else "Every strategy tested for stability has enough scenarios."
        )
    return said or ["The scenarios' means, and how often their series fall together, raise no doubt."]


def _shifted_means(result: StudyResult) -> list[str]:
    """Names the strategies with a mean far enough from history's to steer an optimiser."""
    means, deviations = (_rows(result.moments, statistic=statistic) for statistic in ("mean", "deviation"))
    shifts = (means["scenarios"] - means["history"]).abs() / deviations["history"].replace(
        0, np.nan
    ).to_numpy()
    if not (shifts > 0.2).any():
        return []
    worst = means.iloc[int(np.nanargmax(shifts))]
    return [
        f"Some means differ from history's under {listed(means.loc[shifts > 0.2, 'strategy'].unique())}: "
        f"{worst['series']} returns {worst['scenarios']:.3%} against {worst['history']:.3%}."
    ]


def summary(result: StudyResult) -> Table:
    kinds = {case.name: case.source.generator.kind for case in result.study.cases if case.source}
    rows = []
    for name, nodes in result.scenarios.iloc[:, :3].groupby("strategy", sort=False):
        deviations = _rows(result.moments, strategy=name, statistic="deviation").query("history > 0")
        correlations = _rows(result.dependence, strategy=name, statistic="correlation")
        arbitrage = _table(result, "arbitrage", name)
        rows.append(
            {
                "Strategy": name,
                "Kind": kinds[str(name)],
                "Scenarios": int((~nodes["node"].isin(nodes["parent"])).sum()),
                "Risk / history's": (deviations["scenarios"] / deviations["history"]).mean(),
                "Correlation gap": (correlations["scenarios"] - correlations["history"]).abs().max(),
                "Arbitrage": arbitrage["with_arbitrage"].sum() / arbitrage["nodes"].sum()
                if len(arbitrage)
                else np.nan,
            }
        )
        if "scenarios_needed" in result.tables:
            rows[-1]["Needed"] = next(
                iter(stability.needed(result, _table(result, "scenarios_needed", name))), np.nan
            )
    return Table(
        pd.DataFrame(rows),
        {"Scenarios": ",d", "Risk / history's": ".2f", "Correlation gap": ".3f", "Arbitrage": ".0%"},
        caption="Risk is the mean ratio of standard deviations, the gap is the largest over all pairs, and "
        "arbitrage is the share of nodes that hold it.",
    )


def sections(result: StudyResult) -> list[Section]:
    names = result.scenarios["strategy"].unique().tolist()
    detail = [Section(name, _strategy(result, name), collapsed=len(names) > 1) for name in names]
    return [
        Section("Scenarios beside history", _comparison(result)),
        Section("Views", _views(result)),
        Section("Each strategy", detail),
        Section("Tests of the data", data_tests.blocks(result)),
        Section("Arbitrage", _arbitrage(result)),
        Section("Stability", stability.blocks(result)),
    ]


def _table(result: StudyResult, name: str, strategy: object = None) -> pd.DataFrame:
    table = result.tables.get(name, pd.DataFrame(columns=["strategy"]))
    return table if strategy is None else _rows(table, strategy=strategy)


def _rows(table: pd.DataFrame, **equal: object) -> pd.DataFrame:
    return table[np.all([table[column] == value for column, value in equal.items()], axis=0)]


def _against_history(
    table: pd.DataFrame, statistic: str, title: str, spec: str, caption: str = ""
) -> list[Block]:
    order = table["strategy"].unique().tolist()
    rows = _rows(table, statistic=statistic).dropna()
    if rows.empty:
        return []
    series = []
    for name, own in rows.groupby("strategy", sort=False):
        shown = own.iloc[:: -(-len(own) // _MOST_POINTS)]
        series.append(Series(str(name), shown["history"], shown["scenarios"], "points", order.index(name)))
    ends = [rows["history"].min(), rows["history"].max()]
    series.append(Series("", ends, ends, "guide"))
    # A few draws from a heavy tail can make one kurtosis a hundred times the rest.
    log = statistic == "kurtosis" and rows["scenarios"].max() > 5 * ends[1]
    axes = Axis("History", spec, log), Axis("Scenarios", spec, log)
    return [Chart(title, series, *axes, caption=caption, image=statistic, half=True)]


def _comparison(result: StudyResult) -> list[Block]:
    tail = "The chance that one series is in its {} tenth when another is. Independence gives 10%."
    blocks = [
        *_against_history(result.moments, "deviation", "Standard deviations", ".2%"),
        *_against_history(result.moments, "mean", "Means", ".2%"),
        *_against_history(result.moments, "skewness", "Skewness", ".2f"),
        *_against_history(result.moments, "kurtosis", "Kurtosis", ".2f", "A normal distribution has 3."),
        *_against_history(
            result.dependence, "lower_tail", _DEPENDENCE["lower_tail"], ".0%", tail.format("worst")
        ),
        *_against_history(
            result.dependence, "upper_tail", _DEPENDENCE["upper_tail"], ".0%", tail.format("best")
        ),
        *_against_history(result.dependence, "correlation", _DEPENDENCE["correlation"], ".2f"),
    ]
    opening = (
        "A point is a series or a pair, and lies on the dashed line where the scenarios equal history. "
        "History is the window's returns over the horizon, equally weighted; a tree is shown by its first "
        "stage. GARCH scenarios describe today, so their risks differ from the window's average by design."
    )
    return [opening, *blocks] if blocks else []


def _strategy(result: StudyResult, name: str) -> list[Block]:
    moments, formats = _table(result, "moments", name), {}
    wide = pd.DataFrame({"Series": moments["series"].unique()})
    for statistic, spec in _MOMENTS.items():
        own = _rows(moments, statistic=statistic)
        for side, heading in (("scenarios", statistic.capitalize()), ("history", f"History's {statistic}")):
            if own[side].notna().any():
                wide[heading], formats[heading] = own[side].to_numpy(), spec
    blocks: list[Block] = [*_shape_charts(result, name), Table(wide, formats, title="Moments")]
    pairs = _table(result, "dependence", name)
    for statistic in ("correlation", "lower_tail"):
        blocks += _pair_table(
            _rows(pairs, statistic=statistic), wide["Series"].tolist(), _DEPENDENCE[statistic]
        )
    for title, cells in _table(result, "parameters", name).groupby("table", sort=False):
        values = cells["value"].astype(object).where(cells["value"].notna(), cells["text"])
        width = int((cells["row"] == 0).sum())
        frame = pd.DataFrame(
            values.to_numpy().reshape(-1, width), columns=cells["name"].iloc[:width].tolist()
        )
        frame = frame.iloc[:, : _MOST_COLUMNS + 1]
        if str(title).lower().endswith(("correlations", "dependence")):
            frame = frame.rename(columns={"series": "Series"}).infer_objects()
            table = Table(frame, dict.fromkeys(frame.columns, ".2f"), shaded=True, limit=_MOST_COLUMNS)
        else:
            table = Table(headed(frame).infer_objects())
        blocks.append(Section(f"Fitted: {title}", [table], collapsed=len(frame) > 1))
    return blocks


def _shape_charts(result: StudyResult, name: str) -> list[Block]:
    """Every series' quantiles in units of its own deviation, so that one chart shows all the tails."""
    moments, quantiles = _table(result, "moments", name), _table(result, "quantiles", name)
    mean, deviation = (
        _rows(moments, statistic=s).set_index("series")["history"] for s in ("mean", "deviation")
    )
    varying = deviation.index[deviation > 0][:_MOST_COLUMNS]
    quantiles = quantiles[quantiles["series"].isin(varying)]
    if quantiles.empty:
        return []
    x, y = (
        (quantiles[side] - quantiles["series"].map(mean)) / quantiles["series"].map(deviation)
        for side in ("history", "scenarios")
    )
    series = [Series("", x, y, "points", 0), Series("", [x.min(), x.max()], [x.min(), x.max()], "guide")]
    caption = "Each series' 1st to 99th percentiles, standardised by history's mean and deviation."
    return [Chart("Quantiles", series, Axis("History", ".1f"), Axis("Scenarios", ".1f"), caption=caption)]


def _pair_table(pairs: pd.DataFrame, names: list[str], title: str) -> list[Block]:
    if pairs.empty:
        return []
    matrix = np.full((len(names), len(names)), np.nan)
    first, second = (pd.Index(names).get_indexer(pd.Index(pairs[column])) for column in ("first", "second"))
    matrix[second, first], matrix[first, second] = pairs["scenarios"], pairs["history"]
    shown = names[:_MOST_COLUMNS]
    frame = pd.concat(
        [pd.DataFrame({"Series": names}), pd.DataFrame(matrix[:, : len(shown)], columns=shown)], axis=1
    )
    caption = "Scenarios below the diagonal, history above it."
    table = Table(frame, dict.fromkeys(shown, ".2f"), caption=caption, shaded=True, limit=_MOST_COLUMNS)
    return [Section(title, [table], collapsed=True)]


def _views(result: StudyResult) -> list[Block]:
    views = _table(result, "views")
    if views.empty:
        return []
    caption = (
        "The left side of each view before and after, a year for means and volatilities. Effective scenarios "
        "are the exponential of the probabilities' entropy."
    )
    formats = {"Prior": ".2%", "Posterior": ".2%", "Effective scenarios": ",.1f"}
    names = {"entropy_pooling": "Entropy pooling", "black_litterman": "Black-Litterman"}
    return [Table(headed(views.replace({"method": names})), formats, caption=caption)]


def _arbitrage(result: StudyResult) -> list[Block]:
    counts = _table(result, "arbitrage")
    if counts.empty:
        return []
    blocks: list[Block] = [
        "A node holds arbitrage if some long and short positions in assets, base cash and forwards cost "
        "nothing, lose in none of its children and gain in one. Costs and the mandate are left out, so a "
        "model may be unable to exploit it. Forwards are priced by parity or at the expected spot, as shown.",
        Table(headed(counts), {"Share": ".0%"}),
    ]
    for name, held in _table(result, "arbitrage_portfolio").groupby("strategy", sort=False):
        caption = f"It never loses, and gains {held['expected_gain'].iloc[0]:.3%} on average."
        table = Table(headed(held[["kind", "name", "weight"]]), {"Weight": "+.2%"}, caption=caption)
        blocks.append(
            Section(f"{name}: the portfolio at node {held['node'].iloc[0]}", [table], collapsed=True)
        )
    return blocks
