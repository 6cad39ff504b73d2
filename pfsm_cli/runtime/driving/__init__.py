"""Running on a device: the first write, ramps, pacing and parking."""
