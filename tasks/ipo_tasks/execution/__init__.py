"""Worker processes that run the tasks' computations."""
