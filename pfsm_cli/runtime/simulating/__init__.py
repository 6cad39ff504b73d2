"""Running on the simulator, in compiled blocks of ticks."""
