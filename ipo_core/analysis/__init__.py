"""What a record shows: metrics, attribution, and whether a difference is real."""
