"""The report of a book's check against its mandate."""

import pandas as pd

from ipo_core.report.blocks import Section, Table, counted, listed
from ipo_core.study.result import StudyResult

_COUNTS = ("max_assets", "min_assets", "max_forwards")


def opening(result: StudyResult) -> list[str]:
    rules, date = result.compliance, result.study.cases[0].market.date
    broken = [f"'{rule}'" for rule in rules["rule"][~rules["holds"]]]
    verdict = f"breaks {listed(broken)}" if broken else f"meets the mandate's {counted(len(rules), 'rule')}"
    return [f"At the prices of {date}, the book {verdict}."]


def summary(result: StudyResult) -> Table:
    return rule_table(result.compliance)


def rule_table(rules: pd.DataFrame) -> Table:
    """Breaches first, and then the rules that the user stated."""
    rules = rules.sort_values(["holds", "stated"], ascending=[True, False], kind="stable")
    formats = [".0f" if rule.startswith(_COUNTS) else ".2%" for rule in rules["rule"]]
    frame = pd.DataFrame({"Rule": rules["rule"], "Nearest to it": rules["name"].fillna("")})
    for column in ("value", "limit", "headroom"):
        frame[column.capitalize()] = list(map(format, rules[column] + 0.0, formats))
    frame["Holds"] = rules["holds"].map({True: "yes", False: "NO"})
    caption = "A rule on each asset, currency or pair shows the one with the least headroom."
    return Table(
        frame, formats=dict.fromkeys(("Value", "Limit", "Headroom"), "s"), caption=caption, limit=500
    )


def sections(result: StudyResult) -> list[Section]:
    frame = result.positions[["kind", "name", "weight"]].rename(columns=str.capitalize)
    return [Section("Holdings", [Table(frame, formats={"Weight": ".2%"}, caption="Shares of wealth.")])]
