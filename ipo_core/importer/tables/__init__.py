"""Understands a table in a provider's layout: its container, header, dates and numbers."""
