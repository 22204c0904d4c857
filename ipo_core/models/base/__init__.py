"""What all models share: their interface, the holding period's Program and the optimisers' logic."""
