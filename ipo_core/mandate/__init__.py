"""What a portfolio may be: the experiment's rules, and their rows in a Program."""
