"""The report of a real book: why it did as it did, and then all that a backtest's report says."""

import pandas as pd

from ipo_core.report import backtest
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, counted
from ipo_core.report.labels import Label, labelled
from ipo_core.study.result import StudyResult

_EFFECTS = {"unfilled": "Unfilled orders", "strategy": "The strategy"}
_BOOKS = {"real": "Real", "at_market": "The fills at market prices", "model": "The strategy's backtest"}
_MONEY = ",.2f"


def _against(result: StudyResult) -> str:
    return (
        "the benchmark"
        if "benchmark" in result.study.cases[0].references.paths
        else "the strategy's backtest"
    )


def opening(result: StudyResult) -> list[str]:
    last, fills, base = result.shortfall.iloc[-1], result.fills, result.study.cases[0].market.universe.base
    said = [
        f"The book returned {last['real'] - 1:z.2%}, and {_against(result)} {last['benchmark'] - 1:z.2%}.",
        f"Its {counted(len(fills), 'fill')} cost {base} {fills['cost'].sum():,.0f} in fees, and "
        f"{fills['slippage'].sum():z,.0f} against the market's prices.",
    ]
    if "reconciliation" in result.tables and (result.reconciliation["status"] == "agrees").all():
        said.append("The closing holdings agree with the custodian's.")
    return said


def summary(result: StudyResult) -> Table:
    rows, last = result.performance, result.shortfall.iloc[-1]
    lines = [(_against(result).capitalize(), last["benchmark"] - 1)]
    lines += [
        (_EFFECTS.get(name, name.capitalize()), part)
        for name, part in zip(rows["effect"], rows["whole_period"], strict=True)
    ]
    frame = pd.DataFrame([*lines, ("The real book", last["real"] - 1)], columns=["Return of", "Whole period"])
    caption = "The rows add up to the last. Slippage is what the fills cost beyond the experiment's costs."
    return Table(frame, {"Whole period": "+.3%"}, caption=caption)


def sections(result: StudyResult) -> list[Section]:
    levels = result.shortfall
    series = [
        Series(title, levels["date"], levels[name] - levels["benchmark"]) for name, title in _BOOKS.items()
    ]
    chart = Chart(f"Wealth less that of {_against(result)}", series, y=Axis("", ".2%"), image="shortfall")
    rates = dict.fromkeys(("rate", "market_rate"), ".6g")
    return [
        Section("Real and paper books", [chart]),
        Section(
            "Orders that were not filled as given", _table(result, "order_status", "status != 'filled'", {})
        ),
        Section(
            "Differences from the custodian",
            _table(result, "reconciliation", "status != 'agrees'", {"share": ".2%"}),
        ),
        Section("Fills", _table(result, "fills", "amount > 0", rates)),
        *backtest.sections(result),
    ]


def _table(result: StudyResult, name: str, shown: str, formats: dict[str, str]) -> list[Block]:
    if name not in result.tables or (rows := result.tables[name].query(shown).drop(columns="strategy")).empty:
        return []
    numbers = dict.fromkeys(map(str, rows.select_dtypes("number").columns), _MONEY) | formats
    titles = {str(column): str(column).replace("_", " ").capitalize() for column in rows.columns}
    return [
        labelled(
            rows,
            "",
            "",
            **{column: Label(title, numbers.get(column, "")) for column, title in titles.items()},
        )
    ]
