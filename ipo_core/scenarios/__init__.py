"""Joint scenarios for assets and currencies."""
