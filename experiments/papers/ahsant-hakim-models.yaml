# Ahsant and Hakim (2018): risk parity, variance and MAD under the law's limits (3.2.2) and the board's
# (3.2.3), with costs and without. The fund keeps its books in SEK. Its private equity, real estate and
# hedge funds have no counterpart here, so their limits are left out and cash takes their place.
name: ahsant-hakim-models
data: {synthetic: true, base: USD}  # --data DIR takes any market with the classes equity and bond
seed: 1
costs: {forward_spread: 0.0001}
mandate: {hedging: no_short, max_cash: 1.0}
forwards: {tenor: next_decision}
sweep:
  costs.asset: [0.0006, 0]
strategies:
  - name: parity-law
    scenarios: &history {kind: historical, window: 120}
    model: &parity {kind: risk_parity, hedge_ratio: 0.6, method: least_squares}
    mandate: &law
      limits:
        - bond >= 30%
        - exposure(foreign) <= 40%
  - name: parity-board
    scenarios: *history
    model: *parity
    mandate: &board
      limits:
        - 25% <= bond <= 35%
        - 30% <= equity <= 55%
        - 15% <= exposure(foreign) <= 38%
  - name: variance-law
    scenarios: *history
    model: &variance {kind: mean_risk, risk: variance, max_annual_risk: 10%}
    mandate: *law
  - {name: variance-board, scenarios: *history, model: *variance, mandate: *board}
  - name: mad-law
    scenarios: &garch {kind: copula_garch, garch_mean: fitted, window: 120, size: 1000, refit_every: 12}
    model: &mad {kind: mean_risk, risk: mad, max_annual_risk: 10%}
    mandate: *law
  - {name: mad-board, scenarios: *garch, model: *mad, mandate: *board}
