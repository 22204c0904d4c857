"""What a backtest does around a model's decision: bands, lags, fallbacks and references."""
