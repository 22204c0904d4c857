# Do the forecasts of value at risk hold? Their method was fixed on dates to the end of 2010.
name: forecasts
data: {synthetic: true, base: USD}  # --data DIR
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {max_weight: 0.25}
strategies:
  - {name: least-cvar, scenarios: &history {kind: historical, window: 60}, model: &cvar {kind: mean_risk, risk: cvar}}
  - {name: least-variance, scenarios: *history, model: &variance {kind: mean_risk, risk: variance}}
  - {name: equal-weight, scenarios: *history, model: {kind: equal_weight, hedge_ratio: 0.5}}
  - {name: least-cvar-with-equities, scenarios: *history, model: *cvar, mandate: {limits: ["equity >= 0.4"]}}
  - {name: mean-variance, scenarios: *history, model: {<<: *variance, risk_aversion: 3}}
  - {name: risk-parity, scenarios: *history, model: {kind: risk_parity, hedge_ratio: 1}}
