"""Currency volatilities: brokers' quotes, the smile through them, and models for pairs without any."""
