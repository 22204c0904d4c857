# Views, equilibrium means, robust choice and stress tests. Try `ipo frontier` and `ipo scenarios` on it.
name: beliefs
data: {synthetic: true, base: USD}  # --data DIR: any market with the classes equity and bond, and with yen
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {max_weight: 0.3}
benchmark: {weights: {equity: 0.6, bond: 0.4}, hedge_ratio: 0.5}
frontier: {points: 10}
backtest: {start: 2007-06-30}
stress:
  - lehman_2008
  - covid_2020
  - {name: weak dollar, shocks: {USD: -10%}}
  - {name: crash, shocks: {equity: -25%, JPY: 10%}}
strategies:
  - name: equilibrium
    scenarios: &equilibrium {kind: historical, window: 120, means: equilibrium}
    model: {kind: mean_risk}
  - {name: unhedged, scenarios: *equilibrium, model: {kind: mean_risk}, mandate: {hedging: none}}
  - name: views
    scenarios:
      kind: filtered_historical
      window: 120
      volatility: ewma
      means: {assets: equilibrium, views: ["mean(equity) - mean(bond) == 5%"]}
      views: ["volatility(JPY) >= 10%"]
    model: {kind: mean_risk}
  - name: robust
    scenarios: &history {kind: historical, window: 120}
    model: {kind: mean_risk, robust: {means: box, standard_errors: 0.5}}
  - {name: hrp, scenarios: *history, model: {kind: hrp, hedge_ratio: 1, risk: cvar}}
