"""What a track shows: metrics, attribution, and whether a difference is real."""
