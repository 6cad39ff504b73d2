"""A linear controller that a user brings, from python-control, SciPy, MATLAB, NumPy or YAML."""
