"""The clocked loop."""
