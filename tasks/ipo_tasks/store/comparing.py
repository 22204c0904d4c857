"""Stored results side by side: their figures, their settings, and whether two of them agree."""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, nearest
from ipo_tasks.store import measures, records
from ipo_tasks.store.manifest import flattened, stated_keys
from ipo_tasks.store.migrations import defaults
from ipo_tasks.store.result_folder import StoredResult

TOLERANCE = 1e-9
"""Absolute for numbers up to 1, and relative above."""
_MAY_GROW = {"metrics": "metric", "attribution_by_source": "source"}
"""Tables to which a later release may add rows, and the column that names those."""
_USUAL = {
    "backtest": ("annual_return", "annual_volatility", "sharpe", "max_drawdown"),
    "frontier": ("least_risk", "return_at_least_risk", "risk_at_highest_return", "highest_return"),
    "scenarios": ("nodes", "leaves"),
    "project": ("wealth_p5", "wealth_median", "funding_ratio_median", "probability_ever_below_floor"),
    "rebalance": ("orders", "turnover", "expected_return", "risk"),
    "performance": ("total_return", "annual_cost", "hedge_ratio"),
    "check": ("rules", "breaches"),
}


def figures(results: Sequence[StoredResult], names: Sequence[str] | None) -> pd.DataFrame:
    """Text, with a row for each strategy of each run. Strategies of one name are neighbours."""
    rows = [
        (strategy, number, own)
        for number, result in enumerate(results, 1)
        for strategy, own in measures.values(result).items()
    ]
    known = dict.fromkeys(key for _, _, own in rows for key in own)
    for name in names or ():
        if name not in known:
            raise InputError(f"--metric: these runs have no '{name}'. {nearest(name, known)}")
    shown = dict.fromkeys(names or (key for result in results for key in _USUAL[result.manifest["job"]]))
    order = {strategy: at for at, strategy in enumerate(dict.fromkeys(row[0] for row in rows))}
    cells = [
        (
            strategy,
            str(number),
            *(
                ""
                if np.isnan(own.get(key, np.nan))
                else f"{own[key]:{',.0f' if abs(own[key]) >= 1000 else '.4g'}}"
                for key in shown
            ),
        )
        for strategy, number, own in sorted(rows, key=lambda row: order[row[0]])
    ]
    return pd.DataFrame(cells, columns=["Strategy", "Run", *shown])


def differences(results: Sequence[StoredResult]) -> pd.DataFrame:
    """Text, with a row for each thing that is not the same in all the runs, and a column a run."""
    rows = [
        *_market_differences(results),
        *_unequal([_other_inputs(result) for result in results]),
        *software_differences(results),
        *_unequal([result.manifest["options"] for result in results]),
    ]
    own = _comparable_settings(results)
    common = [name for name in own[0] if all(name in run for run in own)]
    strategies: dict[tuple[str, ...], list[str]] = {}
    for name in common:
        for row in _unequal([run[name] for run in own]):
            strategies.setdefault(row, []).append(name)
    for (key, *values), names in strategies.items():
        rows.append((key if names == common else f"{key} of {', '.join(names)}", *values))
    return pd.DataFrame(rows, columns=["Differs", *(f"Run {n}" for n in range(1, len(results) + 1))])


def _market_differences(results: Sequence[StoredResult]) -> list[tuple[str, ...]]:
    """Each version digests a market in its own way. Across versions, the stored files decide."""
    markets = [result.manifest["data"] for result in results]
    title, digests = "data", [[market["digest"] for market in own] for own in markets]
    if len({result.manifest["code_digest"] for result in results}) > 1 and not _all_equal(digests):
        copies = [record.inputs for result in results if (record := _record(result))]
        if len(copies) == len(results):
            digests = [
                [stored.get(market["source"], "built in") for market in own]
                for own, stored in zip(markets, copies, strict=True)
            ]
        else:
            title = "data, or only ipo's digest of it"
    if _all_equal([set(own) for own in digests]):
        return []
    cells = (
        ", ".join(f"{digest[:12]} to {market['last_date']}" for digest, market in zip(*run, strict=True))
        for run in zip(digests, markets, strict=True)
    )
    return [(title, *cells)]


def _record(result: StoredResult) -> records.Record | None:
    return records.find_result(str(result.folder))[0]


def _all_equal(values: Sequence[object]) -> bool:
    return all(value == values[0] for value in values)


def _other_inputs(result: StoredResult) -> dict[str, str]:
    manifest = result.manifest
    files = [
        each["scenario_file_digest"] for each in manifest["strategies"] if "scenario_file_digest" in each
    ]
    return {
        "scenario files": ", ".join(digest[:12] for digest in dict.fromkeys(files)),
        **{
            f"the source of {each['kind']}": hashlib.sha256(str(each["source"]).encode()).hexdigest()[:12]
            for each in manifest.get("plugins", ())
        },
    }


