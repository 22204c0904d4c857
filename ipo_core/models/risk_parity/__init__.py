"""Risk parity and risk budgets."""

from ipo_core.models.risk_parity.model import RiskParity

__all__ = ["RiskParity"]
