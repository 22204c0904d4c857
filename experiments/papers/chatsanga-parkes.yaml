# Chatsanga and Parkes, section 3.2: five experiments on the overlay, with their costs and estimates.
# `ipo frontier` draws their frontiers. `ipo backtest`, which they did not run, aims at 0.5% a month.
name: chatsanga-parkes
data: {synthetic: true, base: USD}  # --data DIR takes any monthly market
costs: {forward_spread: 0.00005, forward_fixed: 0.000001, margin: 0.1}
mandate: {hedging: no_short, pairs: all, max_cash: 0.1}
frontier: {points: 25}
strategies:
  - name: unified
    scenarios: &history {kind: historical, window: 150, carry_adjusted: true}
    model: &model {kind: mean_risk, risk: variance, target_return: 0.005}
  - {name: two-step, scenarios: *history, model: {<<: *model, approach: two_step}}
  - {name: fully-hedged, scenarios: *history, model: *model, mandate: {hedging: full}}
  - {name: foreign-only, scenarios: *history, model: *model, mandate: {hedging: foreign_only}}
  - {name: margin-0, scenarios: *history, model: *model, costs: {margin: 0}}
  - {name: margin-50, scenarios: *history, model: *model, costs: {margin: 0.5}}
  - {name: overlay-0, scenarios: *history, model: *model, mandate: {max_overlay: 0}}
  - {name: overlay-10, scenarios: *history, model: *model, mandate: {max_overlay: 0.1}}
  - {name: forwards-1, scenarios: *history, model: *model, mandate: {max_forwards: 1}}
  - {name: forwards-3, scenarios: *history, model: *model, mandate: {max_forwards: 3}}
