"""Packets, and switches to send them through, inside a network namespace."""
