"""Which limits bind, and what they cost."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from ipo_core.report.blocks import Block, cell, listed
from ipo_core.report.labels import Label, labelled
from ipo_core.study.lazy import stacked

GAINS = {
    "risk": "less risk",
    "return": "more return",
    "utility": "more utility",
    "penalised": "a better objective, penalties included",
    "ratio": "a higher ratio",
    "distance": "a smaller move from the model's own weights",
    "budget_gap": "a smaller gap to the budgets",
}
EXPLANATION = (
    "A gain is what the model's objective would improve, in basis points over its horizon, if the limit "
    "were one percentage point looser. It is a slope at the portfolio chosen, on the model's own scenarios, "
    "taken over the decisions that the limit binds. A limit on a count has no slope."
)


def _commonest(names: pd.Series) -> str:
    counts = Counter(name for each in names if each for name in each.split(", "))
    return listed((name for name, _ in counts.most_common()), 5)


def binding(rules: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy, limit that ever binds, and objective."""
    counts = rules.groupby(["strategy", "rule"])["binds"].transform("size")
    bound = rules.assign(decisions=counts)[rules["binds"].astype(bool)]
    return (
        bound.groupby(["strategy", "rule", "objective"], sort=False)
        .agg(
            bound=("binds", "size"),
            decisions=("decisions", "first"),
            mean=("gain_per_point_bp", "mean"),
            most=("gain_per_point_bp", "max"),
            names=("names", _commonest),
        )
        .reset_index()
    )


def blocks(rules: Iterable[pd.DataFrame]) -> list[Block]:
    """From the parts of the table `rules`."""
    parts = [binding(part) for part in rules if len(part)]
    if not parts:
        return []
    table = stacked(parts)
    if table.empty:
        return ["No limit of the mandate binds in any decision."]
    shown = table[["strategy", "rule"]].assign(
        on=table["names"],
        binds=[f"{row.bound:,} of {row.decisions:,}" for row in table.itertuples()],
        mean=table["mean"],
        most=table["most"],
        objective=table["objective"].map(GAINS).where(table["mean"].notna()).map(cell),
    )
    return [
        labelled(
            shown,
            caption=f"{EXPLANATION} Limits that never bind are not listed.",
            rule=Label("Limit", ""),
            on=Label("Most often on", ""),
            binds=Label("Binds in", "s"),
            mean=Label("Mean gain (bp)", ".2f"),
            most=Label("Largest gain (bp)", ".2f"),
            objective=Label("Gain as", ""),
        )
    ]
