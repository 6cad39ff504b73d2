"""Measurements behind docs/figures.md. Run one with `python -m benchmarks.NAME`.

The tests run each with no arguments and with PFSM_SMALLEST=1, so give every count and duration by `common.sized`.
"""
