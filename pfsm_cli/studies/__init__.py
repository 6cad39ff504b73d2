"""Batches of runs."""
