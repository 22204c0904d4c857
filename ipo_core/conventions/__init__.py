"""The currency market's conventions: pairs, tenors and value dates."""
