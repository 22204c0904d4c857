# Which estimates make a value at risk hold? The rule, fixed beforehand: on dates to the end of 2010, take the
# candidate that Kupiec's test rejects at 5% from the fewest of the eight bases. Break ties by the mean lead in
# Sharpe ratio over equal weights at the same risk and hedge. It wins if, from 2011 on, no base rejects it.
name: estimates
data: {synthetic: true, base: USD}  # --data DIR
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {limits: ["equity >= 0.4"], max_weight: 0.3}
backtest: {start: 2001-01-31, end: 2010-12-31}
strategies:
  - {name: history, scenarios: &history {kind: historical, window: 120}, model: &cvar {kind: mean_risk, risk: cvar}}
  - {name: half-life, scenarios: {<<: *history, half_life: 36}, model: *cvar}
  - name: shrunk
    scenarios: {<<: *history, shrinkage: ledoit_wolf, means: shrunk}
    model: *cvar
  - name: equilibrium
    scenarios: {<<: *history, means: &equilibrium {assets: equilibrium, weights: {equity: 0.6, bond: 0.4}}}
    model: *cvar
  - {name: robust-means, scenarios: *history, model: {<<: *cvar, robust: {means: box}}}
  - {name: wasserstein, scenarios: *history, model: {<<: *cvar, robust: {wasserstein_radius: 0.001}}}
  - name: filtered-ewma
    scenarios: &filtered {kind: filtered_historical, window: 120, size: 120, volatility: ewma}
    model: *cvar
  - {name: filtered-gjr, scenarios: {<<: *filtered, volatility: gjr, refit_every: 12}, model: *cvar}
  - {name: filtered-ewma-equilibrium, scenarios: {<<: *filtered, means: *equilibrium}, model: *cvar}
  - name: filtered-ewma-wasserstein
    scenarios: {<<: *filtered, means: {assets: shrunk, currencies: forward}}
    model: {<<: *cvar, robust: {wasserstein_radius: 0.001}}
  - name: copula-ewma
    scenarios: &copula
      kind: copula_garch
      window: 120
      size: 2000
      refit_every: 12
      volatility: ewma
      innovations: t
      means: {assets: shrunk, currencies: forward}
    model: *cvar
  - {name: copula-gjr, scenarios: {<<: *copula, volatility: gjr, garch_mean: sample}, model: *cvar}
