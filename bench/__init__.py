"""Benchmarks. Each module here is a row of `python -m bench`; `bench.frame` says how to add one."""
