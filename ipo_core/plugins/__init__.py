"""A user's own rules and generators: plain functions that become kinds of model and of scenarios."""
