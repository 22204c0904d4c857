# A rule of your own, swept over two of its keywords, on the synthetic market.
data: {synthetic: true, base: USD}
plugins: [momentum.py]
costs: {asset: 0.001, spot: 0.0002, forward_spread: 0.0001}
backtest: {start: 2008-12-31}
sweep: {model.lookback: [6, 12], model.top: [2, 4]}
strategies:
  - {name: momentum, model: {kind: momentum, hedge_ratio: 0.5}}
