"""The exported C: its agreement with Python, its needs on a Cortex-M4F, and its speed beside other solvers."""
