"""From measured records to a model."""
