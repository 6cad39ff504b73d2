"""The tick loop: pacing, safety and recording."""
