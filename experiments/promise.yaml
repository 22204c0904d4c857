# Does a chance constraint hold as often as it says, and what does each default add? Each candidate puts
# back one of the paper's settings, and `paper` all three. The defaults were fixed on data before 2018.
name: promise
data: {synthetic: true, base: USD}  # --data DIR, best a daily market
seed: 7
costs: {asset: 0.0001, spot: 0.0001}
mandate: {hedging: none, max_weight: 0.3, max_cash: 1}
benchmark: {weights: {equity: 1}}  # on real data, the index
backtest: {lag: 0}
strategies:
  - name: default
    scenarios: &factors {kind: factor_copula, window: 120, size: 1000}
    model: &chance {kind: chance, fraction: 0.995, probability: 0.9, check_size: 1000}
  - {name: constant-volatility, scenarios: {<<: *factors, volatility: constant}, model: *chance}
  - {name: independent-residuals, scenarios: {<<: *factors, residuals: independent}, model: *chance}
  - {name: trusted-means, scenarios: *factors, model: &trusting {<<: *chance, trust_sample_means: true}}
  - {name: paper, scenarios: {<<: *factors, volatility: constant, residuals: independent}, model: *trusting}
