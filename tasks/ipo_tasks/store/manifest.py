"""What a result's manifest says about the run that made it."""

from collections.abc import Mapping
from typing import Any

from ipo_core.experiment.variant import OVERRIDDEN
from ipo_core.study.case import Case
from ipo_core.study.preparation import Study
from ipo_tasks.store import user_code
from ipo_tasks.store.fingerprint import code_digest, file_digest, versions


def about(
    study: Study, run: str, started: str, options: Mapping[str, Any], failures: Mapping[str, str]
) -> dict[str, Any]:
    """`options` are the command's own, such as the holdings; `failures` are messages by strategy."""
    markets = {market.digest: market for market in map(study.data_of, study.cases)}
    return {
        "job": study.job,
        "name": study.experiment.name,
        "run": run,
        "started": started,
        "complete": not failures,
        "synthetic": study.synthetic,
        "seed": study.experiment.seed,
        "settings": study.experiment.to_dict(),
        "defaults": "0.3",
        "options": dict(options),
        "data": [
            {
                "source": market.source,
                "digest": digest,
                "base": market.universe.base,
                "first_date": str(market.date_at(0)),
                "last_date": str(market.date),
            }
            for digest, market in markets.items()
        ],
        "strategies": [_strategy(study, case, failures.get(case.name)) for case in study.cases],
        "plugins": list(map(user_code.described, user_code.functions(study))),
        "code_digest": code_digest(),
        "versions": versions(),
    }


def _strategy(study: Study, case: Case, failure: str | None) -> dict[str, Any]:
    """With the settings in force: defaults filled in, and the experiment's blocks merged with its own."""
    variant = case.tuning.untuned.with_strategy(tune=case.tuning.settings) if case.tuning else case.variant
    settings = variant.experiment.model_dump(mode="json", by_alias=True, exclude={"name", "sweep"})
    if study.job != "project":
        del settings["projection"]
    settings |= settings.pop("strategies")[0]
    settings |= {name: variant.block(name).model_dump(mode="json", by_alias=True) for name in OVERRIDDEN}
    del settings["name"]
    entry = {"name": case.name, "data_digest": study.data_of(case).digest, "error": failure}
    if variant.strategy.scenarios and (file := variant.strategy.scenarios.input_files().get("path")):
        entry["scenario_file_digest"] = file_digest(file)
    return entry | {"settings": settings}


def stated_keys(manifest: Mapping[str, Any]) -> set[str]:
    """The dotted keys that the experiment gives: for all strategies, for one, or in its sweep."""
    settings = manifest["settings"]
    swept = [{key: value} for key, values in settings.get("sweep", {}).items() for value in values]
    return {key for block in (settings, *settings["strategies"], *swept) for key in flattened(block)}


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys, without those that are empty."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            flat[f"{prefix}{key}"] = value
    return flat
