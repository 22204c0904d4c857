"""The pure core of ipo. The names here are its public interface; every submodule is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ipo_core.errors import InfeasibleError, InputError, IpoError, LedgerError, SolverError

if TYPE_CHECKING:
    from ipo_core.experiment.experiment import Experiment
    from ipo_core.experiment.loading import load_experiment
    from ipo_core.market.assembly import build_market
    from ipo_core.market.market import Market
    from ipo_core.plugins.defining import generator, rule
    from ipo_core.runs.backtest import run_backtest
    from ipo_core.runs.check import run_check
    from ipo_core.runs.frontier import run_frontier
    from ipo_core.runs.performance import run_performance
    from ipo_core.runs.projection import run_projection
    from ipo_core.runs.rebalance import run_rebalance
    from ipo_core.runs.result import Result
    from ipo_core.runs.scenarios import run_scenarios

__all__ = [
    "Experiment",
    "InfeasibleError",
    "InputError",
    "IpoError",
    "LedgerError",
    "Market",
    "Result",
    "SolverError",
    "build_market",
    "generator",
    "load_experiment",
    "rule",
    "run_backtest",
    "run_check",
    "run_frontier",
    "run_performance",
    "run_projection",
    "run_rebalance",
    "run_scenarios",
]

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "Experiment": "experiment.experiment",
    "Market": "market.market",
    "Result": "runs.result",
    "build_market": "market.assembly",
    "generator": "plugins.defining",
    "load_experiment": "experiment.loading",
    "rule": "plugins.defining",
    "run_backtest": "runs.backtest",
    "run_frontier": "runs.frontier",
    "run_check": "runs.check",
    "run_performance": "runs.performance",
    "run_projection": "runs.projection",
    "run_rebalance": "runs.rebalance",
    "run_scenarios": "runs.scenarios",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ipo_core' has no attribute '{name}'")
    return getattr(import_module(f"ipo_core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
