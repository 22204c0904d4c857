"""The report's section on plans over a tree: today's decision, the later ones and where they end."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, cell
from ipo_core.report.labels import Label, by_strategy, charted, labelled, named, risk_name
from ipo_core.study.result import StudyResult

_MOST_POSITIONS, _MOST_STAGES = 12, 4
_WEIGHT = Axis("Share of the node's wealth", ".1%")
_LABELS = {
    "value_at_risk": Label("VaR", ".3%"),
    "risk": Label("CVaR", ".3%"),
    "holding_risk": Label("CVaR if held", ".3%"),
    "recourse_value": Label("Worth of later decisions", ".3%"),
    "expected_cash_flow": Label("Expected cash flows", ".3%"),
}


def _planned(result: StudyResult) -> tuple[str, dict[str, pd.DataFrame]]:
    """The column that tells decisions apart, and each strategy's decisions that have a plan."""
    if "plan_spread" not in result.tables:
        return "", {}
    key = "point" if "point" in result.plan_spread else "date"
    decisions = result.tables["frontier" if key == "point" else "decisions"]
    keys = ["strategy", key]
    return key, by_strategy(decisions.merge(result.plan_spread[keys].drop_duplicates(), on=keys))


def findings(result: StudyResult) -> list[str]:
    planned = {name: own for name, own in _planned(result)[1].items() if "recourse_value" in own}
    worth = {name: own["recourse_value"].dropna() * 1e4 for name, own in planned.items()}
    compared = {name: own for name, own in worth.items() if len(own)}
    if not compared:
        return []
    every = pd.concat(compared)
    amount = " to ".join(dict.fromkeys(cell(end, ".1f") for end in (every.min(), every.max())))
    return [
        f"Against holding today's portfolio to the horizon, the later decisions of {named(compared, 3)} are "
        f"worth {amount} basis points of CVaR, on the trees that chose them."
    ]


def sections(result: StudyResult) -> list[Section]:
    key, planned = _planned(result)
    if not planned:
        return []
    spreads, ends = by_strategy(result.plan_spread), by_strategy(result.plan_terminal)
    blocks: list[Block] = [
        "Only today's decision is traded. Returns and losses here are on starting wealth, at the end of the "
        "tree, with any cash flows included."
    ]
    for number, name in enumerate(charted(list(planned))):
        own, parts = planned[name], list[Block]()
        shown = sorted({0, len(own) // 2}) if key == "point" else [len(own) - 1]
        for _, decision in own.iloc[shown].iterrows():
            where = f"point {decision[key]}" if key == "point" else cell(decision[key])
            spread, end = (table[table[key] == decision[key]] for table in (spreads[name], ends[name]))
            parts += [*_weights(spread, where), _terminal(end, decision, where)]
        blocks.append(Section(name, [*parts, _figures(own, key)], collapsed=number > 0))
    return [Section("Plans over the tree", blocks)]


def _weights(spread: pd.DataFrame, where: str) -> list[Chart]:
    labels = spread["name"].where(spread["kind"] == "asset", spread["name"] + " " + spread["kind"])
    spread = spread.assign(label=labels, size=spread["mean"].abs() + spread["p90"] - spread["p10"])
    charts = []
    for stage, own in list(spread.groupby("stage"))[: _MOST_STAGES + 1]:
        rows = own.nlargest(_MOST_POSITIONS, "size").sort_index()
        names = rows["label"].to_numpy(dtype=object)
        caption = f"The {len(rows)} largest of {len(own)} positions. " * (len(rows) < len(own))
        if stage == 0:
            title, series = f"Today's decision, {where}", Series("", rows["mean"], names, "bars")
        else:
            title = f"Decisions after stage {stage}, {where}"
            series = Series("", rows["median"], names, "points", low=rows["p10"], high=rows["p90"])
            caption += "The median over the stage's nodes, and the range from 10% to 90% by probability."
        charts.append(Chart(title, [series], _WEIGHT, caption=caption.strip(), half=True))
    return charts


def _terminal(bins: pd.DataFrame, decision: pd.Series, where: str) -> Chart:
    middles, top = (bins["return_from"] + bins["return_to"]) / 2, bins["probability"].max()
    measure = risk_name("cvar", decision["alpha"])
    losses = {measure.replace("CVaR", "VaR"): decision["value_at_risk"], measure: decision["risk"]}
    marks = [
        Series(f"{name}: {cell(loss, '.2%')}", [-loss, -loss], [0, top]) for name, loss in losses.items()
    ]
    return Chart(
        f"Return at the horizon, {where}",
        [Series("Leaves", middles, bins["probability"], "bars"), *marks],
        Axis("Return on starting wealth", ".2%"),
        Axis("Probability", ".1%"),
        "VaR and CVaR are losses, so each is drawn at minus its value.",
    )


def _figures(own: pd.DataFrame, key: str) -> Block:
    table = own.filter([key, "target", "expected_return", *_LABELS]).dropna(axis=1, how="all")
    caption = ""
    if "holding_status" in own and own["holding_status"].notna().any():
        caption = (
            "Held: the least CVaR at the same target with no trading after today; a dash if holding cannot "
            "reach it. The worth can be negative, since a held portfolio is not kept within the mandate and "
            "rolls no forwards."
        )
    return labelled(table, "Each plan", caption, **_LABELS)
