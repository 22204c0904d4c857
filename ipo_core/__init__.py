"""The pure core of ipo."""
