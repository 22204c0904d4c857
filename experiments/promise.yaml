# Which scenarios make a chance constraint hold in every year? The rule, fixed beforehand: take the candidate
# whose worst calendar year from 2012 to 2014 is best. It wins if it keeps at least 85% in every year.
name: promise
data: {synthetic: true, base: USD}  # --data DIR
seed: 7
costs: {asset: 0.001, spot: 0.001}
mandate: {hedging: none, max_weight: 0.3, max_cash: 1}
benchmark: {weights: {equity: 1}}  # on real data, the index
strategies:
  - name: constant
    scenarios: &factors {kind: factor_copula, window: 120, size: 1000}
    model: &chance {kind: chance, fraction: 0.995, probability: 0.9, check_size: 1000}
  - {name: factor-ewma, scenarios: {<<: *factors, volatility: ewma}, model: *chance}
  - {name: factor-gjr, scenarios: {<<: *factors, volatility: gjr}, model: *chance}
  - name: filtered-ewma
    scenarios: {kind: filtered_historical, window: 120, size: 1000, volatility: ewma}
    model: *chance
