"""What turns a stored run into one that today's ipo can run and compare."""
