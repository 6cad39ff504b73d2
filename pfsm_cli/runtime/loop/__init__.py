"""The compiled tick, which every device and the simulator share."""
