"""Any law that a user writes in Python, as `--controller MODULE:FACTORY`."""
