"""Prices, exchange rates, interest rates and tags on one calendar."""
