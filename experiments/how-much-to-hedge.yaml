# How much should I hedge? Risk, return, costs and cash calls against the hedge ratio, by currency and tenor.
#   ipo backtest experiments/how-much-to-hedge.yaml                  on the synthetic market
#   ipo backtest experiments/how-much-to-hedge.yaml --data MARKET    on yours, with the classes equity and bond
data: {synthetic: true, base: USD}
costs: {asset: 0.001, spot: 0.0002, forward_spread: 0.0001}
backtest: {every: quarter}
strategies:
  - name: 60/40
    model: {kind: fixed_weights, weights: {equity: 0.6, bond: 0.4}}
  - name: one currency's assets
    universe: each_currency
    model: equal_weight
sweep:
  model.hedge_ratio: [0, 0.25, 0.5, 0.75, 1]
  forwards.tenor: [1M, 3M, 12M]
