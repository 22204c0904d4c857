"""Multistage CVaR on a scenario tree."""

from ipo_core.models.multistage.model import Multistage

__all__ = ["Multistage"]
