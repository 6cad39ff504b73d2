"""The controllers that the paper compares with, reconstructed from their standard forms."""
