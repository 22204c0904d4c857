"""What the four flows share: the checked plan, the fan-out and the record of a run."""
