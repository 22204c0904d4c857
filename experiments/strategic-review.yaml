# A pension fund's strategic review, on the synthetic market: ipo project experiments/strategic-review.yaml
name: strategic-review
data: {synthetic: true, base: EUR}

liabilities: {cash_flows: benefits.csv, growth: 1%}
backtest:
  every: quarter
  capital: 780000000
  recurring_flows: [{amount: 1500000, every: quarter}]  # contributions
forwards: {tenor: 3M}
costs: {asset: 0.1%, spot: 0.02%, forward_spread: 0.01%}

projection:
  years: 10
  paths: 5000
  scenarios: {kind: bootstrap, block: 6, expected_returns: {equity: 6%}}
  mean_uncertainty: 1.5%
  floor: 70%
  goal: {funding_ratio: 100%, probability: 75%}

strategies:
  - name: policy
    model: {kind: fixed_weights, weights: {equity: 50%, bond: 50%}, hedge_ratio: {bond: 1, equity: 0.5}}

  - name: unhedged
    model: {kind: fixed_weights, weights: {equity: 50%, bond: 50%}}

  - name: de-risk when funded
    model:
      kind: glide_path
      steps:
        - {funding_ratio: 90%, weights: {equity: 50%, SYN_EU_BOND: 50%}, hedge_ratio: 0.5}
        - {funding_ratio: 120%, weights: {equity: 10%, SYN_EU_BOND: 90%}, hedge_ratio: 1}
