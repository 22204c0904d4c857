"""Currency pairs and the algebra of forwards."""
