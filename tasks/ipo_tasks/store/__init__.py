"""What is kept under IPO_HOME: the cache, copies of inputs and the history of runs."""
