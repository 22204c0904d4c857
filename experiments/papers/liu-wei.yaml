# Liu and Wei, sections 4.3 and 4.5: the Gaussian copula against the t, and all markets against each alone.
# So that any market will do, the factors are principal components and the benchmark is a return of 0.
# With factors.csv and benchmark.csv, give `scenarios.factors` and name an index as `model.benchmark`.
name: liu-wei
data: {synthetic: true, base: USD}  # --data DIR; the paper's is daily, with a window of 500
seed: 1
costs: {asset: 0.001, spot: 0.001}
mandate: {hedging: none, max_weight: 0.3, max_cash: 1.0}
backtest: {lag: 0}
frontier: {targets: [0.8, 0.9, 0.95, 0.99]}
strategies:
  - name: t-copula
    scenarios: &t {kind: factor_copula, copula: t, volatility: constant, residuals: independent, window: 120, size: 1000}
    model: &model {kind: chance, benchmark: 0, fraction: 0.99, probability: 0.9, trust_sample_means: true}
  - {name: gaussian-copula, scenarios: {<<: *t, copula: gaussian}, model: *model}
  - {name: one-market, scenarios: *t, model: *model, universe: each_currency}
