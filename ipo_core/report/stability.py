"""The part of a scenarios report that says how many scenarios a stable answer needs."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.labels import headed
from ipo_core.study.result import StudyResult


def needed(result: StudyResult, rows: pd.DataFrame) -> list[str]:
    """As text, for some rows of `scenarios_needed`."""
    largest = result.stability.groupby("strategy")["size"].max()
    return [
        f"over {largest[name]:,}" if pd.isna(size) else f"{size:,.0f}"
        for name, size in zip(rows["strategy"], rows["needed"], strict=True)
    ]


def blocks(result: StudyResult) -> list[Block]:
    if "stability" not in result.tables:
        return []
    draws, verdicts = result.stability, result.scenarios_needed
    order, tolerance = result.scenarios["strategy"].unique().tolist(), verdicts["tolerance"].iloc[0]
    by_size = draws.groupby(["strategy", "size"], sort=False, as_index=False).agg(
        in_sample_risk=("in_sample_risk", "mean"),
        fresh_risk=("risk", "mean"),
        in_sample_return=("in_sample_return", "mean"),
        fresh_return=("expected_return", "mean"),
        largest_gap=("gap", "max"),
        assets_to_trade=("distance", "mean"),
    )
    series = [
        Series(str(name), own["size"], own["largest_gap"], "line+points", order.index(name))
        for name, own in by_size.groupby("strategy", sort=False)
    ]
    series.append(Series("Tolerance", [draws["size"].min(), draws["size"].max()], [tolerance] * 2, "guide"))
    enough = verdicts.assign(needed=needed(result, verdicts)).drop(columns="tolerance")
    formats = {"Size": ",d", "Reference size": ",d", "Largest gap": ".1%", "Assets to trade": ".1%"}
    formats |= {
        f"{side} {what}": ".3%" for side in ("In sample", "Fresh", "Reference") for what in ("risk", "return")
    }
    return [
        "Each strategy was solved on independent draws, and every answer scored on one large fresh draw. "
        "The gap is how far an answer's risk or return lies from that of the reference, the answer to the "
        "large draw itself, as a share of the reference's risk.",
        Chart(
            "The worst draw's gap",
            series,
            Axis("Scenarios", ",.0f", log=True),
            Axis("Gap", ".1%"),
            image="stability",
        ),
        Table(headed(enough), formats),
        Section("Means by size", [Table(headed(by_size), formats)], collapsed=True),
    ]
