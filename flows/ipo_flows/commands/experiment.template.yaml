# yaml-language-server: $$schema=$schema
#
# The market has $assets assets in $currencies, $frequency from $first to $last.
# Classes: $classes.
# `ipo backtest FILE` shows how the strategies would have done, and `ipo frontier FILE` what they offer now.

name: $name
seed: 0                      # all randomness derives from it

data:
  $source
  base: $base                  # the currency in which the books are kept

costs:                       # decimals of the value traded; replace them with your own
  asset: 0.0005
  spot: 0.0001               # on currency bought or sold
  forward_spread: 0.0001     # on each forward, again at every roll

benchmark: &policy           # the policy portfolio, which every strategy is judged against; replace it with yours
  weights: $policy
  hedge_ratio: $hedge_ratio

mandate:                     # binds the optimisers; a fixed rule's breaches are reported
  max_weight: $max_weight
  hedging: hedge_only        # forwards only sell currencies that are held; or none, full, no_short, unrestricted
  # limits: ["exposure(foreign) <= 40%"]

backtest:
  start: $start          # the first trade
  end: $last
  every: $every                   # periods between trades

frontier:
  horizon: $every                 # in periods
  points: 10
  # as_of: $last

# Runs every strategy at every value.
# sweep:
#   costs.asset: [0, 0.001]

strategies:
  - name: risk-parity        # the starting strategy: the manual says how it was chosen, and how it did
    scenarios: &history
      kind: historical
      window: $window            # the last so many returns
      means: equilibrium     # those at which the policy is the best portfolio; past averages are mostly noise
    model:
      kind: risk_parity      # every asset contributes the same risk
      hedge_ratio: 1         # all foreign assets are sold forward

  - name: least-cvar         # chooses assets and forwards together
    scenarios: *history
    model:
      kind: mean_risk
      risk: cvar             # or variance, semivariance, mad, evar, worst_loss, cdar, max_drawdown
      alpha: 0.95
    mandate: $own_mandate   # overrides the experiment's, key by key

  - name: policy             # the benchmark itself, after costs
    scenarios: *history      # for its forecasts, and to be scored on a frontier
    model: {kind: fixed_weights, <<: *policy}

  - name: equal-weight
    scenarios: *history
    model: {kind: equal_weight, hedge_ratio: 0.5}
