"""Lowers a P4 program, as p4c writes it for BMv2, to what both of our data planes run."""
