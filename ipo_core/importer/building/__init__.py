"""Builds the tables of a market from providers' files and a description of which is what."""
