"""What every report ends with: its notes and fallbacks, and what was run."""

import json
import re

import pandas as pd

from ipo_core.report.blocks import Block, Section, Table, cell, counted, listed
from ipo_core.study.preparation import Study
from ipo_core.study.result import StudyResult

_FIGURES = re.compile(r"(?<![\w.])-?\d[\d.,e-]*")
_MOST_MESSAGES = 50


def subtitle(study: Study) -> str:
    cases = study.cases
    first = min(case.market.date_at(case.rows[0]) for case in cases)
    last = max(case.market.date_at(case.last_row) for case in cases)
    dates = f"on {last}" if first == last else f"from {first} to {last}"
    bases = listed(dict.fromkeys(case.market.universe.base for case in cases), 8)
    assets = counted(max(len(case.market.universe.assets) for case in cases), "asset")
    strategies = counted(len(cases), "strategy", "strategies")
    return f"{study.job.capitalize()} {dates}. {strategies}, {assets}, in {bases}."


def _notes(result: StudyResult) -> pd.DataFrame:
    """`strategy`, `at`, `kind` and `message`, with the study's own notes whether or not a table has them."""
    table = result.tables.get("notes", pd.DataFrame(columns=["strategy", "kind", "message"]))
    table = table.rename(columns={"date": "at", "point": "at"}).reindex(
        columns=["strategy", "at", "kind", "message"]
    )
    known = set(table["message"])
    absent = [("", None, *note) for note in result.study.notes if note.message not in known]
    return pd.concat([pd.DataFrame(absent, columns=table.columns), table]) if absent else table


def findings(result: StudyResult) -> list[str]:
    kinds = _notes(result)["kind"].value_counts()
    if kinds.empty:
        return []
    names = listed(str(kind).replace("_", " ") for kind in kinds.index)
    return [f"The run recorded {counted(kinds.sum(), 'note')} ({names}); see Notes and fallbacks."]


def sections(result: StudyResult) -> list[Section]:
    return [Section("Notes and fallbacks", _note_blocks(_notes(result))), _settings(result.study)]


def _note_blocks(notes: pd.DataFrame) -> list[Block]:
    if notes.empty:
        return ["Nothing was repaired, dropped or replaced by a fallback."]
    blocks: list[Block] = []
    for kind, own in notes.groupby("kind", sort=False):
        # Many messages that differ only in their figures are one finding.
        varied = own["message"].nunique() > _MOST_MESSAGES
        alike = own["message"].str.replace(_FIGURES, "", regex=True) if varied else own["message"]
        rows = []
        for _, same in own.groupby(alike.to_numpy(), sort=False):
            who = same["strategy"].fillna("").replace("", "all").unique()
            example = "For example: " if same["message"].nunique() > 1 else ""
            rows.append((example + same["message"].iloc[0], listed(who, 6), len(same), _when(same["at"])))
        table = Table(pd.DataFrame(rows, columns=["Note", "Strategies", "Times", "When"]), limit=500)
        title = f"{str(kind).replace('_', ' ').capitalize()} ({len(own):,})"
        blocks.append(Section(title, [table], collapsed=len(rows) > 12))
    return blocks


def _when(at: pd.Series) -> str:
    known = at.dropna().drop_duplicates().sort_values()
    texts = [cell(value) if isinstance(value, pd.Timestamp) else f"point {value:.0f}" for value in known]
    return ", ".join(texts) if len(texts) <= 4 else f"{len(texts):,} from {texts[0]} to {texts[-1]}"


def _settings(study: Study) -> Section:
    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False).replace('"', "")

    given = study.experiment.to_dict()
    strategies = [(each.pop("name"), text(each)[1:-1]) for each in given.pop("strategies")]
    shared = [(key, text(value)) for key, value in (given | {"seed": study.experiment.seed}).items()]
    markets = dict.fromkeys(
        f"{case.market.source} (digest {case.market.digest[:12]})" for case in study.cases
    )
    shared += [("market", market) for market in markets]
    tables = [
        Table(pd.DataFrame(shared, columns=["Key", "Value"])),
        Table(pd.DataFrame(strategies, columns=["Strategy", "Settings"])),
    ]
    return Section("What was run", tables)
