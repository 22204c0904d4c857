"""What was run: a report's subtitle, and the settings that it ends with."""

import json
from typing import get_args

import pandas as pd

from ipo_core.report.blocks import Section, Table, counted, listed
from ipo_core.report.notes import failed
from ipo_core.study.case import Job
from ipo_core.study.preparation import Study
from ipo_core.study.result import StudyResult

TITLES = {job: job.capitalize() for job in get_args(Job)} | {"project": "Projection"}


def subtitle(result: StudyResult) -> str:
    study, cases = result.study, result.study.cases
    first = min(case.market.date_at(case.rows[0]) for case in cases)
    last = max(case.market.date_at(case.last_row) for case in cases)
    dates = f"on {last}" if first == last else f"from {first} to {last}"
    bases = listed(dict.fromkeys(case.market.universe.base for case in cases), 8)
    assets = counted(max(len(case.market.universe.assets) for case in cases), "asset")
    strategies = counted(len(cases), "strategy", "strategies")
    if failures := len(failed(result)):
        strategies = f"{len(cases) - failures:,} of {strategies}"
    return f"{TITLES[study.job]} {dates}. {strategies}, {assets}, in {bases}."


def settings(study: Study) -> Section:
    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False).replace('"', "")

    given = study.experiment.to_dict()
    strategies = [(each.pop("name"), text(each)[1:-1]) for each in given.pop("strategies")]
    shared = [(key, text(value)) for key, value in (given | {"seed": study.experiment.seed}).items()]
    markets = dict.fromkeys(
        f"{market.source} (digest {market.digest[:12]})" for market in map(study.data_of, study.cases)
    )
    shared += [("market", market) for market in markets]
    tables = [
        Table(pd.DataFrame(shared, columns=["Key", "Value"])),
        Table(pd.DataFrame(strategies, columns=["Strategy", "Settings"])),
    ]
    return Section("What was run", tables)
