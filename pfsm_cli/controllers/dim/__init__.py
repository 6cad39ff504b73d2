"""The direct inverse model that the paper compares with, reconstructed from its standard form."""
