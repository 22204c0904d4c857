"""Equal weights in the assets that rose most."""

import ipo_core


@ipo_core.rule("momentum")
def momentum(past, lookback: int = 12, top: int = 3):
    best = (1 + past.returns.tail(lookback)).prod().nlargest(top)
    return dict.fromkeys(best.index, 1 / len(best))
