"""Tools that build the manual."""
