"""Strategies on many futures, drawn or replayed, and what follows from them."""
