"""Simulated benches, stand-in drivers and trials that the tests and the benchmarks share. It is not installed."""
