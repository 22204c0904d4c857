"""The report of proposed orders."""

import pandas as pd

from ipo_core.conventions.currencies import decimals
from ipo_core.market.calendar import PERIOD_NAMES
from ipo_core.report.blocks import Axis, Chart, Section, Series, Table, cell, counted, listed
from ipo_core.report.check import rule_table
from ipo_core.report.options import greeks
from ipo_core.report.risk import before_and_after
from ipo_core.report.stress import one_book
from ipo_core.study.result import StudyResult

_MEASURES = {
    "expected_return": "Expected return",
    "volatility": "Standard deviation",
    "mad": "Mean absolute deviation",
    "var_95": "VaR 95%",
    "cvar_95": "CVaR 95%",
    "active_volatility": "Standard deviation against the benchmark",
    "surplus_volatility": "Standard deviation of the surplus",
    "share_without_scenarios": "Share of wealth that has no scenarios",
}
_MOST_BARS = 30


def opening(result: StudyResult) -> list[str]:
    case, decision, orders = result.study.cases[0], result.decisions.iloc[0], result.orders
    base, risk = case.market.universe.base, result.risk.set_index("measure")
    done = "invest a further" if decision["flow"] > 0 else "raise"
    flow = f"{done} {base} {abs(decision['flow']):,.0f}, " if decision["flow"] else ""
    horizon = counted(int(risk["horizon"].iloc[0]), PERIOD_NAMES[case.market.frequency])
    return [
        f"Strategy {case.name} proposes {counted(len(orders), 'order')} for a book worth {base} "
        f"{decision['wealth_before']:,.0f} at the prices of {case.market.date}, and none has been placed.",
        (
            f"They {flow}turn over {decision['turnover']:.1%} of the book and cost about {base} "
            f"{orders['cost'].sum():,.0f}."
        ),
        f"The forecast 95% CVaR goes from {risk['before']['cvar_95']:.2%} to {risk['after']['cvar_95']:.2%}, "
        f"and the expected return from {risk['before']['expected_return']:.2%} to "
        f"{risk['after']['expected_return']:.2%}, over {horizon}.",
    ]


def findings(result: StudyResult) -> list[str]:
    case, decision, said = result.study.cases[0], result.decisions.iloc[0], []
    if decision["total_overlay"]:
        carry = decision["carry"] * case.market.periods_per_year / case.horizon
        said.append(
            f"At today's forward rates the hedges {'cost' if carry < 0 else 'earn'} {abs(carry):.2%} of "
            "wealth a year in carry."
        )
    if decision["flow"]:
        said.append("The weights before trading count the money that comes or goes as cash.")
    if len(result.breaches):
        broken = [f"'{row.rule}' by {row.missed_by:.2g}" for row in result.breaches.itertuples()]
        said.insert(0, f"After the orders, the book misses {listed(broken)} (shares of wealth, or counts).")
    elif case.model.follows_mandate or result.compliance["stated"].any():
        said.append("After the orders, the book meets the mandate.")
    return said


def summary(result: StudyResult) -> Table:
    orders = result.orders
    terms = " " + orders["option_type"] + ", expiring " + orders["expiry"].dt.strftime("%Y-%m-%d")
    frame = pd.DataFrame(
        {
            "Order": orders["side"].str.capitalize()
            + " "
            + orders["kind"].replace("close_forward", "to close forward"),
            "Name": orders["name"]
            + terms.fillna("")
            + orders["non_deliverable"].map({True: " (non-deliverable)", False: ""}),
            "Amount": [
                f"{amount:,.{decimals(code)}f}"
                for amount, code in zip(orders["amount"], orders["currency"], strict=True)
            ],
            "Currency": orders["currency"],
            "Units": [cell(units, ",.15g") for units in orders["units"]],
            "Rate": orders["rate"].fillna(orders["strike"]),
            "Trade date": orders["trade_date"].dt.strftime("%Y-%m-%d"),
            "Value date": orders["value_date"].dt.strftime("%Y-%m-%d"),
            "Premium": orders["premium"],
            "Cost": orders["cost"],
        }
    )
    caption = (
        f"Costs are in {result.study.cases[0].market.universe.base}. Rates are indicative. A forward that is "
        "not yet due stays, and has no order."
    )
    unused = {"Units": orders["units"].isna().all(), "Trade date": orders["trade_date"].nunique() < 2}
    unused["Premium"] = orders["premium"].isna().all()
    caption += " An option's rate is its strike, and its value date that of delivery." * (
        not unused["Premium"]
    )
    return Table(
        frame.drop(columns=[name for name, is_unused in unused.items() if is_unused]),
        formats={"Amount": "s", "Units": "s", "Rate": ".6g", "Premium": ",.2f", "Cost": ",.2f"},
        caption=caption,
        limit=5000,
    )


def sections(result: StudyResult) -> list[Section]:
    changes, shares = result.changes, dict.fromkeys(("Before", "Target", "After"), ".2%")
    rules = result.compliance.groupby("book", sort=False)
    found = [Section(f"The mandate {when} the orders", [rule_table(rows)]) for when, rows in rules][::-1]
    for title, kinds, image in (
        ("Currency exposures", ["exposure"], "exposures"),
        ("Holdings", ["asset", "cash"], "holdings"),
    ):
        rows = changes[changes["kind"].isin(kinds)]
        names = rows["name"].where(rows["kind"] != "cash", rows["name"] + " cash")
        drawn = (rows["after"] - rows["before"]).abs().nlargest(_MOST_BARS).index.sort_values()
        bars = [
            Series(when.capitalize(), rows[when][drawn].to_numpy(), list(names[drawn]), "points")
            for when in ("before", "after")
        ]
        frame = rows[["before", "target", "after"]].rename(columns=str.capitalize)
        frame.insert(0, "Name", names)
        caption = "Target is the strategy's decision; after is what the rounded orders reach."
        chart = Chart(
            f"{title} before and after", bars, x=Axis("Share of wealth", ".0%"), y=Axis(""), image=image
        )
        found.append(Section(title, [chart, Table(frame, formats=shares, caption=caption)]))
    risk = (
        result.risk[["measure", "before", "after"]]
        .replace({"measure": _MEASURES})
        .rename(columns=str.capitalize)
    )
    caption = (
        "Forecasts for both books, without the costs of the orders. They allow for the target having been "
        "chosen on the same data. A fixed rule that has no scenarios is judged on up to five years of "
        "history."
    )
    alpha = result.study.cases[0].model.measure().alpha
    where = before_and_after(result.risk_contributions, result.risk_by_group, alpha)
    books = result.stress.groupby("book", sort=False) if "stress" in result.tables else ()
    return [
        *found,
        Section(
            "Options", [greeks(result.options, "After the orders")] if "options" in result.tables else []
        ),
        Section("Risk", [Table(risk, formats=shares, caption=caption), *where]),
        Section(
            "Stress tests", [one_book(rows, f"{str(when).capitalize()} the orders") for when, rows in books]
        ),
    ]
