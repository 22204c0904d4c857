"""What changed since a result was stored: defaults that it did not state, and figures that were corrected."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import pandas as pd

from ipo_core.errors import InputError
from ipo_core.experiment.loading import load_experiment
from ipo_core.experiment.sweep import variants
from ipo_core.market.checks import STOPS
from ipo_core.settings import normalise_key
from ipo_core.solvers.program import BY_DEFAULT

_REDEFINED = {"forecasts", "coverage", "deflated_sharpe", "stress", "risk"}
"""The tables whose figures mean something else since version 0.3."""
_REDEFINED_IN_ORDERS = {"risk_contributions", "risk_by_group", "breaches"}
_OLDEST_IN_0_2 = 96
_OF_EXPERIMENT_IN_0_2: dict[str, dict[str, Any]] = {
    "mandate": {"hedging": "no_short"},
    "backtest": {"lag": 0},
    "forwards": {"tenor": "next_decision"},
}
_DECIDE_DEFAULTS = {
    *("model", "model.kind", "model.budget_risk"),
    *("scenarios", "scenarios.kind", "scenarios.margins"),
}
"""The keys whose values decide which defaults of a strategy have changed."""


def is_before_0_3(manifest: Mapping[str, Any]) -> bool:
    return "defaults" not in manifest


def unrecorded(manifest: Mapping[str, Any], in_force: Mapping[str, Any]) -> dict[str, Any]:
    """How a strategy of this run behaved, in today's keys, where its settings in force do not say."""
    return _OF_EXPERIMENT_IN_0_2 | _of_strategy_in_0_2(in_force) if is_before_0_3(manifest) else {}


def options_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The job's options. Earlier orders were not refused for a breach or for old rates."""
    options = dict(manifest["options"])
    if is_before_0_3(manifest) and manifest["job"] == "rebalance":
        options |= {"accept_breach": True, "max_age": max(options["max_age"] or 0, _OLDEST_IN_0_2)}
    return options


def comparable(
    name: str, old: pd.DataFrame, new: pd.DataFrame, job: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What a table from before version 0.3 has in common with today's."""
    if name in _REDEFINED or (job == "rebalance" and name in _REDEFINED_IN_ORDERS):
        return old[:0], new[:0]
    if name == "metrics":
        return old[old["metric"] != "forecast_tracking_error"], new
    if name == "notes":  # kinds have been added and removed, and data are checked more closely
        kinds = set(old["kind"]) & set(new["kind"])
        return old[old["kind"].isin(kinds)], new[new["kind"].isin(kinds)]
    if "rule" in old and len(old) and len(new):  # the old default is now stated
        old, new = (each.assign(rule=each["rule"].str.removesuffix(BY_DEFAULT)) for each in (old, new))
    return old, new


def with_defaults_of_0_2(given: Mapping[str, Any]) -> dict[str, Any]:
    """States each default that version 0.3 changed, and accepts the data that it would stop at."""
    settings = _with_kinds_unswept(deepcopy(dict(given)))
    sweep = {normalise_key(key): values for key, values in settings.get("sweep", {}).items()}
    for data in (settings["data"], *sweep.get("data", ())):
        data["accept"] = list(STOPS)
    _fill(settings, _OF_EXPERIMENT_IN_0_2)
    for backtest in sweep.get("backtest", ()):
        _fill(backtest, _OF_EXPERIMENT_IN_0_2["backtest"])
    # A null tenor meant the next decision.
    for forwards in (*(each.get("forwards") for each in settings["strategies"]), *sweep.get("forwards", ())):
        if forwards and "tenor" in forwards:
            _fill(forwards, _OF_EXPERIMENT_IN_0_2["forwards"])
    if tenors := sweep.get("forwards.tenor"):
        tenors[:] = [tenor or "next_decision" for tenor in tenors]
    for strategy in settings["strategies"]:
        _fill(strategy, _of_strategy_in_0_2(strategy))
    return settings


def _fill(block: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    """Sets, at any depth, the keys that are missing or null."""
    for key, value in defaults.items():
        if block.get(key) is None:
            block[key] = deepcopy(value)
        elif isinstance(value, dict):
            _fill(block[key], value)


def _with_kinds_unswept(settings: dict[str, Any]) -> dict[str, Any]:
    """Each kind has its own defaults, so a sweep over kinds becomes a list of strategies.

    The swept keys before it are expanded too, which keeps the strategies in their order.
    """
    sweep = list(settings.get("sweep", {}).items())
    count = max(
        (at for at, (key, _) in enumerate(sweep, 1) if normalise_key(key) in _DECIDE_DEFAULTS), default=0
    )
    if not count:
        return settings
    found = variants(load_experiment(settings | {"sweep": dict(sweep[:count])}))
    plain = [variant.experiment.to_dict() for variant in found]
    strategies = [
        own.pop("strategies")[0] | {"name": each.name} for own, each in zip(plain, found, strict=True)
    ]
    needed = list(map(_of_strategy_in_0_2, strategies))
    inherited = [_of_strategy_in_0_2(settings["strategies"][variant.number]) for variant in found]
    replaces_a_block = any(normalise_key(key) in ("model", "scenarios") for key, _ in sweep)
    if needed == inherited and not (replaces_a_block and any(needed)):
        return settings
    if any(own != plain[0] for own in plain):
        raise InputError(
            f"sweep: {sweep[count - 1][0]} comes after a key that a strategy cannot hold, so the defaults of "
            "this run's version cannot be stated. Reproduce it with that version of ipo."
        )
    return plain[0] | {"strategies": strategies, "sweep": dict(sweep[count:])}


def _of_strategy_in_0_2(strategy: Mapping[str, Any]) -> dict[str, Any]:
    scenarios = strategy.get("scenarios")
    found = {
        "model": _model_defaults(strategy["model"]),
        "scenarios": scenarios and _scenario_defaults(scenarios),
    }
    return {block: defaults for block, defaults in found.items() if defaults}


def _model_defaults(model: Mapping[str, Any]) -> dict[str, Any]:
    if model["kind"] == "risk_parity" and model.get("budget_risk") != "cvar":
        return {"method": "least_squares", "budget_risk": "variance"}
    defaults: dict[str, dict[str, Any]] = {
        "multistage": {"later_forwards": "expected"},
        "chance": {"trust_sample_means": True},
    }
    return defaults.get(model["kind"], {})


def _scenario_defaults(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    if scenarios["kind"] == "factor_copula":
        defaults = {"volatility": "constant", "residuals": "independent"}
    elif scenarios["kind"] in ("dcc_garch", "copula_garch") or scenarios.get("margins") == "garch":
        defaults = {"garch_mean": "fitted"}
    if scenarios.get("branching") and scenarios.get("arbitrage", {}).get("test") is not False:
        defaults["arbitrage"] = {"later_forwards": "expected"}
    return defaults
