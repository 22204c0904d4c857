# And with what? Forwards, puts and collars by risk, return, cost and cash calls.
#   ipo backtest experiments/hedge-with-what.yaml                  on the synthetic market
#   ipo backtest experiments/hedge-with-what.yaml --data MARKET    on yours, with volatilities.csv
data: {synthetic: true, base: USD}
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.00005, option_spread: 0.0015}
backtest: {start: 2007-01-31, every: quarter}
strategies:
  - name: unhedged
    model: &policy {kind: fixed_weights, weights: {equity: 0.6, bond: 0.4}}
  - name: forwards
    model: {kind: fixed_weights, weights: {equity: 0.6, bond: 0.4}, hedge_ratio: 1}
  - name: half forwards
    model: {kind: fixed_weights, weights: {equity: 0.6, bond: 0.4}, hedge_ratio: 0.5}
  - name: ATM puts
    model: *policy
    options: {legs: [{kind: put, strike: ATM, ratio: 1}]}
  - name: 25D puts
    model: *policy
    options: {legs: [{kind: put, strike: 25D, ratio: 1}]}
  - name: zero-cost collars
    model: *policy
    options: {legs: [{kind: put, strike: 25D, ratio: 1}, {kind: call, strike: zero_cost, ratio: -1}]}
