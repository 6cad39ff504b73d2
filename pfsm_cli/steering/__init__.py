"""Steering a run while it goes on: from Python, from lines of text, or from Bluesky. The loop has its own process."""
