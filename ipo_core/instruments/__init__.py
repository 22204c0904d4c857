"""What can be held: each kind's value, exposures and gains, on one path or on many."""
