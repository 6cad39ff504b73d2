"""Saving a run from another process, which also parks the mirror if the loop dies."""
