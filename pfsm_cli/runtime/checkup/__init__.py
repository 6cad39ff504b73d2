"""The `check` stage: a new bench's wiring and timing."""
