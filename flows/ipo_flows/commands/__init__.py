"""The commands of `ipo`."""
