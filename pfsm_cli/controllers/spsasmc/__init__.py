"""The sliding-mode controller that the paper compares with, reconstructed from its standard form."""
