"""Compiles annotated P4 headers and forwarding rules into a program and its entries."""
