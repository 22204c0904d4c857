"""Keys of runs from before version 0.3 that are refused today, or that give other numbers."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from ipo_core.settings import normalise_key

_CASH_FLOWS = (
    "It had the multistage model's `cash_flows`, which the ledger never paid, and was run without them. So "
    "that model's numbers differ. `backtest.flows` cannot stand in, since those are paid and count as no "
    "gain or loss."
)
_CAP = "Its cap on risk was over 100% of wealth, which is refused as a slip. It was run with 100%."
_ALTERNATING = "Its `method: alternating` is solved by `direct`, so the chance model's numbers may differ."
_STATED = "Its `expected_returns` were part of the seed, so drawn scenarios come from other random numbers."


def with_todays_keys(stored: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Settings that load, and a remark for the user on each thing in them that may move a number."""
    settings, remarks = deepcopy(dict(stored)), list[str]()
    for holder, key in _places(settings, "model", "cash_flows", only_kind="multistage"):
        remarks += [_CASH_FLOWS] if holder.pop(key) else []
    for name in ("max_risk", "max_annual_risk"):
        for holder, key in _places(settings, "model", name):
            if (lowered := _at_most_all_wealth(holder[key])) != holder[key]:
                holder[key] = lowered
                remarks.append(_CAP)
    if any("alternating" in str(holder[key]) for holder, key in _places(settings, "model", "method")):
        remarks.append(_ALTERNATING)
    stated = _places(settings, "scenarios", "expected_returns")
    if any(holder[key] and holder.get("kind") not in ("historical", "file") for holder, key in stated):
        remarks.append(_STATED)
    return settings, list(dict.fromkeys(remarks))


def _places(
    settings: Mapping[str, Any], block: str, name: str, only_kind: str | None = None
) -> list[tuple[dict[str, Any], str]]:
    """(mapping, key) wherever a block's key is given: in a strategy, in a swept block, or as a swept key."""
    sweep = settings.get("sweep", {})
    blocks = [strategy.get(block) for strategy in settings["strategies"]]
    blocks += [value for key, values in sweep.items() if normalise_key(key) == block for value in values]
    blocks = [each for each in blocks if isinstance(each, dict) and only_kind in (None, each.get("kind"))]
    places = [(each, key) for each in blocks for key in each if normalise_key(key) == name]
    return places + [(sweep, key) for key in sweep if blocks and normalise_key(key) == f"{block}.{name}"]


def _at_most_all_wealth(cap: Any) -> Any:
    """A sweep gives a list, in which no value may be repeated."""
    if isinstance(cap, list):
        return list(dict.fromkeys(map(_at_most_all_wealth, cap)))
    return min(cap, 1.0) if isinstance(cap, int | float) else cap
