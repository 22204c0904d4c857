"""Books, costs and mandates, and the rows that they add to a Program."""
