# A pension fund in euros, from its liabilities to its limits. It runs on the synthetic market as it is.
# For a real one with the classes equity and bond, name its own liabilities and run it with --data DIR.
name: pension-fund
data: {synthetic: true, base: EUR}

# The liabilities move like government bonds of the home country, and are 92% funded. Pensions paid lower
# both sides alike.
liabilities: {weights: {SYN_EU_BOND: 1}, funding_ratio: 92%, flows: both}

# The board's policy portfolio: bonds are fully hedged, and equities by half.
benchmark: {weights: {equity: 40%, bond: 60%}, hedge_ratio: {bond: 1, equity: 0.5}}

backtest:
  start: 2009-12-31
  every: quarter
  capital: 800000000
  recurring_flows:
    - {amount: -3500000, every: month, growth: 1.5%}  # pensions
    - {amount: 6000000, every: quarter}  # contributions

forwards: {tenor: 3M}
costs: {asset: 0.1%, spot: 0.02%, forward_spread: 0.01%, holding: {equity: 0.15%, bond: 0.08%}, margin: 3%}

mandate:
  max_cash: 3%
  max_weight: {equity: 20%, bond: 50%}
  max_turnover: 10%
  max_tracking_error: 3%
  limits:
    - -10% <= active(equity) <= 10%
    - exposure(foreign) <= 30%

strategies:
  - name: policy
    model: {kind: fixed_weights, weights: {equity: 40%, bond: 60%}, hedge_ratio: {bond: 1, equity: 0.5}}

  - name: protect the surplus
    scenarios: &history {kind: historical, window: 60}
    model: {kind: mean_risk, risk: cvar, alpha: 0.9, relative_to: liabilities}

  - name: seek return
    scenarios: *history
    model: {kind: mean_risk, risk: variance, relative_to: benchmark, risk_aversion: 20}
