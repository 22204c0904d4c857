"""From a real book and a decision to orders. Nothing here places one."""
