"""Mean-risk over one holding period."""

from ipo_core.models.mean_risk.model import MeanRisk

__all__ = ["MeanRisk"]
