"""The bench in software."""
