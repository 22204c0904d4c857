# Does a tuned optimiser beat equal weights with the same hedge?
#   ipo backtest experiments/tuned.yaml                  on the synthetic market
#   ipo backtest experiments/tuned.yaml --data MARKET    on yours
data: {synthetic: true, base: USD}
costs: {asset: 0.1%, spot: 0.02%, forward_spread: 0.01%}
strategies:
  - name: tuned
    scenarios: {kind: historical, window: 120}
    model: {kind: mean_risk, risk: variance, risk_aversion: 5}
    mandate: {limits: ["hedge_ratio(foreign) == 0.5"]}
    tune:
      grid:
        scenarios.window: [60, 120]
        model.risk_aversion: [2, 5, 10]
        model.penalties.weights_l2: [0, 0.001, 0.01, 0.1]
      by: sharpe
      window: 60
      every: year
      best: 3
  - name: equal
    model: {kind: equal_weight, hedge_ratio: 0.5}
