"""Keys and values that stored runs may have, and that today's experiments refuse."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from ipo_core.settings import normalise_key

_CASH_FLOWS = (
    "It had the multistage model's `cash_flows`, which the ledger never paid, and was run without them. So "
    "that model's numbers differ. `backtest.flows` cannot stand in, since those are paid and count as no "
    "gain or loss."
)
_CAP = "Its `{key}` was over 100% of wealth, which is refused as a slip. It was run with 100%."


def with_todays_keys(stored: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Settings that load, and a remark for the user on each change that may move a number."""
    settings, remarks = deepcopy(dict(stored)), list[str]()
    for model in _models(settings):
        if model.get("kind") == "multistage" and model.pop("cash_flows", None):
            remarks.append(_CASH_FLOWS)
        for key in ("max_risk", "max_annual_risk"):
            if isinstance(model.get(key), int | float) and model[key] > 1:
                model[key] = 1.0
                remarks.append(_CAP.format(key=key))
    sweep = settings.get("sweep", {})
    for key in [key for key in sweep if normalise_key(key) == "model.cash_flows"]:
        del sweep[key]
        remarks.append(_CASH_FLOWS)
    return settings, list(dict.fromkeys(remarks))


def _models(settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The strategies' `model` blocks, and those that a sweep puts in their place."""
    yield from (strategy["model"] for strategy in settings["strategies"])
    for key, values in settings.get("sweep", {}).items():
        if normalise_key(key) == "model":
            yield from (value for value in values if isinstance(value, dict))
