"""What the flows share: a checked run, the executors that fan it out, and its records."""
