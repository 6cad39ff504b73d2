"""The adaptive filter that the paper compares with, reconstructed from its standard form."""
