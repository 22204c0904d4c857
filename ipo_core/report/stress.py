"""Stress tests of portfolios, and a backtest's record in past episodes."""

import pandas as pd

from ipo_core.report.blocks import Block, Section, Table, cell
from ipo_core.report.labels import Label, by_strategy, charted, labelled, named
from ipo_core.study.result import StudyResult

_FIGURES = {
    "total_return": Label("Return", ".1%"),
    "local_assets": Label("Local assets", ".1%"),
    "currency_moves": Label("Currency moves", ".1%"),
    "hedges": Label("Hedges", ".1%"),
    "options": Label("Options", ".1%"),
    "interest": Label("Interest", ".1%"),
    "holding_costs": Label("Holding costs", ".1%"),
    "cash_call": Label("Cash call", ".1%"),
    "assets_to_sell": Label("Assets to sell", ".1%"),
    "benchmark_return": Label("Benchmark", ".1%"),
    "liabilities_return": Label("Liabilities", ".1%"),
    "funding_ratio": Label("Funding ratio after it", ".0%"),
    "share_implied": Label("Implied", ".0%"),
    "share_unknown": Label("Unknown", ".0%"),
}
_HOW = (
    "An episode runs as a backtest of these weights would, with the interest and carry of its time, and "
    "before the costs of trading. Shocks come at once. The cash call is what the contracts would take in "
    "all, as a share of today's wealth."
)
_SHARES = {
    "share_implied": " Implied is the exposure to series whose moves the scenarios imply.",
    "share_unknown": " Unknown is what stays still: series with no move or scenarios, and cash with no rate.",
}


def _titles(rows: pd.DataFrame, name: str) -> pd.Series:
    spans = [
        f" ({cell(a)} to {cell(b)})" if pd.notna(a) else ""
        for a, b in zip(rows["start"], rows["end"], strict=True)
    ]
    return rows[name] + pd.Series(spans, rows.index, dtype=str)


def one_book(rows: pd.DataFrame, title: str = "") -> Table:
    shown = [
        name for name in _FIGURES if name in rows and (name == "total_return" or rows[name].fillna(0).any())
    ]
    caption = _HOW + "".join(_SHARES.get(name, "") for name in shown)
    return labelled(rows.assign(test=_titles(rows, "test"))[["test", *shown]], title, caption, **_FIGURES)


def along_frontier(rows: pd.DataFrame) -> list[Block]:
    """One strategy's."""
    if len(points := charted(list(rows["point"].unique()), 7)) == 1:
        return [one_book(rows, "Stress tests")]
    gaps = rows["test"][(rows["share_implied"] * rows["start"].notna() + rows["share_unknown"]) > 0.005]
    rows = rows.assign(test=_titles(rows, "test"), point="Point " + rows["point"].astype(str))
    columns = [f"Point {point}" for point in points]
    blocks: list[Block] = [_grid(rows, "test", "point", "total_return", columns, "Return under stress", _HOW)]
    if "funding_ratio" in rows and rows["funding_ratio"].notna().any():
        blocks.append(
            _grid(rows, "test", "point", "funding_ratio", columns, "Funding ratio after the stress", "")
        )
    if rows["cash_call"].any():
        blocks.append(_grid(rows, "test", "point", "cash_call", columns, "Cash call under stress", ""))
    if len(gaps):
        blocks.append(
            f"In {named(gaps.unique())} some holdings have no move of their own. The table `stress` says how "
            "much was implied by the scenarios, and how much was left still."
        )
    return blocks


def _grid(
    rows: pd.DataFrame, down: str, across: str, figure: str, columns: list[str], title: str, caption: str
) -> Table:
    wide = rows.pivot(index=down, columns=across, values=figure).loc[rows[down].unique(), columns]
    wide.insert(0, down.capitalize(), wide.index, allow_duplicates=True)
    return Table(
        wide,
        dict.fromkeys(columns, ".1%"),
        title,
        caption,
        shaded=figure not in ("cash_call", "funding_ratio"),
    )


def episodes(result: StudyResult) -> Section:
    rows = result.episodes.assign(episode=lambda table: _titles(table, "episode"))
    names, blocks = charted(list(by_strategy(rows))), list[Block]()
    rows["funding_ratio"] = 0.0
    if len(rows) and "references" in result.tables and "funding_ratio" in result.references:
        ratios = result.references.set_index(["strategy", "date"])["funding_ratio"]
        rows["funding_ratio"] = ratios.reindex(pd.MultiIndex.from_frame(rows[["strategy", "end"]])).to_numpy()
    for figure, title, caption in (
        ("total_return", "Return", "Over each episode that lies wholly inside the backtest. Not annualised."),
        ("funding_ratio", "Funding ratio at its end", ""),
        ("settled", "Paid in by the contracts", "As a share of the wealth at the episode's start."),
    ):
        for at in range(0, len(names), 6) if rows[figure].any() else ():
            blocks.append(_grid(rows, "episode", "strategy", figure, names[at : at + 6], title, caption))
    return Section("Past episodes", blocks)
