"""Writes the table of docs/models.md by trying each model with each feature: `python -m manual.features`."""

from pathlib import Path
from typing import Any

import ipo_core
from ipo_core.market.synthetic import synthetic_tables

PAGE = Path(__file__).parents[1] / "docs/models.md"
_START, _END = "<!-- `python -m manual.features` writes from here -->", "<!-- to here -->"
_HISTORY = {"kind": "historical", "window": 60}
_TREE = {"kind": "normal", "window": 60, "branching": [12, 10], "arbitrage": {"test": False}}
_PUT = {"kind": "put", "strike": "25D"}
_MODELS: dict[str, dict[str, Any]] = {
    "Fixed rules": {"kind": "equal_weight", "within_mandate": True},
    "`risk_parity`": {"kind": "risk_parity"},
    "`hrp`": {"kind": "hrp"},
    "`max_diversification`": {"kind": "max_diversification"},
    "`mean_risk`": {"kind": "mean_risk"},
    "`two_step`": {"kind": "mean_risk", "approach": "two_step"},
    "`multistage`": {"kind": "multistage"},
    "`chance`": {"kind": "chance", "fraction": 0.98},
}
_FEATURES: dict[str, dict[str, Any]] = {
    "A tenor": {"forwards": {"tenor": "3M"}},
    "A ladder": {"forwards": {"tenor": "3M", "roll": "ladder"}},
    "Flows": {"backtest": {"capital": 1e6, "recurring_flows": [{"amount": -1e4}]}},
    "Margin": {"costs": {"margin": 0.1}, "mandate": {"max_cash": 0.2}},
    "Fixed costs": {"backtest": {"capital": 1e6}, "costs": {"forward_fixed": 1e-5, "ticket": 10}},
    "Counts of assets": {"mandate": {"max_assets": 5}},
    "Active limits": {"mandate": {"limits": ["active(equity) >= 0"]}},
    "Shorts": {"mandate": {"min_weight": -0.1, "hedging": "no_short"}},
    "Borrowing": {"mandate": {"max_borrowing": 0.1}},
    "A cap on CVaR": {"mandate": {"risk_limits": [{"max_risk": 0.05}]}},
    "A cap on tracking error": {"mandate": {"max_tracking_error": 0.06}},
    "A cap on drawdown": {"mandate": {"risk_limits": [{"risk": "max_drawdown", "max_risk": 0.3}]}},
    "Scenarios on a tree": {"scenarios": _TREE},
    "Options at a fixed ratio": {"options": {"legs": [_PUT | {"ratio": 0.5}]}},
    "A range of options": {"options": {"legs": [_PUT | {"ratio": [0, 1]}]}},
    "Futures": {"futures": True},
}


def _outcome(model: dict[str, Any], feature: dict[str, Any]) -> tuple[str, str]:
    """Yes, no or unused, and the reason."""
    keys = {"benchmark": {"weights": {"equity": 0.6, "bond": 0.4}}, **feature}
    strategy = {"name": "s", "model": model, "scenarios": keys.pop("scenarios", _HISTORY)}
    frontier = {"targets": [0.8 if model["kind"] == "chance" else None]}
    given = {"data": {"synthetic": True, "base": "USD"}, "frontier": frontier, "strategies": [strategy]}
    market = None
    if keys.pop("futures", False):
        tables = synthetic_tables()
        tables["assets"]["instrument"] = ["future"] + [""] * 7
        market = ipo_core.build_market(**tables, base="USD", synthetic=True)
        if model["kind"] == "equal_weight":
            strategy["model"] = model | {"kind": "fixed_weights", "weights": {"bond": 1, "future": 0.5}}
    try:
        result = ipo_core.run_frontier(ipo_core.load_experiment(given | keys), market=market)
    except ipo_core.InputError as error:
        reason = str(error).split(": ", 1)[1]
        return "no", reason[0].upper() + reason[1:]
    if "infeasible" in set(result.frontier.status):
        raise RuntimeError(f"{model} found no portfolio with {feature}")
    unused = result.notes.query("kind in ('leverage_unused', 'futures_unused')").message
    return ("unused", unused.item()) if len(unused) else ("yes", "")


def _section() -> list[str]:
    reasons: dict[str, int] = {}
    everywhere, lines = [], [f"| | {' | '.join(_MODELS)} |", "|---" * (len(_MODELS) + 1) + "|"]
    for title, feature in _FEATURES.items():
        cells = [
            f"{word} ({reasons.setdefault(reason, len(reasons) + 1)})" if reason else word
            for word, reason in (_outcome(model, feature) for model in _MODELS.values())
        ]
        if set(cells) == {"yes"}:
            everywhere.append(title[0].lower() + title[1:])
        else:
            lines.append(f"| {title} | {' | '.join(cells)} |")
    opening = f"Every model takes {', '.join(everywhere[:-1])} and {everywhere[-1]}."
    return [opening, "", *lines, "", *(f"{number}. {reason}" for reason, number in reasons.items())]


def page() -> str:
    text = PAGE.read_text(encoding="utf-8")
    before, after = text[: text.index(_START)], text[text.index(_END) :]
    return "\n".join([before + _START, *_section(), "", after])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
