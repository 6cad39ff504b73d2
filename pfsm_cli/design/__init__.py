"""From a model to a plan: tuning and design review."""
