"""The whole tick as C. `parts/` has the C, each file named after the kernels that it is held equal to."""
