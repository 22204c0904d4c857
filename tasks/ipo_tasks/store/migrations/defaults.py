"""What changed since a result was stored: defaults that it did not state, and figures that were corrected."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import pandas as pd

from ipo_core.market.checks import STOPS
from ipo_core.solvers.program import BY_DEFAULT

_REDEFINED = {"forecasts", "coverage", "deflated_sharpe", "stress", "risk"}
"""The tables whose figures mean something else since version 0.3."""
_REDEFINED_IN_ORDERS = {"risk_contributions", "risk_by_group", "breaches"}
_OLDEST_IN_0_2 = 96


def is_before_0_3(manifest: Mapping[str, Any]) -> bool:
    return "defaults" not in manifest


def settings_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The experiment that today's ipo has to be given to run the stored one."""
    settings: dict[str, Any] = manifest["settings"]
    return with_defaults_of_0_2(settings) if is_before_0_3(manifest) else settings


def options_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The same for the job's options. Earlier orders were not refused for a breach or for old rates."""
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
    settings = deepcopy(dict(given))
    settings["data"]["accept"] = list(STOPS)
    settings.setdefault("mandate", {}).setdefault("hedging", "no_short")
    settings.setdefault("backtest", {}).setdefault("lag", 0)
    settings.setdefault("forwards", {}).setdefault("tenor", None)
    for block in (settings, *settings["strategies"]):
        if block.get("forwards", {}).get("tenor", "") is None:
            block["forwards"]["tenor"] = "next_decision"
    for strategy in settings["strategies"]:
        strategy["model"] = _model_defaults(strategy["model"]) | strategy["model"]
        if scenarios := strategy.get("scenarios"):
            strategy["scenarios"] = _scenario_defaults(scenarios) | scenarios
            if scenarios.get("branching") and scenarios.get("arbitrage", {}).get("test") is not False:
                strategy["scenarios"].setdefault("arbitrage", {}).setdefault("later_forwards", "expected")
    return settings


def _model_defaults(model: Mapping[str, Any]) -> dict[str, Any]:
    if model["kind"] == "risk_parity" and model.get("budget_risk") != "cvar":
        return {"method": "least_squares", "budget_risk": "variance"}
    defaults: dict[str, dict[str, Any]] = {
        "multistage": {"later_forwards": "expected"},
        "chance": {"trust_sample_means": True},
    }
    return defaults.get(model["kind"], {})


def _scenario_defaults(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    if scenarios["kind"] == "factor_copula":
        return {"volatility": "constant", "residuals": "independent"}
    has_garch = scenarios["kind"] in ("dcc_garch", "copula_garch") or scenarios.get("margins") == "garch"
    return {"garch_mean": "fitted"} if has_garch else {}
