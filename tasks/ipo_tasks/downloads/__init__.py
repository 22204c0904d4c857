"""Builds a market from public services. Nothing else in ipo downloads anything."""
