"""From a measured frequency response to a stable linear model with its delay."""
