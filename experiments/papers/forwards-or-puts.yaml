# Do optimal forwards beat single puts? The assets and the hedges are chosen together for the least CVaR.
#   ipo backtest experiments/papers/forwards-or-puts.yaml --data MARKET    with volatilities.csv and ten years before
data: {synthetic: true, base: USD}
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.00005, option_spread: 0.0015}
mandate: {max_weight: 0.2, limits: ["equity >= 0.6"]}
evaluation: {benchmark: forwards}
strategies:
  - name: forwards
    model: &cvar {kind: mean_risk, risk: cvar}
    scenarios: &history {kind: historical, window: 120}
  - name: no hedge
    model: *cvar
    scenarios: *history
    mandate: {hedging: none}
  - name: ATM puts
    model: *cvar
    scenarios: *history
    mandate: {hedging: none}
    options: {legs: [{kind: put, strike: ATM, ratio: [0, 1]}]}
  - name: 25D puts
    model: *cvar
    scenarios: *history
    mandate: {hedging: none}
    options: {legs: [{kind: put, strike: 25D, ratio: [0, 1]}]}
  - name: forwards, puts and calls
    model: *cvar
    scenarios: *history
    options: {legs: [{kind: put, strike: 25D, ratio: [0, 1]}, {kind: call, strike: 25D, ratio: [-1, 0]}]}
