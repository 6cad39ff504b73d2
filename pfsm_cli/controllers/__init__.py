"""A folder for each controller. control/registry.py lists them, and docs/architecture.md says what one holds."""
