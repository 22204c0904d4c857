"""The Prefect flows, the command line and the servers that they use."""

from ipo_flows.environment import keep_private

keep_private()
