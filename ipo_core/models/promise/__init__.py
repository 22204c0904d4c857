"""The chance model's parts: its benchmark, its odds, and the methods that keep its promise."""
