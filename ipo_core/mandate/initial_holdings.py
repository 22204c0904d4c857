"""The book that the nodes of a Program start from."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.option_positions import OptionPositions
from ipo_core.solvers.linear import Linear


@dataclass(frozen=True, eq=False)
class InitialHoldings:
    """What the builder's current nodes start from."""

    assets: Linear
    """(nodes, assets) held before trading."""
    cash: Linear
    """(nodes, currencies) held before trading, with the forwards that are due settled."""
    expected_growth: Floats
    """(nodes, assets): the expected base value, at the end of the period, of one unit."""
    eligible: Bools
    """(assets,): may be held."""
    closed: Bools
    """(assets,): cannot be traded. Only the root, whose holdings are known, has any."""
    first_purchase: bool = False
    terms: ForwardTerms | None = None
    """At the root: the maturities of new forwards, and the contracts that stay."""
    unrealised: Linear | Floats | float = 0.0
    """As `Weights.forward_gain`. Below the root it depends on earlier decisions."""
    closed_currencies: Bools | None = None
    """(currencies,): their cash and forwards stay as they are. Only the root has any."""
    absolute_assets: Linear | None = None
    """Below the root: no less than the absolute values of `assets`."""
    staying: Linear | None = None
    """Below the root: (nodes, maturities x pairs), the forwards that stay, if any do."""
    open_options: OptionPositions | None = None
    new_options: NewOptions | None = None
    before_flow: Weights | None = None
    """At the root: the book before money came in or went out today, which turnover is measured from."""
    exempt_cash: float = 0.0
    """That which `max_cash` does not count."""
    reserve: float = -np.inf
    """The base cash that only the premiums of options may take."""

    @property
    def open_currencies(self) -> Bools | np.bool_:
        return np.True_ if self.closed_currencies is None else ~self.closed_currencies
