# Another library's estimator with hedges, costs and a mandate, on the synthetic market.
data: {synthetic: true, base: USD}
plugins: [skfolio_hrp.py]
costs: {asset: 0.001, spot: 0.0002, forward_spread: 0.0001}
mandate: {max_weight: 0.3}
backtest: {start: 2008-12-31, every: 3}
strategies:
  - {name: equal, model: {kind: equal_weight, hedge_ratio: 0.5}}
  - {name: skfolio HRP, model: {kind: skfolio_hrp, hedge_ratio: 0.5}}
