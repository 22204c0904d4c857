# Ahsant and Hakim (2018), section 4.2: DCC against copula-GARCH, and the number of scenarios, for MAD
# under the law's limits.
name: ahsant-hakim-scenarios
data: {synthetic: true, base: USD}  # --data DIR takes any market with the class bond
seed: 1
costs: {asset: 0.0006, forward_spread: 0.0001}
forwards: {tenor: next_decision}
mandate:
  hedging: no_short
  max_cash: 1.0
  limits: ["bond >= 30%", "exposure(foreign) <= 40%"]
sweep:
  scenarios.size: [100, 500, 1000]
strategies:
  - name: copula
    scenarios: {kind: copula_garch, garch_mean: fitted, window: 120, size: 1000, refit_every: 12}
    model: &mad {kind: mean_risk, risk: mad, max_annual_risk: 10%}
  - name: dcc
    scenarios: {kind: dcc_garch, garch_mean: fitted, window: 120, size: 1000, refit_every: 12}
    model: *mad
