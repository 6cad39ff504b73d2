"""Fills the law's preview for a reference that is not known in advance."""
