"""The run artifact: its layout, and writing and reading it in constant memory."""
