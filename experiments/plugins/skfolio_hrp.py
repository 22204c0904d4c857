"""skfolio's hierarchical risk parity, judged on ipo's ledger. docs/plugins.md says how to install it."""

from skfolio.optimization import HierarchicalRiskParity

import ipo_core


@ipo_core.rule("skfolio_hrp", within_mandate=True)
def skfolio_hrp(past, window: int = 60):
    returns = past.returns.tail(window).dropna(axis="columns")
    return dict(zip(returns.columns, HierarchicalRiskParity().fit(returns).weights_, strict=True))
