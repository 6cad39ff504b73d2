"""PID, on axes that the static gain decouples."""
