"""A projection's report: what may happen, how likely the bad outcomes are, and what it all assumes."""

import numpy as np
import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, cell, counted, listed
from ipo_core.report.labels import by_strategy, charted, left_out, named
from ipo_core.study.result import StudyResult

_MOST_SENTENCES = 4
_TITLES = {"funding_ratio": "Funding ratio", "wealth": "Growth of one unit", "value": "Value of the fund"}
_ERRORS = (
    "The figure after ± is the standard error of sampling. It says nothing of errors in the assumptions."
)


class _Run:
    def __init__(self, result: StudyResult) -> None:
        self.result, self.settings = result, result.study.experiment.projection
        self.names = result.metrics["strategy"].unique().tolist()
        self.cases = [case for case in result.study.cases if case.name in self.names]
        self.values, self.errors = (
            result.metrics.pivot(index="strategy", columns="metric", values=column).loc[self.names]
            for column in ("value", "standard_error")
        )
        self.years = counted(self.settings.years, "year")
        size = int(np.clip(np.log10(self.values["value_p95"].max() + 1) // 3, 0, 2))
        bases = " or ".join(dict.fromkeys(case.market.universe.base for case in self.cases))
        self.unit, self.scale = f"{bases}{('', ' thousand', ' million')[size]}", 1000.0**size
        self.has_money = any(
            "capital" in case.variant.experiment.backtest.model_fields_set for case in self.cases
        )

    def has(self, metric: str) -> bool:
        return metric in self.values and bool(self.values[metric].notna().any())

    def watched(self, name: str) -> str:
        return "funding_ratio" if self.cases[self.names.index(name)].references.liabilities else "wealth"

    def table(self, columns: dict[str, tuple[str, str]], title: str = "", caption: str = "") -> Table:
        """`columns` give each heading its metric and format. A format without `%` is one for money."""
        frame = {"Strategy": self.names}
        for heading, (metric, spec) in columns.items():
            if self.has(metric):
                scale = self.scale if spec.startswith(",") else 1.0
                figures = zip(self.values[metric] / scale, self.errors[metric] / scale, strict=True)
                frame[heading] = [_with_error(value, error, spec) for value, error in figures]
        return Table(pd.DataFrame(frame), title=title, caption=caption)

    def of(self, name: str, metric: str) -> float:
        return float(self.values[metric][name])


def _with_error(value: float, error: float, spec: str) -> str:
    return cell(value, spec) + (
        "" if np.isnan(value + error) else f" ± {cell(error, spec).removesuffix('%')}"
    )


def _share(probability: float) -> str:
    return (
        "under 1%"
        if 0 < probability < 0.005
        else "over 99%"
        if 0.995 < probability < 1
        else f"{probability:.0%}"
    )


def opening(result: StudyResult) -> list[str]:
    run = _Run(result)
    if len(run.names) == 1:
        return [_outlook(run, run.names[0])]
    watched = run.watched(run.names[0])
    names = [name for name in run.names if run.watched(name) == watched]
    what, spec = ("funding ratio", ".0%") if watched == "funding_ratio" else ("value of one unit", ".2f")
    low, median = (
        pd.Series({name: run.of(name, f"{watched}_{level}") for name in names}).dropna()
        for level in ("p5", "median")
    )
    if low.empty or median.empty:
        return [_outlook(run, run.names[0])]
    safest, richest = str(low.idxmax()), str(median.idxmax())
    figures = {
        name: (
            f"{cell(median[name], spec)} on the median path, and {cell(low[name], spec)} or less on one "
            "path in twenty"
        )
        for name in (safest, richest)
    }
    basis = "On the paths of history" if run.settings.replay else "On these assumptions"
    if safest == richest:
        return [
            f"{basis}, {named([safest])} does best both on the median path and on bad ones.",
            f"Its {what} ends at {figures[safest]}.",
        ]
    return [
        f"{basis}, no strategy does best throughout: the choice is between growth and safety.",
        f"With {named([richest])} the {what} ends at {figures[richest]}.",
        f"With {named([safest])} it ends at {figures[safest]}.",
    ]


def findings(result: StudyResult) -> list[str]:
    run = _Run(result)
    found = [_outlook(run, name) for name in run.names[:_MOST_SENTENCES] if len(run.names) > 1]
    if len(run.names) > _MOST_SENTENCES:
        found.append(f"The tables have all {len(run.names):,} strategies.")
    if run.settings.goal:
        found.append(_contributions(run))
    if run.settings.replay:
        paths, independent = run.values["paths"].max(), run.values["independent_paths"].max()
        found.append(
            f"The {paths:,.0f} paths of history overlap, and amount to {independent:.1f} independent ones."
        )
        if any(case.references.cash_flows for case in run.cases):
            found.append("Each starts with the same capital, at the funding ratio of its own date's curve.")
        return found
    if not run.settings.mean_uncertainty:
        found.append(
            "The expected returns are taken as certain, so the true range is wider. "
            "`projection.mean_uncertainty` allows for errors in them."
        )
    return found


def _outlook(run: _Run, name: str) -> str:
    watched = run.watched(name)
    low, median, high = (run.of(name, f"{watched}_{level}") for level in ("p5", "median", "p95"))
    what, spec = ("the funding ratio", ".0%") if watched == "funding_ratio" else ("one unit invested", ".2f")
    band = f"between {cell(low, spec)} and {cell(high, spec)} on nine paths in ten"
    end = f"{what} ends {band}, with a median of {cell(median, spec)}"
    if np.isnan(high):
        end = "nothing more is owed"
    floor, chance = cell(run.of(name, "floor"), spec), _share(run.of(name, "probability_ever_below_floor"))
    risks = f"{what.capitalize()} falls below {floor} at some time on {chance} of the paths"
    if runs_out := run.of(name, "probability_run_out"):
        risks += f", and the money runs out on {_share(runs_out)}"
    return f"After {run.years} under {named([name])}, {end}. {risks}."


def _goal(run: _Run) -> str:
    goal = run.settings.goal
    assert goal
    what = (
        f"{goal.value / run.scale:,.1f} {run.unit}"
        if goal.value
        else f"a funding ratio of {goal.funding_ratio:.0%}"
    )
    return f"{what} after {run.years} on {goal.probability:.0%} of the paths"


def _contributions(run: _Run) -> str:
    if (run.values["contribution"] == 0).all():
        return f"No further contribution is needed to reach {_goal(run)}."
    amounts = run.values["contribution"].head(_MOST_SENTENCES) / run.scale
    each = [
        f"{cell(amount, ',.1f') if amount else 'nothing'} under {named([str(name)])}"
        for name, amount in amounts.items()
    ]
    return f"To reach {_goal(run)}, the further contribution a year, in {run.unit}, is {listed(each)}."


def summary(result: StudyResult) -> Table:
    run = _Run(result)
    shown, spec = ("funding_ratio", ".0%") if run.has("funding_ratio_median") else ("wealth", ".2f")
    floors = run.values["floor"].unique()
    frame = {
        "Strategy": run.values.index.to_series(),
        "Paths": run.values["paths"],
        "Median return": run.values["annual_return_median"],
        f"Median {shown.replace('_', ' ')}": run.values[f"{shown}_median"],
        "5th percentile": run.values[f"{shown}_p5"],
        "95th percentile": run.values[f"{shown}_p95"],
        f"Ever below {cell(floors[0], spec) if len(floors) == 1 else 'its floor'}": run.values[
            "probability_ever_below_floor"
        ],
        "Runs out": run.values["probability_run_out"],
    }
    formats = dict(zip(list(frame)[1:], (",d", ".2%", spec, spec, spec, ".1%", ".1%"), strict=True))
    return Table(pd.DataFrame(frame), formats, caption=f"After {run.years}. The return is a year.")


def sections(result: StudyResult) -> list[Section]:
    run = _Run(result)
    quantities = (
        ["funding_ratio"] * ("funding_ratio" in result.paths) + ["value"] * run.has_money + ["wealth"]
    )
    return [
        *(_fans(run, quantity) for quantity in quantities),
        _shortfalls(run),
        _cash(run),
        _compared(run),
        _liabilities(run),
        _assumptions(run),
    ]


def _fans(run: _Run, quantity: str) -> Section:
    scale, spec = {"value": (run.scale, ",.1f"), "wealth": (1.0, ".3f"), "funding_ratio": (1.0, ".1%")}[
        quantity
    ]
    rows, title = run.result.percentiles, _TITLES[quantity]
    own = by_strategy(rows[rows["quantity"] == quantity])
    levels = {
        name: own[name].pivot(index="year", columns="percentile", values="value") / scale
        for name in charted(list(own))
    }
    span = pd.concat(levels.values())[[5, 95]].agg(["min", "max"]).to_numpy()
    axis, blocks = Axis(run.unit * (quantity == "value"), spec, range=(span.min(), span.max())), list[Block]()
    for name, wide in levels.items():
        colour = run.names.index(name)
        series = [
            Series(
                "The middle 50% and 90% of paths", wide.index, wide[50], "band", colour, wide[low], wide[high]
            )
            for low, high in ((5, 95), (25, 75))
        ]
        series.append(Series("Median", wide.index, wide[50], "line", colour))
        if quantity == run.watched(name):
            series.append(Series("Floor", wide.index[[0, -1]], [run.of(name, "floor")] * 2, "guide"))
        image = f"{quantity}_{colour + 1}" if blocks else quantity
        blocks.append(
            Chart(f"{title}: {name}", series, Axis("Year", "d"), axis, image=image, half=len(levels) > 1)
        )
    columns = {
        heading: (f"{quantity}_{level}", spec)
        for heading, level in (("5th percentile", "p5"), ("Median", "median"), ("95th percentile", "p95"))
    }
    if quantity == "wealth":
        columns |= {"Mean": ("wealth_mean", spec), "Median return a year": ("annual_return_median", ".2%")}
        columns |= {"Trading costs a year": ("annual_trading_cost", ".3%")}
    remark = {
        "value": f"In {run.unit}, with money in and out. ",
        "wealth": "Money in and out does not change it. ",
    }
    table = run.table(columns, f"After {run.years}", remark.get(quantity, "") + _ERRORS)
    return Section(title, [*blocks, *left_out(run.cases), table])


def _shortfalls(run: _Run) -> Section:
    rows, blocks = run.result.probabilities, list[Block]()
    titles = {
        "below_floor": "Below the floor at the year's end",
        "ever_below_floor": "Below the floor at any time so far",
        "run_out": "Out of money",
    }
    for event, title in titles.items():
        own = by_strategy(rows[rows["event"] == event])
        lines = [
            Series(name, own[name]["year"], own[name]["probability"], "line+points", run.names.index(name))
            for name in charted(run.names)
        ]
        if event != "run_out" or run.values["probability_run_out"].any():
            blocks.append(
                Chart(title, lines, Axis("Year", "d"), Axis("Share of paths", ".1%"), image=event, half=True)
            )
    columns = {"Floor": ("floor", ".0%"), "Below it at the end": ("probability_below_floor", ".1%")}
    columns |= {
        "Below it at any time": ("probability_ever_below_floor", ".1%"),
        "Runs out": ("probability_run_out", ".1%"),
    }
    caption = "The floor is for the funding ratio, or without liabilities for the growth of one unit."
    return Section("Falling short", [*blocks, run.table(columns, caption=caption)])


def _cash(run: _Run) -> Section:
    blocks: list[Block] = []
    if run.values["worst_cash_call_p95"].any():
        columns = {
            "Median": ("worst_cash_call_median", ".1%"),
            "One path in twenty": ("worst_cash_call_p95", ".1%"),
        }
        caption = "What the forwards take, net, in each path's worst twelve months, as a share of the fund."
        blocks.append(run.table(columns, "The worst year's cash calls", caption))
    if "collateral_buffer" in run.values:
        columns = {
            "For one year": ("collateral_buffer_1y", ".1%"),
            "For all years": ("collateral_buffer", ".1%"),
        }
        caption = (
            "The pool that suffices with the chance of collateral.probability, as a share of today's wealth."
        )
        blocks.append(run.table(columns, "The buffer of collateral", caption))
    if run.settings.goal:
        columns = {
            "Reached without more": ("probability_of_goal", ".1%"),
            "Contribution a year": ("contribution", ",.1f"),
        }
        columns |= {"Reached with it": ("probability_of_goal_with_contribution", ".1%")}
        caption = (
            f"The goal is {_goal(run)}. The contribution is in {run.unit}, and is paid quarterly on top of "
            "the experiment's flows."
        )
        blocks.append(run.table(columns, "The contribution that reaches the goal", caption))
    return Section("The need for cash", blocks)


def _compared(run: _Run) -> Section:
    rows = []
    for _, each in run.result.comparisons.iterrows():
        scale, spec = {"value": (run.scale, ",.1f"), "wealth": (1.0, ".3f")}.get(
            each["quantity"], (1.0, ".1%")
        )
        ahead = _with_error(each["probability_ahead"], each["probability_ahead_error"], ".1%")
        leads = (
            _with_error(each[key] / scale, each[f"{key}_error"] / scale, spec)
            for key in ("median_lead", "lead_p5")
        )
        rows.append((each["strategy"], each["other"], _TITLES[each["quantity"]], ahead, *leads))
    frame = pd.DataFrame(
        rows, columns=["Strategy", "Against", "By", "Ends ahead", "Median lead", "5th percentile of the lead"]
    )
    return Section(
        "Path by path", [Table(frame, caption="Both strategies meet the same paths.")] * bool(rows)
    )


def _liabilities(run: _Run) -> Section:
    columns = {
        f"Worth, {run.unit}": ("liability_value", ",.1f"),
        "Funding ratio": ("funding_ratio_start", ".1%"),
    }
    columns |= {"Duration, years": ("liability_duration", ".1f"), "Share hedged": ("duration_hedged", ".0%")}
    caption = (
        "The share hedged is the assets' loss from a rise in the liabilities' yields, over the liabilities' "
        "own. It needs a column `duration` in assets.csv."
    )
    return Section(
        "The liabilities today", [run.table(columns, caption=caption)] * run.has("liability_value")
    )


def _assumptions(run: _Run) -> Section:
    if "assumptions" not in run.result.tables:
        return Section(
            "Assumptions", ["Nothing is drawn. Each path has the prices, rates and quotes of its own time."]
        )
    rows = run.result.assumptions.drop_duplicates(["base", "series", "kind"])
    if rows["base"].nunique() > 1:
        rows = rows.assign(series=rows["series"] + " (from " + rows["base"] + ")")

    def table(kinds: list[str], columns: dict[str, str], title: str, caption: str = "") -> Table:
        own = rows[rows["kind"].isin(kinds)][list(columns)]
        own = own.loc[:, own.fillna(0).astype(bool).any()].rename(columns=columns)
        return Table(
            own, dict.fromkeys(own.select_dtypes("number").columns, ".2%"), title, caption, limit=1000
        )

    means = {"series": "Series", "expected_return": "Expected return", "source": "From", "premium": "Premium"}
    means |= {"volatility": "Volatility", "mean_uncertainty": "Error of the mean"}
    rates = {"series": "Series", "today": "Today", "source": "Reverts to", "end_p5": "End: 5th percentile"}
    rates |= {"end_median": "Median", "end_p95": "95th percentile"}
    half_life = (
        f"Half of any change is undone in {run.settings.rate_half_life:g} years. On today's curve each zero "
        "bond keeps its yield as it ages, so short rates tend toward today's longer ones."
    )
    return Section(
        "Assumptions",
        [
            table(
                ["asset", "currency"],
                means,
                "Returns",
                "Nominal, arithmetic, a year, and in each asset's own currency. No mean is a past average.",
            ),
            table(
                ["rate", "yield"],
                rates,
                "Rates and yields",
                f"They are drawn together with the returns. {half_life}",
            ),
            table(["held fixed"], {"series": "What", "source": "Why or how"}, "Held fixed"),
        ],
    )
