"""HDF5 and YAML plumbing, and readers for lab files."""
