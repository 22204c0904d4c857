# The experiment of `ipo demo`, and of a deployment that is run with its defaults. The market is synthetic.
name: synthetic demo
data: {synthetic: true, base: USD}
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {max_weight: 0.35, limits: ["equity >= 0.3"]}
frontier: {points: 12}
backtest: {start: 2013-12-31}
strategies:
  - name: unhedged
    scenarios: &history {kind: historical, window: 120}
    model: &cvar {kind: mean_risk, risk: cvar}
    mandate: {hedging: none}
  - {name: selective hedge, scenarios: *history, model: *cvar}
  - {name: full hedge, scenarios: *history, model: *cvar, mandate: {hedging: full}}
  - {name: equal weight, scenarios: *history, model: {kind: equal_weight, hedge_ratio: 0.5}}
projection: {optimiser_paths: 20}
