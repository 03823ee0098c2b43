"""A gateway as a client of its upstream: connections, metadata, and shared copies of logs."""
