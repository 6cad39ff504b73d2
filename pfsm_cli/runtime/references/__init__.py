"""Where a tick's reference comes from: a table, or a live source."""
