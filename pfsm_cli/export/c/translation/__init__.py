"""Translates kernels into C, for the very arrays and constants of one loop. docs/architecture.md has the subset."""
