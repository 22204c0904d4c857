"""The factor model behind `factor_copula`: observations, each market's factors, and the fitted law."""
