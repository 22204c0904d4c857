# Topaloglou, Vladimirou and Zenios (2008), section 5.1: four hedging policies in the two-stage model,
# at least risk and at their aggressive target of 2% over two months.
name: topaloglou-hedging
data: {synthetic: true, base: USD}  # --data DIR takes any monthly market
seed: 1
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
backtest: {every: 1}
frontier: {points: 8}
sweep:
  model.target_return: [null, 0.02]
strategies:
  - name: none
    scenarios: &tree {kind: moment_matching, window: 120, branching: [150, 100]}
    model: &model {kind: multistage, later_forwards: expected, alpha: 0.95, compare_holding: false, keep: summary}
    mandate: {hedging: none}
  - {name: current_value, scenarios: *tree, model: *model, mandate: {hedging: current_value}}
  - {name: expected_value, scenarios: *tree, model: *model, mandate: {hedging: expected_value}}
  - {name: unrestricted, scenarios: *tree, model: *model, mandate: {hedging: unrestricted}}
