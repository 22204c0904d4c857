"""Books, their trades and costs, and the simulator that takes them through time."""
