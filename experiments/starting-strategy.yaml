# The candidates for the strategy that `ipo init` writes. The rule, fixed beforehand: on dates to the end
# of 2010, take the one whose Sharpe ratio is highest on average over the base currencies.
# No candidate names an asset or a class, so each suits any market.
name: starting-strategy
data: {synthetic: true, base: USD}  # --data DIR
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {hedging: no_short, max_weight: 0.25}
backtest: {end: 2010-12-31}
evaluation: {benchmark: equal-weight}
strategies:
  - name: equal-weight
    scenarios: &history {kind: historical, window: 60}
    model: {kind: equal_weight, hedge_ratio: 0.5}
  - {name: parity-half-hedged, scenarios: *history, model: {kind: risk_parity, hedge_ratio: 0.5, method: least_squares}}
  - {name: parity-hedged, scenarios: *history, model: {kind: risk_parity, hedge_ratio: 1, method: least_squares}}
  - name: inverse-volatility-hedged
    scenarios: *history
    model: {kind: risk_parity, hedge_ratio: 1, inverse_volatility: true}
  - {name: least-cvar, scenarios: *history, model: {kind: mean_risk, risk: cvar}}
  - {name: least-mad, scenarios: *history, model: {kind: mean_risk, risk: mad}}
  - name: least-variance
    scenarios: &shrunk {kind: historical, window: 60, shrinkage: ledoit_wolf}
    model: {kind: mean_risk, risk: variance}
  - {name: best-ratio, scenarios: *shrunk, model: {kind: mean_risk, risk: variance, best_ratio: true}}
