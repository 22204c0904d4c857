# A rule that chooses its own forwards, against never and always hedging, on the synthetic market.
data: {synthetic: true, base: USD}
plugins: [carry_hedge.py]
costs: {asset: 0.001, spot: 0.0002, forward_spread: 0.0001}
strategies:
  - {name: unhedged, model: equal_weight}
  - {name: hedged, model: {kind: equal_weight, hedge_ratio: 1}}
  - {name: hedged when cheap, model: {kind: carry_hedge, most_cost: 0.5%}}
