# Topaloglou, Vladimirou and Zenios (2008), section 5.2: two stages against one, with 150 and 15,000
# scenarios. Their aggressive target is 1% a month.
name: topaloglou-stages
data: {synthetic: true, base: USD}  # --data DIR takes any monthly market
seed: 1
costs: {asset: 0.0005, spot: 0.0001, forward_spread: 0.0001}
mandate: {hedging: expected_value}
strategies:
  - name: two-stage
    scenarios: &tree {kind: moment_matching, window: 120, branching: [150, 100]}
    model: &two {kind: multistage, later_forwards: expected, alpha: 0.95, compare_holding: false, keep: summary}
  - name: one-stage-15000
    scenarios: &many {kind: moment_matching, window: 120, size: 15000}
    model: &one {kind: mean_risk, risk: cvar, alpha: 0.95}
  - name: one-stage-150
    scenarios: &few {kind: moment_matching, window: 120, size: 150}
    model: *one
  - {name: two-stage-aggressive, scenarios: *tree, model: {<<: *two, target_return: 0.02}}
  - {name: one-stage-15000-aggressive, scenarios: *many, model: {<<: *one, target_return: 0.01}}
  - {name: one-stage-150-aggressive, scenarios: *few, model: {<<: *one, target_return: 0.01}}