def software_differences(results: Sequence[StoredResult]) -> list[tuple[str, ...]]:
    """In ipo's code, and in the versions that all the runs list. A row is a name, then a value a run."""
    listed = [{"ipo's code": r.manifest["code_digest"][:12], **r.manifest["versions"]} for r in results]
    return [row for row in _unequal(listed) if all(row[0] in own for own in listed)]


def _comparable_settings(results: Sequence[StoredResult]) -> list[dict[str, dict[str, Any]]]:
    """For each run, the settings in force by strategy and dotted key.

    A key that the earliest version did not have is left out, unless a user stated it.
    """
    runs = [
        {
            each["name"]: flattened(defaults.unrecorded(result.manifest, each["settings"]))
            | flattened(each["settings"])
            for each in result.manifest["strategies"]
        }
        for result in results
    ]
    versions = [[*map(int, re.findall(r"\d+", result.manifest["versions"]["ipo"]))] for result in results]
    kept = {key for result in results for key in stated_keys(result.manifest)}
    for run, version in zip(runs, versions, strict=True):
        if version == min(versions):
            kept.update(*run.values())
    return [
        {name: {key: value for key, value in own.items() if key in kept} for name, own in run.items()}
        for run in runs
    ]


def _unequal(settings: Sequence[dict[str, Any]]) -> list[tuple[str, ...]]:
    def text(value: Any) -> str:
        return "" if value is None else value if isinstance(value, str) else json.dumps(value)

    rows = [
        (key, *(text(each.get(key)) for each in settings))
        for key in dict.fromkeys(k for s in settings for k in s)
    ]
    return [row for row in rows if len(set(row[1:])) > 1]


def mismatches(then: StoredResult, now: StoredResult) -> tuple[pd.DataFrame, float]:
    """Each column of the first result that the second does not repeat, and the largest gap among the rest."""
    names = (([each["name"] for each in result.manifest["strategies"]]) for result in (now, then))
    # A swept path is part of a strategy's name, and is now that of the stored copy.
    renamed = dict(zip(*names, strict=False))
    rows, largest = [], 0.0
    for name, old in then.tables.items():
        if name not in now.manifest["tables"]:
            rows.append((name, "", "the table is no longer made"))
            continue
        new = now.table(name)
        if defaults.is_before_0_3(then.manifest):
            old, new = defaults.comparable(name, old, new, then.manifest["job"])
        if key := _MAY_GROW.get(name):
            new = new[new[key].isin(old[key])]
        new = new.replace({column: renamed for column in new if pd.api.types.is_string_dtype(new[column])})
        if name == "notes":
            old, new = _occurrences(old), _occurrences(new)
        if len(new) != len(old):
            rows.append((name, "", f"{len(old):,} rows then, {len(new):,} now"))
            continue
        for column in old.columns:
            if column not in new:
                rows.append((name, column, "the column is no longer made"))
                continue
            gaps = _gaps(old[column], new[column])
            largest = max(largest, gaps[gaps <= TOLERANCE].max(initial=0))
            if count := (gaps > TOLERANCE).sum():
                at = int(gaps.argmax())
                whose = f" for {old['strategy'].iloc[at]}" if "strategy" in old else ""
                example = f"{old[column].iloc[at]} became {new[column].iloc[at]}{whose}"
                rows.append((name, column, f"{count:,} of {len(old):,} rows; {example}"))
    return pd.DataFrame(rows, columns=["Table", "Column", "Difference"]), largest


def _occurrences(notes: pd.DataFrame) -> pd.DataFrame:
    """Which kind of note each strategy had on each date or point, whether or not repeats share a row.

    Messages are left out, since they quote paths.
    """
    found = notes[["strategy", "kind"]]
    for key in notes.columns.intersection(["date", "point"]):
        when = notes.get(f"{key}s", notes[key].astype("str")).fillna("")
        found = found.assign(**{key: when.str.split(" ")}).explode(key)
    return found.drop_duplicates().sort_values(found.columns.tolist(), ignore_index=True)


def _gaps(old: pd.Series, new: pd.Series) -> np.ndarray:
    """Infinite where text differs, or where only one has a value."""
    if not (pd.api.types.is_float_dtype(old) and pd.api.types.is_float_dtype(new)):
        return np.where(
            old.astype("str").fillna("").to_numpy() == new.astype("str").fillna("").to_numpy(), 0, np.inf
        )
    first, second = old.to_numpy(float), new.to_numpy(float)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(first - second) / np.maximum(1, np.abs(first))
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    return np.where(same, 0, np.nan_to_num(gaps, nan=np.inf))
