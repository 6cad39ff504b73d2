"""What stops a run before it harms the mirror."""
